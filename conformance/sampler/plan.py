"""Each check of a sampler: its judge, the experiments that feed it, and what explains it."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from poisson64.adapters import PortError
from poisson64.adapters.operations import SAMPLE_FROM
from poisson64.reference_impl.problem import N_THETA

from ..harness.check import Check
from ..harness.lab import Lab
from ..model.checks import input_intact
from ..model.experiments import cases, overwritten
from ..results import Finding, Result
from . import causes, checks, diagnosis, experiments
from .balance import checks as exact
from .balance.experiment import balanced, exact_tests, measure_balance
from .diagnosis import DIAGNOSERS, Diagnoser
from .experiments import medium_chains, seed_replicates, short_chains
from .long_chains import long_chains, long_run
from .paths import looks_like_metropolis, moves
from .replay.stages import first_moves, replayed
from .runs import spending
from .small.check import small_targets
from .small.experiment import on_small_targets
from .spending import as_planned, kind_of, planned_steps, solves_per_step, takes_lists
from .steps import StepStatistics

_TRIAL = 0.1  # Judgement: of the steps for balance, to see whether that test would apply.


@dataclass(frozen=True)
class _Row:
    judge: Callable[..., Result]
    data: Callable[[Lab], tuple[Any, ...]]
    symptom: Diagnoser = diagnosis.wrong_target  # If none of the kind's diagnosers finds a cause.
    is_own: bool = False  # The symptom is its cause, and those are not asked.
    is_recent: bool = False


def _steps(lab: Lab) -> StepStatistics:
    return StepStatistics(*moves(short_chains(lab).paths))


def _first_steps(lab: Lab) -> tuple[Any, ...]:
    proposals = np.reshape([probe.xi for probe in first_moves(lab)], (-1, N_THETA))
    displaced = None if len(proposals) else experiments.displaced(lab, 120, 2, 0.1)
    replicates = seed_replicates(lab)[1]
    far_out = [] if displaced is None else experiments.far_out_if_frozen(lab, replicates, displaced)
    return replicates, proposals, displaced, far_out


def _seeds(lab: Lab) -> tuple[Any, ...]:
    return *seed_replicates(lab), experiments.repeated_steps(lab) == experiments.REPEATED_STEPS


def _witness(lab: Lab) -> str:
    """A test that assumes nothing of the step, and that this sampler fails."""
    if lab.copies.first.connection.makes_sample and on_small_targets(lab).is_biased:
        return "sampler[small-targets]"
    with contextlib.suppress(PortError):
        return "sampler[invariance]" * short_chains(lab).drift.rejects
    return ""


def _balance(lab: Lab) -> tuple[Any, ...]:
    seed_replicates(lab)  # A port must work with its own numbers before it gets ours.
    if not ((found := balanced(lab)).other_paths or found.has_unmeasured_redraws):
        return (found,)
    is_another_target = bool(found.unbalanced) and diagnosis.keeps_another_target(lab)
    return found, is_another_target, "" if is_another_target else _witness(lab)


def _memory(lab: Lab) -> tuple[Any, ...]:
    seed_replicates(lab)
    found, is_reversible = exact_tests(lab).memory, not balanced(lab).obstacle
    is_sure = not found.difference or (found.difference.stale_after and is_reversible)
    return found, is_reversible, "" if is_sure else _witness(lab)


def _passes_small_targets(lab: Lab) -> bool:
    """The very function that samples the benchmark, that is."""
    is_same = lab.copies.first.connection.makes_sample
    return is_same and small_targets(on_small_targets(lab)).status == "pass"


def _movement(lab: Lab) -> tuple[Any, ...]:
    groups = experiments.movement(lab)
    return *groups, exact_tests(lab).settle_it, spending(lab).is_cut, _could_be_tested_exactly(lab)


def _could_be_tested_exactly(lab: Lab) -> bool:
    """Whether declaring `metropolis` would let the exact test decide. It is tried, to be sure."""
    if lab.info.sampler != "markov" or not takes_lists(lab) or spending(lab).is_cut:
        return False
    if not looks_like_metropolis(short_chains(lab).paths):
        return False
    found = measure_balance(lab, _TRIAL)
    return not (found.obstacle or found.other_paths or found.has_unmeasured_redraws)


def _not_the_papers(lab: Lab) -> list[Finding]:
    return [causes.not_the_papers(_steps(lab), medium_chains(lab))]


def _on_small_targets(lab: Lab) -> list[Finding]:
    if lab.copies.first.connection.makes_sample and balanced(lab).unbalanced:
        return diagnosis.imbalance(lab)
    return [Finding.of("where-small-targets")]


def _short(lab: Lab) -> tuple[Any, ...]:
    return (short_chains(lab),)


_ROWS = {
    "seeds": _Row(checks.seeds, _seeds),
    "layout": _Row(checks.layout, lambda lab: seed_replicates(lab)[1:], is_recent=True),
    "first-steps": _Row(checks.first_steps, _first_steps, diagnosis.never_repeats, True, True),
    "replay": _Row(
        checks.replay, lambda lab: (replayed(lab),), diagnosis.wrong_decisions, True, True
    ),
    "balance": _Row(exact.balance, _balance, diagnosis.imbalance, True, True),
    "memory": _Row(exact.memory, _memory, is_recent=True),
    "small-targets": _Row(
        small_targets, lambda lab: (on_small_targets(lab),), _on_small_targets, True, True
    ),
    "moves": _Row(checks.moves_freely, _movement),
    "reach": _Row(
        checks.reach,
        lambda lab: (*_short(lab), experiments.displaced_if_seldom_moving(lab)),
        is_recent=True,
    ),
    "invariance": _Row(
        checks.invariance,
        lambda lab: (*_short(lab), exact_tests(lab).settle_it or _passes_small_targets(lab)),
    ),
    "typical-states": _Row(checks.typical_states, lambda lab: (medium_chains(lab), *_short(lab))),
    "published-means": _Row(checks.published_means, _short),
    "mirror-means": _Row(checks.mirror_means, _short),
    "rejections": _Row(
        checks.rejections, lambda lab: (medium_chains(lab), _steps(lab)), _not_the_papers
    ),
    "steps": _Row(checks.step_shape, lambda lab: (_steps(lab),), _not_the_papers),
    "acceptance": _Row(checks.acceptance, lambda lab: (_steps(lab),), _not_the_papers),
    "proposal-sigma": _Row(
        checks.proposal_sigma,
        lambda lab: (_steps(lab), lab.info.proposal_sigma),
        lambda lab: [causes.other_width(_steps(lab))],
    ),
    "from-ones": _Row(
        checks.from_ones,
        lambda lab: (experiments.from_ones(lab), float(moves(medium_chains(lab))[1].mean())),
        lambda _: [causes.runs_off()],
        is_recent=True,
    ),
    "long-chains": _Row(long_chains, lambda lab: (long_run(lab), _passes_small_targets(lab))),
}


def _prepared(lab: Lab, data: Callable[[Lab], tuple[Any, ...]]) -> tuple[Any, ...]:
    cases(lab)  # They come first, whichever checks are selected.
    solves_per_step(lab)
    experiments.unshare_generators(lab)
    return data(lab)


def sampler_checks(lab: Lab) -> Iterator[Check]:
    """The cheap ones come first. If one of them fails, the others are skipped."""
    kind, planned, gates = kind_of(lab), planned_steps(lab), list[Check]()
    planned["replay"] = 2 * planned.get("replay", 0)  # A single step takes two solves.
    planned["small targets"] = lab.effort.small_steps * lab.offers(SAMPLE_FROM)
    applies = {
        "balance": takes_lists(lab),
        "memory": takes_lists(lab),
        "small-targets": lab.offers(SAMPLE_FROM),
        "proposal-sigma": bool(lab.info.proposal_sigma),
        "long-chains": bool(as_planned(lab).long_steps),
    }

    def check(name: str, row: _Row) -> Check:
        diagnosers = [] if row.is_own else [DIAGNOSERS[each] for each in kind.diagnosers]
        if kind.has("invariance") or row.symptom is not diagnosis.wrong_target:
            diagnosers.append(row.symptom)
        ops = ("sample", *[SAMPLE_FROM] * (row.judge is small_targets))
        observe, explain = (
            partial(_prepared, lab, row.data),
            partial(diagnosis.diagnose, lab, diagnosers),
        )
        return Check(name, ops, row.judge, observe, explain, planned, tuple(gates), row.is_recent)

    if lab.copies.first.connection.shares_memory:
        op = SAMPLE_FROM if lab.copies.first.connection.makes_sample else "sample"
        row = _Row(input_intact, lambda lab: (op, overwritten(lab, "sample")), lambda _: [], True)
        yield replace(check("input-intact[sample]", row), cost={})
    for name in (*kind.gates, "small-targets", *kind.others, "long-chains"):
        if applies.get(name, True):
            yield (made := check(f"sampler[{name}]", _ROWS[name]))
            gates += [made] * (name in (*kind.gates, "small-targets"))


def is_tested_exactly(lab: Lab) -> tuple[bool]:
    """Whether an exact test applies to the sampler, if there is one."""
    if not lab.offers("sample"):
        return (False,)
    _prepared(lab, seed_replicates)
    is_replayed = kind_of(lab).has("replay") and not replayed(lab).replay.obstacle
    return (is_replayed or not balanced(lab).obstacle,)


def left_out(lab: Lab) -> list[str]:
    """What this kind of sampler, or this effort, leaves unchecked."""
    if kind_of(lab).left_out:
        return [kind_of(lab).left_out]
    if lab.options.effort != "thorough":
        return ["long chains from θ = 1: add --impl-effort=thorough to run them."]
    return []
