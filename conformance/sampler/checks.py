"""What must hold of a sampler's chains. Each check opens with the property that it states."""

from collections.abc import Callable
from functools import wraps
from itertools import combinations
from typing import Concatenate, ParamSpec

import numpy as np
from scipy import special

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import MIRROR, N_THETA

from ..harness.budget import ROUNDS, SUSPICIOUS, alarm_rate
from ..model.square import SYMMETRIES
from ..posterior.faults import SMALLEST_MOVE, stuck
from ..posterior.likelihood import is_implausible, log_likelihoods
from ..posterior.stalls import LOG_P_OF_A_STALL, holding_times, longest_rejection_run, surely_frozen
from ..posterior.statistics import MAIN, NAMES, self_normalized, self_normalized_limit
from ..results import Finding, Measurement, Result
from .bounds import bounded
from .invariance import ShortChains
from .paths import (
    begins_with_start,
    frozen_cells,
    longest_stall,
    move_counts,
    moves,
    share_moved,
)
from .replay.stages import ReplayResult
from .steps import REUSED_BY_CHANCE, SKEW_ALLOWANCE, StepStatistics

_P = ParamSpec("_P")
_IDENTICAL = 1e-9  # Derived: in ln θ. Chains from two seeds never come this near.
_JUMP = 3  # Judgement: a first step this many times any later one is a jump.
# Derived: a cell of the paper's proposal stays put once in 900 times, and in eight proposals once
# in 10²³. With more cells at rest, it may be another sampler.
_FEWEST_PROPOSALS, _FEW_CELLS = 8, 8
# Judgement: a cell whose published mean has a smaller relative error has a light tail.
_LIGHT_TAIL = 5e-4
# Derived: a reversible step lowers the density by this much with a chance of e⁻¹⁰⁰ times the volume
# that it gains.
_LARGEST_FALL = 100
_MISSED = 0.02  # Judgement: a fault counts as detectable if it is missed this seldom.
# Derived: so many moves of a reversible kernel all go one way with the chance 2⁻²⁴.
_FEWEST_MOVES = 25
_MOVE_MORE = (
    "Tune the proposal until it is often accepted, let one step do more work (a whole sweep), "
    "or use a higher --impl-effort."
)
_BANK_SIZE = 11_264  # Derived: the draws in `fixtures.posterior_draws`.


def _failure(message: str, finding: Finding) -> Result:
    return Result("fail", message, findings=[finding])


def seeds(given: list[int], paths: Array, is_reseeded: bool = False) -> Result:
    """Different seeds give different chains, and each step has random numbers of its own."""
    if is_reseeded:
        message = "a chain's second step is what its first step would be from that state."
        return _failure(message, Finding.of("reseeded"))
    runs = paths.reshape(len(given), -1, *paths.shape[1:])  # By seed, then by walker.
    moving = [n for n, run in enumerate(runs) if moves(run)[1].any()]
    twins = [
        (a, b) for a, b in combinations(moving, 2) if abs(runs[a] - runs[b]).max() < _IDENTICAL
    ]
    result = Result.of([Measurement("pairs of identical chains", len(twins), 0)])
    result.facts = share_moved(paths)
    if twins:
        result.message = "seeds {} and {} gave the very same chain.".format(
            *(given[n] for n in twins[0])
        )
        result.findings = [Finding.of("shared-seed")]
    return result


def layout(paths: Array) -> Result:
    """Each row is a state, with its cells in the order of θ.

    It fails only if, in all four chains, another order turns a jump into a path of small steps.
    """
    start, states = paths[:, 0], paths[:, 1:]
    by_columns = states.reshape(len(paths), N_THETA, -1).swapaxes(1, 2)
    readings = [(f"each state is {s.words}", states[..., s.cells]) for s in SYMMETRIES]
    jump = np.linalg.norm(states[:, 0] - start, axis=1)
    for words, read in [*readings, ("the states come cell by cell, not step by step", by_columns)]:
        steps = np.linalg.norm(np.diff(read, axis=1, prepend=start[:, None]), axis=2)
        if np.all(steps.max(axis=1) < jump / _JUMP):
            finding = Finding.of("sample-order", f"sample returns another order: {words}.")
            return _failure("every chain jumps from its start, unless it is reordered.", finding)
    return Result("pass")


