"""An estimator of the means of θ: HMC on a tilted posterior, with Stein control variates.

1. Trajectories run in coordinates y, in which each cell's log density has a curvature near 1.
2. They follow π w, and each point has the weight 1/w. With ψₖ the solution of Stein's equation for
   θₖ under its own marginal, w = √(1 + Σ [cₖ ψₖ (1 + θₖ/50)^-0.3]²). That sends the chain to
   where the error of the means comes from.
3. Every second point of a trajectory counts with its own probability of acceptance, and the start
   with the rest. Each is a Metropolis proposal in its own right, so that is exact.
4. For any field φ, ∇·φ + φ·∇ ln π has mean zero under π and costs no solve. Such terms are
   subtracted from θ, with weights that were fitted beforehand.
5. Mirror cells have the same mean, and are averaged.

Any tuning is exact; a good one is fast. `tools/tune_tilted.py` finds the one that is shipped.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import islice, product
from pathlib import Path

import numpy as np

from poisson64.fixtures import Array

from ..model import Solver
from ..problem import CELLS, MIRROR, N_THETA, log_likelihood_of, log_prior_of, posterior_gradient
from . import splines
from .hamiltonian import POSTERIOR, THETA, TILT, Y, leapfrog
from .segment import Segment

TUNING_FILE = Path(__file__).with_name("tilted.npz")
LEAPS, HATS = 12, 10
_STEP_SIZES = 0.22, 0.5  # Small steps get through where the posterior is narrow.
DAMPING_FROM, DAMPING_POWER = 50, 0.3
BLOCK = 50  # Trajectories whose points are summed at once.
TAIL = np.exp(8)  # Half of the prior's mean of θ comes from beyond this.
SUMS = ("weight", "theta", "controlled_theta", "tail_theta", "tail_visits")
# Further columns of a point: ∇ ln π by y, each cell's term in w, its log slope, and d ln θ / dy.
_SCORE, TERM, _TERM_SLOPE, _STRETCH = (
    slice(TILT + 1 + n * N_THETA, TILT + 1 + (n + 1) * N_THETA) for n in range(4)
)
_CELLS = np.arange(N_THETA)
# Each cell's 3 × 3 block, with itself in the middle. At an edge any other cell serves.
NEIGHBOURS = np.transpose(
    [
        np.roll(_CELLS.reshape(CELLS, -1), shift, (0, 1)).ravel()
        for shift in product((1, 0, -1), repeat=2)
    ]
)
_ITSELF = 4


@dataclass(frozen=True)
class Tuning:
    log_theta: Array  # (cell, knot): the spline of ln θ in y.
    log_term: Array  # (cell, knot): that of ln [c ψ (1 + θ/50)^-0.3].
    root: Array  # A factor of the inverse mass matrix.
    hats: Array  # (2, cell): the y of the first hat function, and the distance between two.
    weights: Array  # (cell, feature): of the control variates, in the order of `features`.

    @cached_property
    def polynomials(self) -> Array:
        return splines.pieces(self.log_theta, self.log_term)

    def to_y(self, log_theta: Array) -> Array:
        """By Newton's method, from the spline's control polygon."""
        cells = zip(log_theta.T, self.log_theta, strict=True)
        y = np.transpose([np.interp(x, knots, splines.KNOTS) for x, knots in cells])
        for _ in range(8):
            (x, _), (slope, _), _ = splines.evaluate(self.polynomials, y)
            y = y + (log_theta - x) / slope
        return y

    def point(self, y: Array, solver: Solver) -> Array:
        (x, log_term), (dx, term_slope), (ddx, _) = splines.evaluate(self.polynomials, y)
        theta, term = np.exp(x), np.exp(log_term)
        z, gradient = solver.forward_and_gradient(theta)
        score = posterior_gradient(x, gradient * theta) * dx + ddx / dx
        squares = term * term
        w_squared = 1 + squares.sum(axis=1)
        posterior, w = log_likelihood_of(z) + log_prior_of(x), np.sqrt(w_squared)
        target = posterior + x.sum(axis=1) + np.log(w * dx.prod(axis=1))
        force = score + squares * term_slope / w_squared[:, None]
        return np.column_stack([y, force, theta, target, posterior, w, score, term, term_slope, dx])


@cache
def shipped_tuning() -> Tuning:
    with np.load(TUNING_FILE) as arrays:
        return Tuning(**arrays)


def _trajectory(
    start: Array, rng: np.random.Generator, tuning: Tuning, solver: Solver
) -> tuple[Array, Array, Array]:
    """The next state, the points that count, and their weights under π."""
    momentum = rng.standard_normal((len(start), N_THETA))
    step = rng.uniform(*_STEP_SIZES, (len(start), 1))
    leaps = leapfrog(lambda y: tuning.point(y, solver), start, momentum, step, tuning.root)
    ends, rises = zip(*islice(leaps, 1, LEAPS, 2), strict=True)
    points, chances = np.array([start, *ends]), np.nan_to_num(np.exp(-np.maximum(rises, 0)))
    leap, chain = np.nonzero(chances == 0)
    points[1 + leap, chain] = start[chain]  # A point that has diverged may hold NaN.
    shares = np.vstack([1 - chances.mean(axis=0), chances / len(chances)])
    is_accepted = rng.random(len(start)) < chances[-1]
    return np.where(is_accepted[:, None], points[-1], start), points, shares / points[..., TILT]


def stein_terms(points: Array, weight: Array, tuning: Tuning) -> Array:
    """Weighted sums of ∇·φ + φ·∇ ln π over points (chain, point), as (chain, cell, hat, neighbour).

    φ is ψₖ(yₖ) times a hat function of yₖ, and points along yⱼ for a neighbour j of cell k.
    """
    theta, first, spacing = points[..., THETA], *tuning.hats
    psi = points[..., TERM] * (1 + theta / DAMPING_FROM) ** DAMPING_POWER * weight[..., None]
    damping_slope = DAMPING_POWER * theta / (DAMPING_FROM + theta) * points[..., _STRETCH]
    psi_slope = psi * (points[..., _TERM_SLOPE] + damping_slope)
    place = (points[..., Y] - first) / spacing  # The outermost hats stay at 1 beyond their peaks.
    left = np.floor(place).clip(0, HATS - 2)
    share = (place - left).clip(0, 1)
    hat_slope = psi * (share == place - left) / spacing

    def by_hat(on_left: Array, on_right: Array) -> Array:
        table = np.zeros(psi.size * HATS)
        slots = HATS * np.arange(psi.size) + left.ravel().astype(np.intp)
        table[slots], table[slots + 1] = on_left.ravel(), on_right.ravel()
        return table.reshape(*weight.shape, -1)

    along_all = by_hat(psi * (1 - share), psi * share).swapaxes(1, 2) @ points[..., _SCORE]
    along_all = along_all.reshape(len(points), N_THETA, HATS, N_THETA)
    terms = np.take_along_axis(along_all, NEIGHBOURS[None, :, None], axis=3)
    divergence = by_hat(psi_slope * (1 - share) - hat_slope, psi_slope * share + hat_slope)
    terms[..., _ITSELF] += divergence.sum(axis=1).reshape(-1, N_THETA, HATS)
    return terms


def features(terms: Array, cell: int) -> Array:
    """The control variates for a cell: all its own terms, and its neighbours' along themselves."""
    others = terms[:, np.delete(NEIGHBOURS[cell], _ITSELF)][..., _ITSELF]
    return np.hstack([part.reshape(len(terms), -1) for part in (terms[:, cell], others)])


