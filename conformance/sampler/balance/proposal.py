"""A proposal as a function of its normals: which drive it, its Jacobian, and its inverse."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from poisson64.fixtures import Array

from ..exactness import DEVIATIONS
from .kernel import FailedCallError, Kernel, Numbers, UnsuitableMoveError, influential, is_move

NUDGE = 0.01  # Judgement: of a normal. It moves a proposal visibly, and changes no decision.
_AFFINE_STEP = 0.5  # Judgement: differences of an affine map are exact, so they may be wide.
_NOISE_STEP = 2e-3  # Derived: a smooth map has fourth differences near 1e-11 at this spacing.
_LEAST_STEP = 3e-4  # Derived: central differences then leave about 1e-8 of each entry.
_LEAST_NOISE = 1e-14  # Derived: a few roundings of ln θ.
_MOST_ITERATIONS = 40  # Judgement: short trajectories need about 15.
_CONVERGED = 1e-9  # Judgement: in ln θ. The margin allows for whatever residual is left.
_RESTARTS = 4  # Judgement: random starts from which a way back must be found again.
_SAME_NORMALS = 1e-3  # Judgement: two ways back that differ by less are one.


@dataclass(frozen=True, eq=False)
class Jacobian:
    normals: list[int]  # Those that drive the proposal.
    matrix: Array  # ∂y/∂v, with a column for each of them.
    step: float  # Of the differences.
    noise: float  # In each ln θ that the port returns: rounding, or a solver's error.

    @property
    def is_affine(self) -> bool:
        return self.step == _AFFINE_STEP

    @property
    def singular_values(self) -> Array:
        return np.asarray(np.linalg.svd(self.matrix, compute_uv=False), float)

    @property
    def log_volume(self) -> float:
        """ln |det J|, or for a block of cells the sum of the logs of the singular values."""
        return float(np.log(self.singular_values).sum())

    def error(self, v: Array) -> float:
        """A standard deviation of |v|²/2 + ln |det J|: noise (‖v‖ ‖J⁺‖₂ + 2 ‖J⁺‖_F / step)."""
        inverse = 1 / self.singular_values
        return float(
            self.noise
            * (np.linalg.norm(v) * inverse.max() + 2 * np.linalg.norm(inverse) / self.step)
        )


def driving_normals(
    kernel: Kernel, x: Array, numbers: Numbers, y: Array, known: Sequence[Jacobian]
) -> list[int]:
    """The normals that change y, with perhaps a few idle ones beside them."""

    def matters(at: Sequence[int]) -> bool:
        nudged = numbers.normals[[*at]] + NUDGE * kernel.rng.standard_normal(len(at))
        return not kernel.is_same(kernel(x, numbers.with_normals(at, nudged)), y)

    kernel(x, numbers)
    every = kernel.used(numbers)[0]
    for guess in {tuple(jacobian.normals) for jacobian in known}:
        others = [n for n in every if n not in guess]
        if {*guess} <= {*every} and not (others and matters(others)):
            return [*guess]
    return influential(every, matters, finest=8)


def jacobian_of(
    kernel: Kernel,
    x: Array,
    numbers: Numbers,
    y: Array,
    normals: list[int],
    known: Sequence[Jacobian],
) -> Jacobian:
    """By differences. One that is `known` serves, scaled, if it predicts two random directions."""

    def change(direction: Array) -> Array:
        moved = kernel(x, numbers.with_normals(normals, numbers.normals[normals] + direction))
        if not is_move(x, moved):
            raise UnsuitableMoveError("proposals near an accepted one are refused")
        return moved - y

    one, other = kernel.rng.standard_normal((2, len(normals)))
    along = [change(n * _NOISE_STEP * one) if n else 0 * y for n in range(-2, 3)]
    moving = abs(y - x) > kernel.tolerance
    fourth = np.diff(along, 4, axis=0)[0, moving]
    noise = max(_LEAST_NOISE, float(np.sqrt(np.mean(fourth**2) / 70)))  # 70 = 1 + 16 + 36 + 16 + 1.
    tolerance = 2 * DEVIATIONS * noise

    tests = _AFFINE_STEP / np.sqrt(len(normals)) * np.array([one, -one, other])
    seen = np.array(
        [kernel(x, numbers.with_normals(normals, numbers.normals[normals] + d)) - y for d in tests]
    )

    def predicts(matrix: Array) -> bool:
        return bool(abs(tests @ matrix.T - seen).max() <= 2 * tolerance)

    basis = np.eye(len(normals))
    if abs(seen[0] + seen[1]).max() <= tolerance:
        for old in (old for old in known if old.is_affine and old.normals == normals):
            predicted = tests @ old.matrix.T
            scale = float(np.vdot(predicted, seen) / np.vdot(predicted, predicted))
            # A fitted scale enters the determinant once for each normal, so it must be exact.
            for factor in (1.0, scale) if noise < _CONVERGED / 100 else (1.0,):
                if predicts(factor * old.matrix):
                    return Jacobian(normals, factor * old.matrix, _AFFINE_STEP, noise)
        matrix = np.transpose([change(_AFFINE_STEP * e) for e in basis]) / _AFFINE_STEP
        if predicts(matrix):
            return _without_idle(normals, matrix, _AFFINE_STEP, noise)
    step = max(_LEAST_STEP, noise ** (1 / 3))
    matrix = np.transpose([change(step * e) - change(-step * e) for e in basis]) / (2 * step)
    return _without_idle(normals, matrix, step, noise)


def _without_idle(normals: list[int], matrix: Array, step: float, noise: float) -> Jacobian:
    is_used = abs(matrix).max(axis=0) > DEVIATIONS * noise / step
    return Jacobian(
        [int(n) for n in np.compress(is_used, normals)], matrix[:, is_used], step, noise
    )


def normals_leading_to(
    kernel: Kernel, x: Array, numbers: Numbers, goal: Array, guide: Jacobian
) -> tuple[Numbers, float] | None:
    """Numbers that take x to the goal, and the residual, by Broyden's method from those given."""
    at, matrix = guide.normals, guide.matrix.copy()
    best: tuple[Numbers, float] = numbers, np.inf

    def tried(v: Array) -> Array:
        try:
            return kernel(x, numbers.with_normals(at, v))
        except FailedCallError:  # It ends the search, and is no part of what is found.
            return x

    y = tried(v := numbers.normals[at])
    for _ in range(_MOST_ITERATIONS):
        if not is_move(x, y):
            break
        residual = float(abs(goal - y).max())
        if residual >= best[1] / 2 and best[1] < max(_CONVERGED, DEVIATIONS * guide.noise):
            break  # It has come down to the port's own noise.
        best = min(best, (numbers.with_normals(at, v), residual), key=lambda pair: pair[1])
        step = np.linalg.lstsq(matrix, goal - y)[0]
        if residual < _LEAST_NOISE or not step.any():
            break
        step /= max(1, abs(step).max() / DEVIATIONS)
        v, before, y = v + step, y, tried(v + step)
        matrix += np.outer(y - before - matrix @ step, step) / (step @ step)
    return best if best[1] < max(_CONVERGED, DEVIATIONS * guide.noise) else None


def is_only_way(
    kernel: Kernel, x: Array, numbers: Numbers, goal: Array, jacobian: Jacobian
) -> bool:
    """Whether random starts all lead to these normals. A long trajectory has several branches."""
    at = jacobian.normals
    for _ in range(_RESTARTS):
        start = numbers.with_normals(at, kernel.rng.standard_normal(len(at)))
        found = normals_leading_to(kernel, x, start, goal, jacobian)
        if not found or abs(found[0].normals - numbers.normals).max() > _SAME_NORMALS:
            return False
    return True
