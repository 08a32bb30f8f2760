"""The course of a replay: cheap stages first, until one has proved a gross fault."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import repeat

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ...harness.lab import Lab, log_bank, once
from ..exactness import COARSEST_MARGIN, GROSS, NotApplicableError
from ..spending import REPLAY_FIRST
from .later_steps import CoupledProposals, couple, evidence_for_one_uniform, stay_in_step
from .prober import Prober
from .proofs import (
    Proof,
    first_step_proofs,
    later_margin,
    later_proofs,
    law_proofs,
    log_bayes_factor,
)
from .record import Precision, Probe, Replay

_REPEATS = 12  # Derived: a fresh u would repeat both halves of a proof once in 4¹² times.
_BATCH = 450  # Judgement: seeds that are tried between two looks at the record.
_FEWEST_SEEDS = 3  # Derived: two to compare thresholds, and one for the long search.
_SMALLEST_BATCH = 50  # Judgement: fewer steps are not worth another batch.
_LAST_BATCH = 200  # Judgement: steps that the stage's last batch may take.


@dataclass
class ReplayResult:
    replay: Replay
    proofs: dict[str, Proof] = field(default_factory=dict)  # The strongest of each kind.
    groups: list[CoupledProposals] = field(default_factory=list)

    @property
    def is_gross(self) -> bool:
        return any(proof.size >= GROSS for proof in self.proofs.values())

    @property
    def saw_later_steps(self) -> bool:
        return stay_in_step(self.groups)


@once
def prober(lab: Lab) -> Prober:
    return Prober(lab)


@once
def first_moves(lab: Lab) -> list[Probe]:
    """The proposals of some seeds."""
    return prober(lab).discover(40)


@once
def replayed(lab: Lab) -> ReplayResult:
    probe, outcome = prober(lab), ReplayResult(prober(lab).replay)
    try:
        _calibrate(probe, first_moves(lab))
        for proofs in _stages(probe, first_moves(lab), outcome):
            for proof in proofs:
                if proof.kind not in outcome.proofs or proof.size >= GROSS:
                    if not outcome.is_gross:
                        _confirm(probe, proof)
                    outcome.proofs[proof.kind] = proof
            if outcome.is_gross:
                break
    except NotApplicableError as obstacle:
        outcome.replay.obstacle = str(obstacle)
        outcome.proofs.clear()
    return outcome


def _calibrate(prober: Prober, known: list[Probe]) -> None:
    """See that seeds repeat, and how precisely."""
    replay = prober.replay
    if len(known) < _FEWEST_SEEDS:
        raise NotApplicableError("too few first steps move")
    if not all(prober.repeats(probe, 1) for probe in known[:2]):
        raise NotApplicableError("the same seed does not repeat its step")
    elsewhere: list[Probe] = []
    for ratio in (2.0, -8.0):  # The second is for an acceptance test that is upside down.
        if not any(probe.accepted for probe in elsewhere):
            elsewhere = prober.at(
                prober.right, zip(known[:16], prober.bases, repeat(ratio), strict=False)
            )
    replay.precision = Precision.seen_in(elsewhere, replay.precision.floor)
    if not any(probe.accepted for probe in elsewhere):
        raise NotApplicableError("no seed moves from a second start")
    replay.margin = float(np.quantile([*map(replay.precision.margin, elsewhere)], 0.75))
    if replay.margin > COARSEST_MARGIN:
        raise NotApplicableError("the states have too few digits, or the tolerance is too wide")


def _stages(prober: Prober, known: list[Probe], outcome: ReplayResult) -> Iterator[list[Proof]]:
    """Each stage adds to the record, and gives the proofs that the record then holds."""
    replay, effort, right = prober.replay, prober.lab.effort, prober.right

    def later(n_steps: int) -> list[Proof]:
        if all(group.in_step for group in outcome.groups):
            prober.group(n_steps)
            outcome.groups.append(couple(*replay.groups[-1], right))
        return [*later_proofs(outcome.groups, later_margin(replay))]

    known = prober.steepest_first(known)
    if not any(_compare_thresholds(prober, probe, 10) for probe in known[:2]):
        # It never flips. Other seeds show whether that was for a tiny u.
        prober.at(right, [(p, p.base, ratio) for p in known[:4] for ratio in (-45.0, 2.0)])
    first = [*first_step_proofs(replay)]
    later(18)
    yield [*first, *later(18)]
    for _ in range(3):
        is_suspect = evidence_for_one_uniform(outcome.groups, later_margin(replay)) > 0
        if is_suspect or not outcome.saw_later_steps:
            yield later(18)
    prober.survey(known, right, with_law=True)
    odds = 0.0
    while replay.steps < REPLAY_FIRST - _LAST_BATCH or (
        odds > 0 and replay.steps < 2 * REPLAY_FIRST
    ):
        prober.survey(prober.discover(30), right, with_law=True)
        odds = log_bayes_factor(replay, right.density)
        yield [*first_step_proofs(replay), *law_proofs(replay, odds)]
    for probe in known[2 : 3 + effort.replays // 2000]:
        _compare_thresholds(prober, probe, 24)
    yield [*first_step_proofs(replay), *later(effort.shared_seed)]
    end = replay.steps + effort.replays
    prober.survey(prober.discover(min(_BATCH, effort.replays // 4)), right, with_law=True)
    yield [*law_proofs(replay, log_bayes_factor(replay, right.density))]
    while (left := end - replay.steps) > _SMALLEST_BATCH:
        tries = min(max(_BATCH, effort.replays // 12), 2 * left // 3)
        prober.survey(prober.discover(tries), right, with_law=False)
        yield [*first_step_proofs(replay)]


def extreme_bases(prober: Prober, xi: Array, count: int) -> list[Array]:
    """Draws at which the prior's part of the ratio is most extreme, and then ordinary ones."""
    order = np.argsort(log_bank() @ xi)
    chosen = prober.rng.choice(len(prober.bases), count - 4, replace=False)
    return [*log_bank()[order[[0, -1, 1, -2]]], *(prober.bases[n] for n in chosen)]


