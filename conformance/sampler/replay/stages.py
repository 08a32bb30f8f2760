"""A replay runs in stages, the cheap ones first, until one has proved a gross fault."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from poisson64.fixtures import Array
from poisson64.kernel_tests.exact.precision import COARSEST_MARGIN, GROSS
from poisson64.kernel_tests.reasons import MarginTooWide, NotApplicableError
from poisson64.reference_impl.problem import N_THETA

from ...harness.lab import Lab, log_bank, once
from ..reasons import FewFirstStepsMove, NoSecondStart, SeedDoesNotRepeat
from ..spending import REPLAY_FIRST
from .later_steps import CoupledProposals, couple, log_e_value_of_one_uniform, stay_in_step
from .prober import Aim, Prober
from .probes import Precision, Probe, Replay
from .proofs import (
    Proof,
    ProofKind,
    first_step_proofs,
    later_margin,
    later_proofs,
    law_proofs,
    log_bayes_factor,
)

# The seeds that are tried at the outset, of which nearly half move. With fewer, a sampler that
# seldom moves would show too few proposals.
_FIRST_TRIES = 40
# Replay applies if so many of them move. Two are needed to compare thresholds, and with fewer the
# search for new seeds would mostly be in vain.
_FEWEST_SEEDS = 3
# The seeds that must repeat their first step at once. Each costs a step, and any later probe also
# shows a step that does not repeat.
_SEEDS_REPEATED = 2
# The seeds that are tried from a second start, to see how states are rounded. With fewer, the
# margin would be a noisy estimate.
_SEEDS_FOR_ROUNDING = 16
# A right port accepts this log ratio whatever its u. Nearer zero, a faulty one may often reject.
_SURE_ACCEPTANCE = 2.0
# A port whose comparison is upside down accepts this log ratio for all but one seed in 3,000.
_SURE_IF_UPSIDE_DOWN = -8.0
# No uniform accepts this log ratio. It must lie below `proofs._HOPELESS` to prove anything.
_SURE_REJECTION = -45.0
# The typical margin is this quantile of the probes' own. With a lower one, more probes are aimed
# within their margin and prove nothing. A higher one hides slighter faults.
_TYPICAL_QUANTILE = 0.75

# The seeds that are tried at both sure log ratios if the first never flips. A proof takes two.
_SEEDS_IF_NO_FLIP = 4
# The posterior draws at which the first stage compares a threshold. Each costs two steps, and
# fewer may miss a density that is wrong in places.
_FIRST_BASES = 10
# The same for the later stage, which looks for slighter and rarer faults.
_LATER_BASES = 24
# The later stage compares one seed, and one more for so many of the effort's replays.
# `spending.planned_steps` counts on this number.
_REPLAYS_PER_COMPARISON = 2000
# Other bases are tried so many margins beyond the bracket. Two probes clash only if they are more
# than two margins apart, and a larger distance hides slighter faults.
_CLEARANCE = 2.5
# A wrong decision is tried again so many times GROSS beyond the bracket. At 1 or below, the
# second clash might not count as gross.
_BEYOND_GROSS = 1.1
# The places in the order of x · ξ that `extreme_bases` takes: both ends, and their neighbours.
_EXTREMES = [0, -1, 1, -2]
# Of the wrong decisions, so many of the first are tried again: those from the extreme bases, if
# there are any. Trying all would double the cost of a comparison.
_FIRST_RETRIED = 4
# So many of the last are tried again too: those from the three edge bases, if there are any.
_LAST_RETRIED = 3

# The length of the first chains that share a seed. Shorter ones seldom show that they stay in
# step, and longer ones delay the proof of a gross fault.
_SHORT_GROUP = 18
# The further short groups that are run while the later steps are in doubt. With fewer, one
# uniform for a whole chain would be proved only by the long group.
_FURTHER_GROUPS = 3

# The seeds that are tried between two looks at the law of u, early on. With more, a gross fault
# costs more steps. With fewer, more time goes to weighing rules.
_EARLY_BATCH = 30
# Early batches end so many steps short of REPLAY_FIRST. With less room the last one may overrun.
_ROOM_FOR_A_BATCH = 200
# While a wrong law is the likelier, they go on to so many times REPLAY_FIRST. If they ended
# sooner, a slight fault would be left to the costly stages.
_IF_SUSPECT = 2
# The seeds that are tried between two looks in the long search. With more, a proof is noticed
# later. With fewer, more time goes to looking.
_BATCH = 450
# At a high effort, batches grow to the replays divided by this, which bounds the number of looks.
_BATCHES = 12
# The long search's first batch also tests the law of u. It has at most the replays divided by this
# many seeds, since each costs twice the steps.
_LAW_DIVISOR = 4
# The long search ends when no more than so many steps are left. Smaller batches show too little.
_SMALLEST_BATCH = 50

# Each probe of a proof is repeated so often. A u that ignores the seed would repeat both halves of
# a proof at most once in 4¹² times. With fewer, it could fail a right port.
_REPEATS = 12


@dataclass(kw_only=True)
class ReplayResult:
    """A result holds what the port has shown, and what that proves."""

    replay: Replay  # The steps that were seen.
    # For each kind, the first proof, or a gross one if there is any.
    proofs: dict[ProofKind, Proof] = field(default_factory=dict)
    groups: list[CoupledProposals] = field(default_factory=list)  # `replay.groups`, analysed.

    @property
    def is_gross(self) -> bool:
        """Some proof shows an error that may account for any other failure too."""
        return any(proof.size >= GROSS for proof in self.proofs.values())

    @property
    def saw_later_steps(self) -> bool:
        """The steps after a chain's first could be tested too."""
        return stay_in_step(self.groups)