def first_steps(
    seed_replicates: Array, proposals: Array, displaced: Array | None, far_out: list[Array]
) -> Result:
    """The first steps leave the start out, move every cell, and repeat the state at times."""
    if displaced is not None and begins_with_start(displaced):
        return _failure("the first row is the start in every chain.", Finding.of("start-included"))
    if displaced is not None and len(frozen_cells(seed_replicates, displaced, *far_out)) == N_THETA:
        message = "no step moves, even from starts where half of all proposals lead uphill."
        return _failure(message, stuck(list(range(N_THETA))))
    still = np.flatnonzero(abs(proposals).max(axis=0, initial=0) <= SMALLEST_MOVE).tolist()
    if (
        len(proposals) >= _FEWEST_PROPOSALS
        and 0 < len(still) < _FEW_CELLS
        and set(still) <= set(frozen_cells(seed_replicates))
    ):
        return _failure(f"{len(still)} of 64 coordinates never moved.", stuck(still))
    if (steps := StepStatistics(*moves(seed_replicates))).chance_of_no_rejection() < alarm_rate(
        "first_steps"
    ):
        return Result("fail", f"none of {steps.moved.size:,} steps repeats the state.")
    return Result("pass")


def replay(outcome: ReplayResult) -> Result:
    """Each proposal is accepted or rejected as the paper's rule demands.

    A pass reports the least share t of the Hastings factor that would have shown. A seed then
    rejects at r = 0 with a chance near t (Σξ)₊, so t = (-ln 0.02 + margin · seeds) / Σ (Σξ)₊, over
    the seeds.
    """
    record = outcome.replay
    if record.obstacle:
        why = f"{record.obstacle}."
        return Result(
            "skip", f"the exact test by replaying seeds. It does not apply, because {why}"
        )
    result = Result.of([Measurement("kinds of wrong decision", len(outcome.proofs), 0)])
    if outcome.proofs:
        proof = max(outcome.proofs.values(), key=lambda proof: (bool(proof.calls), proof.size))
        result.message, result.settles = proof.message, outcome.is_gross
        if proof.calls:
            result.calls, result.theta = list(proof.calls), proof.calls[0]["theta"]
        return result
    totals = np.array([record.shown[seed].xi.sum() for seed in record.surveyed])
    exposure = min(np.maximum(totals, 0).sum(), np.maximum(-totals, 0).sum())
    visible = (-np.log(_MISSED) + record.margin * len(totals)) / max(exposure, 1e-9)
    result.facts = {"replay_margin": record.margin, "replay_share_of_hastings_factor": visible}
    if not outcome.saw_later_steps:
        result.left_out = [
            "the exact test of steps after a chain's first: the port's later random numbers "
            "depend on its past, as they may. The statistical checks cover those steps."
        ]
    return result


def moves_freely(
    groups: list[Array],
    far_out: list[Array],
    is_exact: bool = False,
    is_cut: bool = False,
    could_be_exact: bool = False,
) -> Result:
    """Every coordinate moves, from the first step on.

    A cell that has not moved may only be slow. It fails if it does not move far out either, while
    the others move often, or if nothing at all moves anywhere.
    """
    if begins_with_start(groups[0]):
        return _failure("the first row is the start in every chain.", Finding.of("start-included"))
    still, counts = frozen_cells(*groups), move_counts(*groups, *far_out)
    if is_exact:  # Then a cell that can move at all does so rightly.
        still = frozen_cells(*groups, *far_out)
    measured = Measurement("coordinates that never move", len(still), 0)
    result = Result.of([measured], f"{len(still)} of 64 coordinates never moved.")
    result.facts = share_moved(*groups)
    if could_be_exact:
        result.left_out = [
            'the exact test, which would apply to this sampler. Declare sampler = "metropolis", '
            "and far smaller faults show in fewer steps."
        ]
    if frozen := surely_frozen(counts) if counts.any() else still:
        result.findings = [stuck(frozen)]
    elif still and is_cut:
        result.status, result.measurements = "skip", []
        result.message = "whether every coordinate moves: this effort allows too few steps."
    elif still:
        result.status = "inconclusive"
        result.message += f" They may only be slow: θ{still[:8]}. {_MOVE_MORE}"
    return result