def blocks(
    theta: Array, n_steps: int, rng: np.random.Generator, solver: Solver, tuning: Tuning
) -> Iterator[tuple[Array, Array, Array]]:
    """For each BLOCK of trajectories: the states (step, chain), the sums, and `stein_terms`.

    The sums are those of SUMS, with no control variate subtracted yet.
    """
    state = tuning.point(tuning.to_y(np.log(theta)), solver)
    for first in range(0, n_steps, BLOCK):
        steps = []
        for _ in range(min(BLOCK, n_steps - first)):
            with np.errstate(all="ignore"):
                steps.append(_trajectory(state, rng, tuning, solver))
            state = steps[-1][0]
        states, *counted = zip(*steps, strict=True)
        points, weight = (np.concatenate(part).swapaxes(0, 1) for part in counted)
        weighted, in_tail = weight[..., None] * points[..., THETA], points[..., THETA] > TAIL
        total, mass = weighted.sum(axis=1), np.tile(weight.sum(axis=1)[:, None], N_THETA)
        visits = np.sum(np.array(states)[..., THETA] > TAIL, axis=0)
        sums = np.array([mass, total, total, weighted.sum(axis=1, where=in_tail), visits])
        # One chain at a time stays in the cache.
        terms = [stein_terms(p[None], w[None], tuning) for p, w in zip(points, weight, strict=True)]
        yield np.array(states), sums, np.concatenate(terms)


def advance(theta: Array, n_steps: int, rng: np.random.Generator, solver: Solver) -> Segment:
    """Advance one chain from each row of θ by so many trajectories.

    A state is kept as a draw with probability (the least w)/w, so that the draws follow π itself.
    """
    tuning = shipped_tuning()
    by_block = [*zip(*blocks(theta, n_steps, rng, solver, tuning), strict=True)]
    states, sums, terms = np.concatenate(by_block[0]), *(np.sum(p, 0) for p in by_block[1:])
    controls = [features(terms, k) @ tuning.weights[k] for k in range(N_THETA)]
    sums[SUMS.index("controlled_theta")] -= np.transpose(controls)
    # A B-spline is nowhere below its least coefficient.
    least = np.sqrt(1 + np.exp(2 * tuning.log_term.min(axis=1)).sum())
    is_draw = rng.random(states.shape[:2]) < least / states[..., TILT]
    evaluations = np.full(len(theta), LEAPS * n_steps + 1.0)
    return Segment(states[..., THETA], states[..., POSTERIOR], sums, evaluations, is_draw)


def mirrored_mean(values: Array) -> Array:
    """The average of each cell and its mirror image, along the last axis."""
    return (values + values[..., MIRROR]) / 2