@once
def prober(lab: Lab) -> Prober:
    """Return the one prober of this run."""
    return Prober(lab)


@once
def first_moves(lab: Lab) -> list[Probe]:
    """Return the proposals of some seeds."""
    return prober(lab).discover(_FIRST_TRIES)


@once
def replayed(lab: Lab) -> ReplayResult:
    """Run the replay. If it turns out not to apply, none of its proofs stands."""
    outcome = ReplayResult(replay=prober(lab).replay)
    try:
        _calibrate(prober(lab), first_moves(lab))
        for proofs in _stages(prober(lab), first_moves(lab), outcome):
            for proof in proofs:
                _admit(prober(lab), proof, outcome)
            if outcome.is_gross:
                break
    except NotApplicableError as error:
        outcome.replay.obstacle = error.reason
        outcome.proofs.clear()
    return outcome


def _admit(prober: Prober, proof: Proof, outcome: ReplayResult) -> None:
    """Keep a proof if it is gross or the first of its kind."""
    if proof.kind in outcome.proofs and proof.size < GROSS:
        return
    if not outcome.is_gross:  # Once a gross proof is confirmed, the others only help to explain.
        _confirm(prober, proof)
    outcome.proofs[proof.kind] = proof


def _confirm(prober: Prober, proof: Proof) -> None:
    """Let a proof stand only if the port does the same again."""
    if proof.kind == "later" and not prober.repeats_group(proof.calls[0]["seed"]):
        raise NotApplicableError(SeedDoesNotRepeat("chain"))
    for probe in proof.probes:
        shown = prober.replay.shown[probe.seed]
        if not (prober.repeats(probe, _REPEATS) and prober.repeats(shown, 1)):
            raise NotApplicableError(SeedDoesNotRepeat("decision"))


def _calibrate(prober: Prober, known: list[Probe]) -> None:
    """See that seeds repeat, and set the margin by how precisely they do."""
    replay = prober.replay
    if len(known) < _FEWEST_SEEDS:
        raise NotApplicableError(FewFirstStepsMove())
    if not all(prober.repeats(probe, 1) for probe in known[:_SEEDS_REPEATED]):
        raise NotApplicableError(SeedDoesNotRepeat("step"))

    elsewhere = _from_second_starts(prober, known[:_SEEDS_FOR_ROUNDING])
    replay.precision = Precision.seen_in(elsewhere, replay.precision.floor)
    margins = [replay.precision.margin(probe) for probe in elsewhere]
    replay.margin = float(np.quantile(margins, _TYPICAL_QUANTILE))
    if replay.margin > COARSEST_MARGIN:
        raise NotApplicableError(MarginTooWide())


def _from_second_starts(prober: Prober, known: list[Probe]) -> list[Probe]:
    """Return a probe of each seed from another base. At least one of them has moved."""
    for ratio in (_SURE_ACCEPTANCE, _SURE_IF_UPSIDE_DOWN):
        probes = prober.at(
            Aim(known=probe, base=base, ratio=ratio)
            for probe, base in zip(known, prober.bases, strict=False)
        )
        if any(probe.accepted for probe in probes):
            return probes
    raise NotApplicableError(NoSecondStart())


def _stages(prober: Prober, known: list[Probe], outcome: ReplayResult) -> Iterator[list[Proof]]:
    """Run each stage in turn, and yield the proofs that the replay then holds."""
    replay, effort = prober.replay, prober.lab.effort
    known = prober.steepest_first(known)

    _first_comparison(prober, known)
    of_first_steps = [*first_step_proofs(replay)]
    _share_a_seed(prober, outcome, _SHORT_GROUP)
    of_later_steps = _share_a_seed(prober, outcome, _SHORT_GROUP)
    yield [*of_first_steps, *of_later_steps]

    for _ in range(_FURTHER_GROUPS):
        is_suspect = log_e_value_of_one_uniform(outcome.groups, later_margin(replay)) > 0
        if is_suspect or not outcome.saw_later_steps:
            yield _share_a_seed(prober, outcome, _SHORT_GROUP)

    yield from _early_surveys(prober, known)

    comparisons = 1 + effort.replays // _REPLAYS_PER_COMPARISON
    for probe in known[1 : 1 + comparisons]:
        _compare_thresholds(prober, probe, _LATER_BASES)
    yield [*first_step_proofs(replay), *_share_a_seed(prober, outcome, effort.shared_seed)]

    yield from _long_search(prober, effort.replays)