def reach(short: ShortChains, displaced: Array | None) -> Result:
    """The chains move from everywhere in the posterior, and both up and down.

    `bounded` has the first test. The second runs only if steps seldom move, from starts that are
    too stiff and too soft.
    """
    if finding := bounded(short.paths[:, 0], moves(short.paths)[1].sum(axis=1) > 0):
        return _failure("the chains from some posterior draws never move.", finding)
    if displaced is not None:
        steps = np.concatenate([moves(paths)[0].ravel() for paths in (short.paths, displaced)])
        down, up = np.sum(steps < -SMALLEST_MOVE), np.sum(steps > SMALLEST_MOVE)
        if min(down, up) == 0 and moves(displaced)[1].sum() >= _FEWEST_MOVES:
            way = "down" if down else "up"
            finding = Finding.of(
                "one-way", f"every step goes {way}, in every cell: no move can ever be undone."
            )
            return _failure(f"all {max(down, up):,} changes of a cell went {way}.", finding)
    return Result("pass")


def from_ones(paths: Array, rate: float) -> Result:
    """A chain from all ones, where the paper starts, neither runs off nor freezes."""
    n_steps = paths.shape[1] - 1
    spaced = paths[:, np.linspace(0, n_steps, max(2, 20 // len(paths))).astype(int)]
    misfits = -log_likelihoods(spaced.reshape(-1, N_THETA)).reshape(len(paths), -1)
    worst = Measurement(
        "the largest misfit", float(misfits.max()), misfits[:, 0].max() + _LARGEST_FALL
    )
    message = (
        f"from all ones, the chain runs off: within {n_steps:,} steps its log-likelihood falls "
        f"from {-misfits[0, 0]:.0f} to {-worst.value:.4g}."
    )
    result = Result.of([worst], message)
    still = holding_times(moves(paths)[1].any(axis=0))[-1] - 1
    # `rate` is that of moves in the posterior. A chain that is slow there may be slow here.
    if (
        result.status == "pass"
        and still >= n_steps / 2
        and still * len(paths) * rate > -LOG_P_OF_A_STALL
    ):
        message = f"from all ones, the chain freezes: it stood still for its last {still:,} steps."
        advice = (
            "the posterior is steep at all ones, so a step that suits its bulk may always be "
            "rejected there. Vary the step size at random, or cap the gradient in the proposal."
        )
        finding = Finding.of(
            "stuck", "the chain is stuck on its way in from all ones.", advice, named=False
        )
        return Result("inconclusive", message, [worst], [finding])
    return result


def invariance(short: ShortChains, has_other_evidence: bool = False) -> Result:
    """Chains that start in the posterior stay in it.

    Each |z| of `Drift` is held against its own limit. A pass also needs a p-value that is not
    SUSPICIOUS. Unless the exact tests or the small targets have passed the sampler, it needs the
    power to show a missing Hastings factor too.
    """
    drift = short.drift
    z, limits = drift.z, drift.limits
    worst = int(np.argmax(abs(z) / limits))
    shown = [*range(len(MAIN)), len(MAIN) + np.argmax(abs(z[len(MAIN) :]))]
    result = Result.of(
        [Measurement(f"|z| of {NAMES[n]}", float(abs(z[n])), float(limits[n])) for n in shown],
        f"from {len(drift.d)} posterior draws, {NAMES[worst]} drifts "
        f"{'up' if z[worst] > 0 else 'down'}: z = {z[worst]:.1f} (limit {limits[worst]:.1f}).",
    )
    result.facts = {"invariance_p_value": drift.p_value, "invariance_p_limit": drift.rate}
    if result.status == "pass" and drift.p_value < SUSPICIOUS:
        message = (
            f"{NAMES[worst]} may drift (z = {z[worst]:.1f}), but the posterior draws are used up "
            "before that is certain. Run again with another --impl-seed."
        )
        return Result("inconclusive", message, result.measurements, facts=result.facts)
    if result.status == "pass" and drift.has_power:
        result.facts["visible_share_of_hastings_factor"] = drift.minimum_detectable_tilt(0)
        result.facts["visible_error_in_likelihood_scale"] = drift.minimum_detectable_tilt(1)
    elif result.status == "pass" and not has_other_evidence:
        message = "the chains move too little for even a missing Hastings factor to show."
        return Result("inconclusive", f"{message} {_MOVE_MORE}", result.measurements)
    return result


def typical_states(medium_chains: Array, short: ShortChains) -> Result:
    """No chain strays to where the posterior has no mass.

    By the union bound over the states that are looked at. Those of the medium chains start at the
    bank's extremes, so the whole bank is counted among them.
    """
    along = medium_chains[:, ::-25].reshape(-1, N_THETA)
    x, seen = np.r_[along, short.paths[:, -1]], np.r_[log_likelihoods(along), short.likelihoods]
    is_out = is_implausible(x, seen, alarm_rate("typical_states") / (len(seen) + _BANK_SIZE))
    result = Result.of([Measurement("implausible states", int(is_out.sum()), 0)])
    if is_out.any():
        result.message = (
            f"a chain reached a state with the log-likelihood {seen[is_out][0]:.4g} and a largest "
            f"ln θ of {x[is_out][0].max():.3g}. The posterior has no mass there."
        )
    return result


def published_means(short: ShortChains) -> Result:
    """The chains' means agree with the reference means, where light tails give honest error bars.

    z = |ln(mean / truth)| / (sd / (truth √chains)). That error is an upper bound, since a chain's
    mean varies no more than one draw does, and the chains are independent.
    """
    table, table_error = fixtures.published_means()
    cells = np.flatnonzero(table_error < _LIGHT_TAIL * table)
    truth, paths = fixtures.reference_means()[0], short.paths
    means = np.exp(paths[:, 1:, cells]).mean(axis=(0, 1))
    error = fixtures.posterior_summary("sd")[0][cells] / truth[cells] / np.sqrt(len(paths))
    z = abs(np.log(means / truth[cells])) / error
    limit = -SKEW_ALLOWANCE * special.ndtri(alarm_rate("published_means") / ROUNDS / len(cells) / 2)
    k, mean = cells[z.argmax()], means[z.argmax()]
    return Result.of(
        [Measurement(f"|z| of the mean of θ[{k}]", float(z.max()), float(limit))],
        f"θ[{k}] has the mean {mean:.4g}, against the true {truth[k]:.4g}: "
        f"z = {z.max():.1f} (limit {limit:.1f}).",
    )


def mirror_means(short: ShortChains) -> Result:
    """The chains' means move alike in each cell and its mirror image.

    D is a chain's mean less its start in a cell, less the same in the mirror cell, and z = ΣD /
    √ΣD².
    """
    paths = short.paths
    shift = np.round(paths[:, 1:].mean(axis=1) - paths[:, 0], 3)  # Drops a rounded start.
    cells = np.flatnonzero(np.arange(len(MIRROR)) < MIRROR)
    z = abs(self_normalized((shift - shift[:, MIRROR])[:, cells]))
    limit = self_normalized_limit(alarm_rate("mirror_means") / ROUNDS / len(cells))
    k = cells[z.argmax()]
    name = f"|z| of ln θ[{k}] against ln θ[{MIRROR[k]}]"
    return Result.of([Measurement(name, float(z.max()), float(limit))])


def rejections(medium_chains: Array, steps: StepStatistics) -> Result:
    """A rejection repeats the state, and rejections come to an end."""
    if steps.moved[:, 1:].all():
        return Result("fail", f"none of {steps.moved.size:,} steps repeats the state.")
    stall, limit = longest_stall(medium_chains)[0], longest_rejection_run(steps.rate)
    return Result.of([Measurement("the longest run of rejections", stall, limit)])


def _on_steps(
    check: Callable[Concatenate[StepStatistics, _P], Result],
) -> Callable[Concatenate[StepStatistics, _P], Result]:
    @wraps(check)
    def guarded(steps: StepStatistics, /, *args: _P.args, **kwargs: _P.kwargs) -> Result:
        if steps.can_be_judged:
            return check(steps, *args, **kwargs)
        return Result(
            "inconclusive",
            f"{len(steps.accepted)} of {steps.moved.size:,} steps moved: too few, or too wide or "
            "narrow, to compare with the paper's. Use a width near 0.08, or declare "
            'sampler = "markov".',
        )

    return guarded


@_on_steps
def step_shape(steps: StepStatistics) -> Result:
    """Steps are independent and isotropic in ln θ."""
    reused = Measurement("the count of reused steps", steps.reused, REUSED_BY_CHANCE)
    return Result.of([*steps.shape(), reused])


@_on_steps
def acceptance(steps: StepStatistics) -> Result:
    """The acceptance rate is the reference's at the same width."""
    gap = steps.acceptance()
    result = Result.of(
        [gap],
        f"it accepts {steps.rate:.1%} at width {steps.sigma:.4f}, where the reference accepts "
        f"{steps.reference_rate:.1%} ± {gap.limit:.1%}.",
    )
    result.facts = {"acceptance_rate": steps.rate, "estimated_proposal_sigma": steps.sigma}
    return result


@_on_steps
def proposal_sigma(steps: StepStatistics, declared: float) -> Result:
    """The proposal has the declared width."""
    message = f"the steps have the width {steps.sigma:.4f}, but {declared:g} is declared."
    return Result.of([steps.width(declared)], message)
