"""Which of the sampler's checks apply to a port, and which experiment feeds each."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from poisson64.reference_impl.problem import N_THETA

from ..harness.check import Check
from ..harness.lab import Lab, once
from ..model.checks import input_intact
from ..model.experiments import cases, overwritten
from ..results import Result
from . import checks, experiments
from .balance import checks as exact
from .balance.experiment import balanced, remembered
from .diagnosis import diagnose
from .experiments import medium_chains, planned_steps, seed_replicates, short_chains
from .long_chains import long_chains, long_run
from .paths import moves
from .replay.experiment import first_moves, replayed
from .runs import is_proved
from .steps import StepStatistics

_RECENT = ("layout", "first-steps", "replay", "reach", "from-ones", "balance", "memory")


def sampler_checks(lab: Lab) -> Iterator[Check]:
    """The cheap ones come first. If one of them fails, the others are skipped."""
    kind, planned, cheap = lab.info.sampler, planned_steps(lab), list[Check]()
    planned["replay"] = 2 * planned.get("replay", 0)  # A single step takes two solves.

    def check(
        name: str, judge: Callable[..., Result], data: Callable[[], tuple[Any, ...]]
    ) -> Check:
        def observe() -> tuple[Any, ...]:
            cases(lab)  # They come first, whichever checks are selected.
            experiments.unshare_generators(lab)
            return data()

        explain, needs = partial(diagnose, lab, name), tuple(cheap)
        return Check(
            f"sampler[{name}]",
            ("sample",),
            judge,
            observe,
            explain,
            planned,
            needs,
            name in _RECENT,
        )

    def changes() -> tuple[Any, ...]:
        cases(lab)
        experiments.unshare_generators(lab)
        return "sample", overwritten(lab, "sample")

    if lab.copies.first.connection.shares_memory:
        explain = partial(diagnose, lab, "input-intact")
        yield Check("input-intact[sample]", ("sample",), input_intact, changes, explain)
    cheap.append(check("seeds", checks.seeds, lambda: seed_replicates(lab)))
    cheap.append(check("layout", checks.layout, lambda: seed_replicates(lab)[1:]))
    if kind == "paper_mh":
        cheap.append(check("first-steps", checks.first_steps, partial(_first_steps, lab)))
        cheap.append(check("replay", checks.replay, lambda: (replayed(lab),)))
    if kind == "metropolis":
        cheap.append(check("balance", exact.balance, lambda: (balanced(lab),)))
        cheap.append(check("memory", exact.memory, lambda: (remembered(lab),)))
    yield from cheap

    def short() -> tuple[Any, ...]:
        return (short_chains(lab),)

    def both() -> tuple[Any, ...]:
        found = short_chains(lab)  # The longer chains run meanwhile.
        return medium_chains(lab), found

    yield check(
        "moves", checks.moves_freely, lambda: (*experiments.movement(lab), kind, is_proved(lab))
    )
    if kind != "adaptive":
        yield check(
            "reach", checks.reach, lambda: (*short(), experiments.displaced_if_seldom_moving(lab))
        )
        yield check("invariance", checks.invariance, lambda: (*short(), is_proved(lab)))
        yield check("typical-states", checks.typical_states, both)
        yield check("published-means", checks.published_means, short)
        yield check("mirror-means", checks.mirror_means, short)
    if kind == "paper_mh":
        yield check("rejections", checks.rejections, lambda: (medium_chains(lab), _steps(lab)))
        yield check("steps", checks.step_shape, lambda: (_steps(lab),))
        yield check("acceptance", checks.acceptance, lambda: (_steps(lab),))
        if width := lab.info.proposal_sigma:
            yield check("proposal-sigma", checks.proposal_sigma, lambda: (_steps(lab), width))
    yield check("from-ones", checks.from_ones, partial(_from_ones, lab))
    if experiments.has_long_chains(lab):
        yield check("long-chains", long_chains, lambda: (long_run(lab),))


def left_out(lab: Lab) -> list[str]:
    """What this kind of sampler, or this effort, leaves unchecked."""
    if lab.info.sampler == "adaptive":
        return ["invariance over short chains: an adaptive sampler does not promise it."]
    if lab.info.sampler == "ensemble":
        return ["long runs of the ensemble: save one, and judge it with `poisson64 chains`."]
    if lab.options.effort != "thorough":
        return ["long chains from θ = 1: add --impl-effort=thorough to run them."]
    return []


@once
def _steps(lab: Lab) -> StepStatistics:
    return StepStatistics(*moves(short_chains(lab).paths))


def _first_steps(lab: Lab) -> tuple[Any, ...]:
    proposals = np.reshape([probe.xi for probe in first_moves(lab)], (-1, N_THETA))
    displaced = None if len(proposals) else experiments.displaced(lab, 120, 2, 0.1)
    replicates = seed_replicates(lab)[1]
    far_out = [] if displaced is None else experiments.far_out_if_frozen(lab, replicates, displaced)
    return replicates, proposals, displaced, far_out


def _from_ones(lab: Lab) -> tuple[Any, ...]:
    return experiments.from_ones(lab), float(moves(medium_chains(lab))[1].mean())