def _first_comparison(prober: Prober, known: list[Probe]) -> None:
    """Compare one seed's thresholds at a few bases, or else see why no decision flips."""
    if _compare_thresholds(prober, known[0], _FIRST_BASES):
        return
    # Other seeds show whether that was for a tiny u.
    prober.at(
        Aim(known=probe, base=probe.base, ratio=ratio)
        for probe in known[:_SEEDS_IF_NO_FLIP]
        for ratio in (_SURE_REJECTION, _SURE_ACCEPTANCE)
    )


def _share_a_seed(prober: Prober, outcome: ReplayResult, n_steps: int) -> list[Proof]:
    """Run one more group of chains, unless one has fallen out of step. Return all their proofs."""
    if all(group.in_step for group in outcome.groups):
        outcome.groups.append(couple(prober.group(n_steps), prober.right))
    return [*later_proofs(outcome.groups, later_margin(prober.replay))]


def _early_surveys(prober: Prober, known: list[Probe]) -> Iterator[list[Proof]]:
    """Survey small batches of seeds, so that a gross fault of the rule costs few steps."""
    replay = prober.replay
    prober.survey(known, prober.right, with_law=True)
    last_step = REPLAY_FIRST - _ROOM_FOR_A_BATCH
    while replay.steps < last_step:
        prober.survey(prober.discover(_EARLY_BATCH), prober.right, with_law=True)
        log_factor = log_bayes_factor(replay, prober.right.density)
        yield [*first_step_proofs(replay), *law_proofs(replay, log_factor)]
        if log_factor > 0:
            last_step = _IF_SUSPECT * REPLAY_FIRST
        else:
            last_step = REPLAY_FIRST - _ROOM_FOR_A_BATCH


def _long_search(prober: Prober, n_steps: int) -> Iterator[list[Proof]]:
    """Spend so many steps on new seeds, in search of one that rejects a log ratio above zero."""
    replay = prober.replay
    last_step = replay.steps + n_steps
    seeds = prober.discover(min(_BATCH, n_steps // _LAW_DIVISOR))
    prober.survey(seeds, prober.right, with_law=True)
    yield [*law_proofs(replay, log_bayes_factor(replay, prober.right.density))]

    batch = max(_BATCH, n_steps // _BATCHES)
    while (left := last_step - replay.steps) > _SMALLEST_BATCH:
        # Two tries cost three steps, since the one that moves is then surveyed.
        seeds = prober.discover(min(batch, 2 * left // 3))
        prober.survey(seeds, prober.right, with_law=False)
        yield [*first_step_proofs(replay)]


def extreme_bases(prober: Prober, xi: Array, count: int) -> list[Array]:
    """Return the draws where the prior's part of the ratio is most extreme, then ordinary ones."""
    order = np.argsort(log_bank() @ xi)
    chosen = prober.rng.choice(len(prober.bases), count - len(_EXTREMES), replace=False)
    return [*log_bank()[order[_EXTREMES]], *(prober.bases[n] for n in chosen)]


def edge_bases() -> list[Array]:
    """Return all ones and the stiffest and softest draws, where bounds and underflow show."""
    x = log_bank()
    return [np.zeros(N_THETA), x[x.max(axis=1).argmax()], x[x.min(axis=1).argmin()]]


def _compare_thresholds(prober: Prober, known: Probe, count: int) -> bool:
    """Find a seed's threshold at one base, and try just above and below it at the others.

    Return whether there was a threshold to compare.
    """
    margin = prober.replay.margin
    first, *others = extreme_bases(prober, known.xi, count)
    brackets = prober.brackets(known, [first], margin / 2)
    if not brackets:
        return False
    low, high = sorted(probe.ratio for probe in brackets[0])
    probes = prober.at(
        Aim(known=known, base=base, ratio=ratio)
        for base in (*others, *edge_bases())
        for ratio in (high + _CLEARANCE * margin, low - _CLEARANCE * margin)
    )
    wrong = [probe for probe in probes if probe.accepted != (probe.ratio > high)]

    # How large the fault is decides whether the other checks are still worth running.
    far_below, far_above = low - _BEYOND_GROSS * GROSS, high + _BEYOND_GROSS * GROSS
    retried = wrong[:_FIRST_RETRIED] + wrong[_FIRST_RETRIED:][-_LAST_RETRIED:]
    prober.at(
        Aim(known=known, base=probe.base, ratio=far_below if probe.accepted else far_above)
        for probe in retried
    )
    return True
