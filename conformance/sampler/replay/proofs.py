"""What in a `Replay` no right sampler could have done."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from ...harness.budget import alarm_rate
from ..densities import Density
from ..exactness import GROSS, call
from .later_steps import (
    CoupledProposals,
    evidence_for_one_uniform,
    out_of_order,
    stay_in_step,
    wrongly_rejected,
)
from .record import Probe, Replay
from .rules import interval, weigh_rules

_HOPELESS = -40.0  # Derived: ln 2⁻⁵³ is -36.7, so no uniform of double precision is this small.
_CANDIDATES = 3  # Judgement: the worst probes whose own margins are computed.
CERTAIN = -np.log(alarm_rate("replay") / 2)  # A martingale may be looked at any number of times.


@dataclass(frozen=True)
class Proof:
    kind: str
    message: str
    size: float  # The least error in the port's log ratio.
    calls: tuple[dict[str, Any], ...] = ()
    probes: tuple[Probe, ...] = ()


def _of_probes(kind: str, message: str, size: float, *probes: Probe) -> Proof:
    return Proof(kind, message, size, tuple(call(p.x, 1, p.seed) for p in probes), probes)


def first_step_proofs(replay: Replay) -> Iterator[Proof]:
    """A rejection with r > 0, two thresholds for one seed, or an acceptance that no u allows."""
    margin = replay.precision.margin
    rejected = sorted((p for p in replay.probes if not p.accepted), key=lambda p: -p.ratio)
    for probe in rejected[:_CANDIDATES]:
        if probe.ratio > margin(probe):
            message = (
                f"with seed {probe.seed}, it rejects a proposal that it must accept: the log of "
                f"the acceptance ratio is {probe.ratio:+.3g}."
            )
            yield _of_probes("rejects", message, probe.ratio, probe)
            break

    by_seed, clashes, hopeless = replay.by_seed(), [], []
    for probes in by_seed.values():
        low = min((p for p in probes if p.accepted), key=lambda p: p.ratio)
        high = max((p for p in probes if not p.accepted), key=lambda p: p.ratio, default=low)
        clashes += [(high, low)] if high.ratio > low.ratio else []
        hopeless += [low] if low.ratio < _HOPELESS else []
    for high, low in sorted(clashes, key=lambda pair: pair[1].ratio - pair[0].ratio)[:_CANDIDATES]:
        if (gap := high.ratio - low.ratio) > margin(high) + margin(low):
            message = (
                f"with seed {high.seed}, it rejects a proposal whose log acceptance ratio is "
                f"{high.ratio:.6g}, and yet from another start accepts one with {low.ratio:.6g}."
            )
            yield _of_probes("density", message, gap, high, low)
            break
    if len(hopeless) > 1:  # A generator of few bits may draw u = 0 once.
        probe = hopeless[0]
        message = (
            f"with seed {probe.seed}, it accepts a proposal that it must reject: the log of the "
            f"acceptance ratio is {probe.ratio:.4g}."
        )
        yield _of_probes("density", message, _HOPELESS - probe.ratio + GROSS, probe)


def later_margin(replay: Replay) -> float:
    return max(0.01, 20 * replay.margin)


def later_proofs(groups: list[CoupledProposals], margin: float) -> Iterator[Proof]:
    """The first two of those in later steps, or else one u for all steps."""
    if not stay_in_step(groups):
        return
    for group in groups:
        if len(wrong := wrongly_rejected(group, margin)):
            step, chain = wrong[0]
            message = (
                f"with seed {group.seed}, in step {step + 1:,} it rejects a proposal that it must "
                f"accept: the log of the acceptance ratio is {group.ratio[chain, step]:+.3g}. The "
                "second call below moves in that step, and so shows the proposal."
            )
            starts = group.paths[[chain, group.moved[:, step].argmax()], 0]
            calls = tuple(call(x, group.moved.shape[1], group.seed) for x in starts)
            yield Proof("later", message, float(group.ratio[tuple(wrong.T[::-1])].max()), calls)
            return
        if len(wrong := out_of_order(group, margin)):
            step, *chains = wrong[0]
            high, low = group.ratio[chains, step]
            message = (
                f"with seed {group.seed}, in step {step + 1:,} it rejects a proposal whose log "
                f"acceptance ratio is {high:.3g}, and yet from another start accepts {low:.3g}."
            )
            calls = tuple(call(x, group.moved.shape[1], group.seed) for x in group.paths[chains, 0])
            yield Proof("later", message, float(high - low), calls)
            return
    if evidence_for_one_uniform(groups, margin) > CERTAIN:
        message = "in each chain, one threshold divides all accepted proposals from all rejected."
        yield Proof("one-uniform", message, np.inf)


def intervals(
    replay: Replay, density: Density, seeds: list[int], margin: float
) -> list[tuple[float, ...]]:
    by_seed = replay.by_seed()
    return [interval(by_seed[seed], density, margin) for seed in seeds]


@cache
def _weight_beforehand() -> float:
    return float(special.logsumexp([hypothesis.weight for hypothesis in weigh_rules([])]))


def log_bayes_factor(replay: Replay, right: Density) -> float:
    """Of a mixture of all rules against the right one.

    For a right sampler the factor is a martingale of mean 1, so by Ville's inequality it ever
    passes 1/α with the probability α at most.
    """
    hypotheses = weigh_rules(intervals(replay, right, replay.surveyed, replay.margin))
    null = next(h for h in hypotheses if h.faults == ())
    mixture = special.logsumexp([h.weight for h in hypotheses]) - _weight_beforehand()
    return float(mixture - null.weight)


def law_proofs(replay: Replay, odds: float) -> Iterator[Proof]:
    if odds > CERTAIN:
        message = (
            f"over {len(replay.surveyed)} seeds, it does not accept with probability "
            f"min(1, ratio): the odds against that are 1e{odds / np.log(10):.0f} to 1."
        )
        yield Proof("law", message, np.inf)