def edge_bases() -> list[Array]:
    """Where bounds and underflow lie in wait: all ones, and the stiffest and softest draws."""
    x = log_bank()
    return [np.zeros(N_THETA), x[x.max(axis=1).argmax()], x[x.min(axis=1).argmin()]]


def _compare_thresholds(prober: Prober, known: Probe, count: int) -> bool:
    """Find a seed's threshold at one base, and try just above and below it at the others."""
    margin, right = prober.replay.margin, prober.right
    first, *others = extreme_bases(prober, known.xi, count)
    bracket = prober.brackets(known, [first], margin / 2)[0]
    if bracket is None:
        return False
    low, high = sorted(probe.ratio for probe in bracket)
    bases = [*others, *edge_bases()]
    sides = [(known, base, r) for base in bases for r in (high + 2.5 * margin, low - 2.5 * margin)]
    wrong = [p for p in prober.at(right, sides) if p.accepted != (p.ratio > high)]
    # How large the fault is decides whether the other checks are still worth running.
    far = [(known, p.base, low - 1.1 * GROSS if p.accepted else high + 1.1 * GROSS) for p in wrong]
    prober.at(right, far[:4] + far[4:][-3:])
    return True


def _confirm(prober: Prober, proof: Proof) -> None:
    """A proof stands only if the port does the same again."""
    if proof.kind == "later" and not prober.repeats_group(proof.calls[0]["seed"]):
        raise NotApplicableError("the same seed does not repeat its chain")
    for probe in proof.probes:
        shown = prober.replay.shown[probe.seed]
        if not (prober.repeats(probe, _REPEATS) and prober.repeats(shown, 1)):
            raise NotApplicableError("the same seed does not repeat its decision")
