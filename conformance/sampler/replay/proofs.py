"""A proof is something in a `Replay` that no right sampler could have done."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np
from scipy import special

from poisson64.kernel_tests.exact.precision import GROSS

from ...harness.budget import alarm_rate
from ..densities import Density
from ..exactness import call
from .later_steps import (
    CoupledProposals,
    log_e_value_of_one_uniform,
    out_of_order,
    stay_in_step,
    wrongly_rejected,
)
from .probes import Probe, Replay
from .rules import intervals, weigh_rules

# No uniform accepts a log ratio below this: ln 2⁻⁵³ is -36.7. Above that, a right port could fail.
_HOPELESS = -40.0
# The worst probes whose own margins are computed, for two solves each. With fewer, one probe
# with a wide margin could hide a proof.
_CANDIDATES = 3
# Later steps get so many typical margins, since their own are not computed and their states carry
# the rounding of earlier steps. With fewer, a right port could fail.
_LATER_MARGINS = 20
# They never get less than this. A larger floor would hide slighter faults in later steps.
_LEAST_LATER_MARGIN = 0.01
# A log e-value above this is a proof. There are two, which share replay's false alarms. Each is a
# martingale, and so may be looked at any number of times.
CERTAIN = -np.log(alarm_rate("replay") / 2)

ProofKind = Literal[
    "rejects",  # A first step rejects a log ratio above zero.
    "density",  # No threshold explains a seed's first steps, so its log ratio is not the true one.
    "later",  # A later step is decided wrongly.
    "one-uniform",  # One uniform serves a whole chain.
    "law",  # The seeds' thresholds are not the logs of uniforms.
]


@dataclass(frozen=True, kw_only=True)
class Proof:
    """A proof says what the port did wrongly, and how to see it again."""

    kind: ProofKind
    message: str  # For the report.
    size: float  # The least error in the port's log ratio. It is infinite for a wrong law of u.
    calls: tuple[dict[str, Any], ...] = ()  # Calls of `sample` that show it.
    probes: tuple[Probe, ...] = ()  # The first steps that it rests on. A rejection comes first.


def _of_probes(*probes: Probe, kind: ProofKind, message: str, size: float) -> Proof:
    calls = tuple(call(probe.x, 1, probe.seed) for probe in probes)
    return Proof(kind=kind, message=message, size=size, calls=calls, probes=probes)


def first_step_proofs(replay: Replay) -> Iterator[Proof]:
    """Yield a rejection with r > 0, two thresholds for a seed, and an acceptance beyond any u."""
    for find in (_rejection_above_zero, _two_thresholds, _hopeless_acceptance):
        if proof := find(replay):
            yield proof


def _rejection_above_zero(replay: Replay) -> Proof | None:
    rejected = [probe for probe in replay.probes if not probe.accepted]
    rejected.sort(key=lambda probe: -probe.ratio)
    for probe in rejected[:_CANDIDATES]:
        if probe.ratio > replay.precision.margin(probe):
            message = (
                f"with seed {probe.seed}, it rejects a proposal that it must accept: the log of "
                f"the acceptance ratio is {probe.ratio:+.3g}."
            )
            return _of_probes(probe, kind="rejects", message=message, size=probe.ratio)
    return None


def _lowest_accepted(probes: list[Probe]) -> Probe:
    return min((probe for probe in probes if probe.accepted), key=lambda probe: probe.ratio)


def _two_thresholds(replay: Replay) -> Proof | None:
    clashes = []
    for probes in replay.by_seed().values():
        low = _lowest_accepted(probes)
        above = [probe for probe in probes if not probe.accepted and probe.ratio > low.ratio]
        if above:
            clashes.append((max(above, key=lambda probe: probe.ratio), low))
    clashes.sort(key=lambda clash: clash[0].ratio - clash[1].ratio, reverse=True)

    for high, low in clashes[:_CANDIDATES]:
        gap = high.ratio - low.ratio
        if gap > replay.precision.margin(high) + replay.precision.margin(low):
            message = (
                f"with seed {high.seed}, it rejects a proposal whose log acceptance ratio is "
                f"{high.ratio:.6g}, and yet from another start accepts one with {low.ratio:.6g}."
            )
            return _of_probes(high, low, kind="density", message=message, size=gap)
    return None


def _hopeless_acceptance(replay: Replay) -> Proof | None:
    lowest = [_lowest_accepted(probes) for probes in replay.by_seed().values()]
    hopeless = [probe for probe in lowest if probe.ratio < _HOPELESS]
    if len(hopeless) < 2:  # A generator of few bits may draw u = 0 once.
        return None
    probe = hopeless[0]
    message = (
        f"with seed {probe.seed}, it accepts a proposal that it must reject: the log of the "
        f"acceptance ratio is {probe.ratio:.4g}."
    )
    return _of_probes(probe, kind="density", message=message, size=_HOPELESS - probe.ratio + GROSS)


def later_margin(replay: Replay) -> float:
    """Return the margin on the log ratio of a step after the first."""
    return max(_LEAST_LATER_MARGIN, _LATER_MARGINS * replay.margin)


def later_proofs(groups: list[CoupledProposals], margin: float) -> Iterator[Proof]:
    """Yield the first wrong decision in a later step, or else that one u serves all steps."""
    if not stay_in_step(groups):
        return
    for group in groups:
        if proof := _later_rejection(group, margin) or _later_clash(group, margin):
            yield proof
            return
    if log_e_value_of_one_uniform(groups, margin) > CERTAIN:
        message = "in each chain, one threshold divides all accepted proposals from all rejected."
        yield Proof(kind="one-uniform", message=message, size=np.inf)


def _later_rejection(group: CoupledProposals, margin: float) -> Proof | None:
    wrong = wrongly_rejected(group, margin)
    if not len(wrong):
        return None
    steps, chains = wrong.T
    step, chain = wrong[0]
    message = (
        f"with seed {group.seed}, in step {step + 1:,} it rejects a proposal that it must "
        f"accept: the log of the acceptance ratio is {group.ratio[chain, step]:+.3g}. The "
        "second call below moves in that step, and so shows the proposal."
    )
    moving = int(group.moved[:, step].argmax())
    return Proof(
        kind="later",
        message=message,
        size=float(group.ratio[chains, steps].max()),
        calls=_calls_of(group, chain, moving),
    )


def _later_clash(group: CoupledProposals, margin: float) -> Proof | None:
    wrong = out_of_order(group, margin)
    if not len(wrong):
        return None
    step, rejects, accepts = wrong[0]
    high, low = group.ratio[rejects, step], group.ratio[accepts, step]
    message = (
        f"with seed {group.seed}, in step {step + 1:,} it rejects a proposal whose log "
        f"acceptance ratio is {high:.3g}, and yet from another start accepts {low:.3g}."
    )
    calls = _calls_of(group, rejects, accepts)
    return Proof(kind="later", message=message, size=float(high - low), calls=calls)


def _calls_of(group: CoupledProposals, *chains: int) -> tuple[dict[str, Any], ...]:
    n_steps = group.moved.shape[1]
    return tuple(call(group.paths[chain, 0], n_steps, group.seed) for chain in chains)


@cache
def _log_weight_beforehand() -> float:
    """Return the log of the rules' total prior weight, which normalises their mixture."""
    return float(special.logsumexp([hypothesis.log_weight for hypothesis in weigh_rules([])]))


def log_bayes_factor(replay: Replay, right: Density) -> float:
    """Return the log Bayes factor of a mixture of all rules against the right one.

    For a right sampler the factor is a martingale of mean 1, and so an e-value. By Ville's
    inequality, it ever passes 1/α with the probability α at most.
    """
    hypotheses = weigh_rules(intervals(replay, right, replay.surveyed, replay.margin))
    null = next(hypothesis for hypothesis in hypotheses if hypothesis.faults == ())
    total = special.logsumexp([hypothesis.log_weight for hypothesis in hypotheses])
    return float(total - _log_weight_beforehand() - null.log_weight)


def law_proofs(replay: Replay, log_factor: float) -> Iterator[Proof]:
    """Yield a proof that the law of u is wrong, if the log Bayes factor makes that certain."""
    if log_factor > CERTAIN:
        message = (
            f"over {len(replay.surveyed)} seeds, it does not accept with probability "
            f"min(1, ratio): the odds against that are 1e{log_factor / np.log(10):.0f} to 1."
        )
        yield Proof(kind="law", message=message, size=np.inf)
