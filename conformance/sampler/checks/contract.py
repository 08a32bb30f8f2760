"""What the manual asks of any chain: rows that are states, fresh numbers, and cells that move."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from poisson64.fixtures import Array
from poisson64.kernel_tests.rows import CERTAIN_COUNT
from poisson64.reference_impl.problem import N_THETA

from ...harness.budget import alarm_rate
from ...model.square import SYMMETRIES
from ...posterior.faults import SMALLEST_MOVE, stuck
from ...posterior.likelihood import log_likelihoods
from ...posterior.stalls import LOG_P_OF_A_STALL, holding_times, surely_frozen
from ...results import Finding, Measurement
from ..bounds import bounded
from ..invariance import ShortChains
from ..observation import Basis, Flaw, Observation, Obstacle
from ..paths import begins_with_start, frozen_cells, move_counts, moves, share_moved
from ..reasons import MOVE_MORE, TooFewSteps
from ..steps import StepStatistics

_IDENTICAL = 1e-9  # In ln θ. Chains from two seeds never come this near to each other.
_JUMP = 3  # A first step is a jump if it is so many times as long as any later one.
# A cell of the paper's proposal stays put once in 900 times, and in so many once in 10²³.
_FEWEST_PROPOSALS = 8
_FEW_CELLS = 8  # With more cells at rest than this, it may be a sampler of another kind.
# A reversible step lowers the density by this much with a chance of e⁻¹⁰⁰ times the volume that it
# gains.
_LARGEST_FALL = 100
_STATES_FROM_ONES = 20  # So many states of the chain from all ones are solved for.
# So many moves of a reversible kernel all go one way with the chance 2⁻²⁴.
_FEWEST_MOVES = 25


def _broken(words: str, finding: Finding) -> Observation:
    return Observation(flaw=Flaw(words=words, basis=Basis.CONTRACT, findings=[finding]))


def _start_included() -> Observation:
    return _broken("the first row is the start in every chain.", Finding.of("start-included"))


def seeds(given: list[int], paths: Array, is_reseeded: bool = False) -> Observation:
    """Different seeds give different chains, and each step has random numbers of its own."""
    if is_reseeded:
        words = "a chain's second step is what its first step would be from that state."
        return _broken(words, Finding.of("reseeded"))
    runs = paths.reshape(len(given), -1, *paths.shape[1:])  # By seed, then by walker.
    moving = [n for n, run in enumerate(runs) if moves(run)[1].any()]
    twins = [
        (a, b) for a, b in combinations(moving, 2) if abs(runs[a] - runs[b]).max() < _IDENTICAL
    ]
    seen = Observation()
    if twins:
        a, b = twins[0]
        words = f"seeds {given[a]} and {given[b]} gave the very same chain."
        seen = _broken(words, Finding.of("shared-seed"))
    measured = Measurement("pairs of identical chains", len(twins), 0)
    return replace(seen, measurements=[measured], facts=share_moved(paths))


def layout(paths: Array, frozen_after_a_move: int = 0) -> Observation:
    """Each row is a state, with its cells in the order of θ.

    The order is wrong only if, in all four chains, another one turns a jump into small steps.
    """
    if frozen_after_a_move >= CERTAIN_COUNT:
        words = f"in {frozen_after_a_move} chains that left their start, all rows are the same."
        return _broken(words, Finding.of("shared-rows"))
    start, states = paths[:, 0], paths[:, 1:]
    readings = {f"each state is {s.words}": states[..., s.cells] for s in SYMMETRIES}
    by_columns = states.reshape(len(paths), N_THETA, -1).swapaxes(1, 2)
    readings["the states come cell by cell, not step by step"] = by_columns
    jump = np.linalg.norm(states[:, 0] - start, axis=1)
    for order, read in readings.items():
        steps = np.linalg.norm(np.diff(read, axis=1, prepend=start[:, None]), axis=2)
        if np.all(steps.max(axis=1) < jump / _JUMP):
            finding = Finding.of("sample-order", f"sample returns another order: {order}.")
            return _broken("every chain jumps from its start, unless it is reordered.", finding)
    return Observation()


def first_steps(
    seed_replicates: Array, proposals: Array, displaced: Array | None, far_out: list[Array]
) -> Observation:
    """The first steps leave the start out, move every cell, and repeat the state at times."""
    if displaced is not None:
        if begins_with_start(displaced):
            return _start_included()
        if len(frozen_cells(seed_replicates, displaced, *far_out)) == N_THETA:
            words = "no step moves, even from starts where half of all proposals lead uphill."
            return _broken(words, stuck(list(range(N_THETA))))
    still = np.flatnonzero(abs(proposals).max(axis=0, initial=0) <= SMALLEST_MOVE).tolist()
    stay_still = set(still) <= set(frozen_cells(seed_replicates))
    if len(proposals) >= _FEWEST_PROPOSALS and 0 < len(still) < _FEW_CELLS and stay_still:
        return _broken(f"{len(still)} of 64 coordinates never moved.", stuck(still))
    steps = StepStatistics(*moves(seed_replicates))
    if steps.chance_of_no_rejection() < alarm_rate("first_steps"):
        words = f"none of {steps.moved.size:,} steps repeats the state."
        return Observation(flaw=Flaw(words=words, basis=Basis.CONTRACT))
    return Observation()


def moves_freely(
    groups: list[Array],
    far_out: list[Array],
    is_exact: bool = False,
    is_cut: bool = False,
    could_be_exact: bool = False,
) -> Observation:
    """Every coordinate moves, from the first step on.

    A cell that has not moved may only be slow. It is frozen if it does not move far out either,
    while the others move often, or if nothing at all moves anywhere.
    """
    if begins_with_start(groups[0]):
        return _start_included()
    # After the exact tests, a cell that can move at all does so rightly.
    still = frozen_cells(*groups, *far_out) if is_exact else frozen_cells(*groups)
    counts = move_counts(*groups, *far_out)
    frozen = surely_frozen(counts) if counts.any() else still
    seen = Observation(
        measurements=[Measurement("coordinates that never move", len(still), 0)],
        facts=share_moved(*groups),
    )
    if could_be_exact:
        hint = (
            'the exact test, which would apply to this sampler. Declare sampler = "metropolis", '
            "and far smaller faults show in fewer steps."
        )
        seen = replace(seen, left_out=[hint])
    words = f"{len(still)} of 64 coordinates never moved."
    if frozen:
        return replace(seen, flaw=Flaw(words=words, basis=Basis.CONTRACT, findings=[stuck(frozen)]))
    if still and is_cut:
        obstacle = Obstacle(what="the test that every coordinate moves", reason=TooFewSteps())
        return replace(seen, obstacle=obstacle, measurements=[])
    if still:
        words += f" They may only be slow: θ{still[:8]}. {MOVE_MORE}"
        return replace(seen, flaw=Flaw(words=words, basis=Basis.DOUBT))
    return seen


def reach(short: ShortChains, displaced: Array | None) -> Observation:
    """The chains move from everywhere in the posterior, and both up and down.

    `bounded` has the first test. The second runs only if steps seldom move, from starts that are
    too stiff and too soft.
    """
    if finding := bounded(short.paths[:, 0], moves(short.paths)[1].sum(axis=1) > 0):
        return _broken("the chains from some posterior draws never move.", finding)
    if displaced is None or moves(displaced)[1].sum() < _FEWEST_MOVES:
        return Observation()
    steps = np.concatenate([moves(paths)[0].ravel() for paths in (short.paths, displaced)])
    down, up = np.sum(steps < -SMALLEST_MOVE), np.sum(steps > SMALLEST_MOVE)
    if down and up:
        return Observation()
    way = "down" if down else "up"
    cause = f"every step goes {way}, in every cell: no move can ever be undone."
    return _broken(f"all {down + up:,} changes of a cell went {way}.", Finding.of("one-way", cause))


def from_ones(paths: Array, rate: float) -> Observation:
    """A chain from all ones, where the paper starts, neither runs off nor freezes.

    `rate` is that of its moves in the posterior. A chain that is slow there may be slow here.
    """
    n_steps = paths.shape[1] - 1
    at = np.linspace(0, n_steps, max(2, _STATES_FROM_ONES // len(paths))).astype(int)
    misfits = -log_likelihoods(paths[:, at].reshape(-1, N_THETA)).reshape(len(paths), -1)
    limit = misfits[:, 0].max() + _LARGEST_FALL
    worst = Measurement("the largest misfit", float(misfits.max()), limit)
    words = (
        f"from all ones, the chain runs off: within {n_steps:,} steps its log-likelihood falls "
        f"from {-misfits[0, 0]:.0f} to {-worst.value:.4g}."
    )
    seen = Observation.of([worst], Basis.CONTRACT, words)
    still = holding_times(moves(paths)[1].any(axis=0))[-1] - 1
    is_frozen = still >= n_steps / 2 and still * len(paths) * rate > -LOG_P_OF_A_STALL
    if seen.flaw or not is_frozen:
        return seen
    symptom = Finding.of(
        "stuck",
        "the chain is stuck on its way in from all ones.",
        "the posterior is steep at all ones, so a step that suits its bulk may always be "
        "rejected there. Vary the step size at random, or cap the gradient in the proposal.",
        named=False,
    )
    words = f"from all ones, the chain freezes: it stood still for its last {still:,} steps."
    return replace(seen, flaw=Flaw(words=words, basis=Basis.DOUBT, findings=[symptom]))
