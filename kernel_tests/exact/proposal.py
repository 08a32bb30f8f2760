"""A proposal as a function of its normals: which drive it, its Jacobian, and its inverse."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .. import Array
from ..reasons import FailedCallError, RefusesNearbyProposals, UnsuitableMoveError
from .kernel import Kernel, Numbers, influential, is_move
from .precision import DEVIATIONS

# A normal that is moved by this changes a proposal visibly, and changes no decision.
_NUDGE = 0.01
# Normals that matter are found in groups of this size. The Jacobian then shows which are idle.
_GROUP = 8
# Differences of an affine map are exact, so they may be this wide, which makes noise count little.
_AFFINE_STEP = 0.5
# At this spacing a smooth map has fourth differences near 1e-11. Anything above that is noise.
_NOISE_STEP = 2e-3
# The variance of a fourth difference over that of its terms: 1 + 16 + 36 + 16 + 1.
_FOURTH_DIFFERENCE = 70
# Central differences of this width leave about 1e-8 of each entry. Narrower ones leave rounding.
_LEAST_STEP = 3e-4
# No state is better than a few roundings.
_LEAST_NOISE = 1e-14
# The search for a way back gives up after these. Short trajectories need about 15.
_MOST_ITERATIONS = 40
# A way back must end this near to its goal. The margin allows for what is left.
_CONVERGED = 1e-9
# A way back counts as the only one if it is found again from so many random starts.
_RESTARTS = 4
# Two ways back whose normals differ by less are one.
_SAME_NORMALS = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class Jacobian:
    normals: list[int]  # The indices of those that drive the proposal.
    matrix: Array  # ∂y/∂v, with a column for each of them.
    step: float  # The width of the differences.
    noise: float  # In each coordinate that the kernel returns: rounding, or a solver's error.

    @property
    def is_affine(self) -> bool:
        return self.step == _AFFINE_STEP

    @property
    def singular_values(self) -> Array:
        return np.asarray(np.linalg.svd(self.matrix, compute_uv=False), float)

    @property
    def log_volume(self) -> float:
        """ln |det J|, or for a block of coordinates the sum of the logs of the singular values."""
        return float(np.log(self.singular_values).sum())

    def error(self, v: Array) -> float:
        """Return the sd of |v|²/2 + ln |det J|: noise (‖v‖ ‖J⁺‖₂ + 2 ‖J⁺‖_F / step)."""
        inverse = 1 / self.singular_values
        of_the_normals = np.linalg.norm(v) * inverse.max()
        of_the_determinant = 2 * np.linalg.norm(inverse) / self.step
        return float(self.noise * (of_the_normals + of_the_determinant))

    def without_idle_normals(self) -> "Jacobian":
        is_used = abs(self.matrix).max(axis=0) > DEVIATIONS * self.noise / self.step
        normals = [int(n) for n in np.compress(is_used, self.normals)]
        return replace(self, normals=normals, matrix=self.matrix[:, is_used])


@dataclass(frozen=True, eq=False, kw_only=True)
class Way:
    """Numbers that take one state to another."""

    numbers: Numbers
    residual: float  # How far from its goal the step ends.


def driving_normals(
    kernel: Kernel, x: Array, numbers: Numbers, y: Array, known: Sequence[Jacobian]
) -> list[int]:
    """Return the normals that change y, with perhaps a few idle ones beside them."""

    def matters(at: Sequence[int]) -> bool:
        nudged = numbers.normals[[*at]] + _NUDGE * kernel.rng.standard_normal(len(at))
        return not kernel.is_same(kernel(x, numbers.with_normals(at, nudged)), y)

    kernel(x, numbers)
    drawn = kernel.normals_used(numbers)
    for guess in {tuple(jacobian.normals) for jacobian in known}:
        others = [n for n in drawn if n not in guess]
        if {*guess} <= {*drawn} and not (others and matters(others)):
            return [*guess]
    return influential(drawn, matters, finest=_GROUP)


def jacobian_of(
    kernel: Kernel,
    x: Array,
    numbers: Numbers,
    y: Array,
    normals: list[int],
    known: Sequence[Jacobian],
) -> Jacobian:
    """Take differences. A `known` Jacobian serves, scaled, if it predicts two random directions."""

    def end(direction: Array) -> Array:
        return kernel(x, numbers.with_normals(normals, numbers.normals[normals] + direction))

    def change(direction: Array) -> Array:
        moved = end(direction)
        if not is_move(x, moved):
            raise UnsuitableMoveError(RefusesNearbyProposals())
        return moved - y

    one, other = kernel.rng.standard_normal((2, len(normals)))
    noise = _noise(change, one, is_moving=abs(y - x) > kernel.tolerance)
    tolerance = 2 * DEVIATIONS * noise
    directions = _AFFINE_STEP / np.sqrt(len(normals)) * np.array([one, -one, other])
    seen = np.array([end(direction) - y for direction in directions])

    def predicts(matrix: Array) -> bool:
        return bool(abs(directions @ matrix.T - seen).max() <= 2 * tolerance)

    basis = np.eye(len(normals))
    may_be_affine = abs(seen[0] + seen[1]).max() <= tolerance
    if may_be_affine:
        for old in known:
            if not (old.is_affine and old.normals == normals):
                continue
            factors = [1.0]
            # A fitted scale enters the determinant once for each normal, so it must be exact.
            if noise < _CONVERGED / 100:
                predicted = directions @ old.matrix.T
                factors.append(float(np.vdot(predicted, seen) / np.vdot(predicted, predicted)))
            for factor in factors:
                if predicts(factor * old.matrix):
                    return replace(old, matrix=factor * old.matrix, noise=noise)
        matrix = np.transpose([change(_AFFINE_STEP * e) for e in basis]) / _AFFINE_STEP
        if predicts(matrix):
            affine = Jacobian(normals=normals, matrix=matrix, step=_AFFINE_STEP, noise=noise)
            return affine.without_idle_normals()
    step = max(_LEAST_STEP, noise ** (1 / 3))
    matrix = np.transpose([change(step * e) - change(-step * e) for e in basis]) / (2 * step)
    return Jacobian(normals=normals, matrix=matrix, step=step, noise=noise).without_idle_normals()


def _noise(
    change: Callable[[Array], Array], direction: Array, is_moving: NDArray[np.bool_]
) -> float:
    """Estimate the noise in a state from a fourth difference along one direction of the normals."""
    nothing = np.zeros(len(is_moving))
    along = [change(n * _NOISE_STEP * direction) if n else nothing for n in range(-2, 3)]
    fourth = np.diff(along, 4, axis=0)[0, is_moving]
    return max(_LEAST_NOISE, float(np.sqrt(np.mean(fourth**2) / _FOURTH_DIFFERENCE)))


def way_to(kernel: Kernel, x: Array, numbers: Numbers, goal: Array, guide: Jacobian) -> Way | None:
    """Find normals that take x to the goal, by Broyden's method from those given."""
    at = guide.normals
    matrix = guide.matrix.copy()
    near_enough = max(_CONVERGED, DEVIATIONS * guide.noise)
    best = Way(numbers=numbers, residual=np.inf)

    def tried(v: Array) -> Array:
        try:
            return kernel(x, numbers.with_normals(at, v))
        except FailedCallError:  # It ends the search, and is no part of what is found.
            return x

    v = numbers.normals[at]
    y = tried(v)
    for _ in range(_MOST_ITERATIONS):
        if not is_move(x, y):
            break
        residual = float(abs(goal - y).max())
        if residual >= best.residual / 2 and best.residual < near_enough:
            break  # It has come down to the kernel's own noise.
        if residual < best.residual:
            best = Way(numbers=numbers.with_normals(at, v), residual=residual)
        step = np.linalg.lstsq(matrix, goal - y)[0]
        if residual < _LEAST_NOISE or not step.any():
            break
        step /= max(1, abs(step).max() / DEVIATIONS)
        before = y
        v = v + step
        y = tried(v)
        matrix += np.outer(y - before - matrix @ step, step) / (step @ step)
    return best if best.residual < near_enough else None


def is_only_way(
    kernel: Kernel, x: Array, numbers: Numbers, goal: Array, jacobian: Jacobian
) -> bool:
    """Tell whether random starts all lead to these normals. A long trajectory has several ways."""
    at = jacobian.normals
    for _ in range(_RESTARTS):
        start = numbers.with_normals(at, kernel.rng.standard_normal(len(at)))
        way = way_to(kernel, x, start, goal, jacobian)
        if not way or abs(way.numbers.normals - numbers.normals).max() > _SAME_NORMALS:
            return False
    return True
