"""Models that people build by mistake."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.plain import plain_solver
from poisson64.reference_impl.problem import MESH, N_Z

from ...results import Finding
from ..square import DIAGONAL, Symmetry
from .clues import matching

TAKES_LOGS = Finding.of("takes-log-theta")
_TAKES_THETA = Finding.of(
    "takes-theta",
    'the input is read as θ, but parameterization = "log_theta" makes it ln θ.',
    'exponentiate the input, or declare parameterization = "theta".',
)
_LOG_OF_THETA = Finding.of("takes-theta")
_SAME_FACTOR = 1e-3  # Judgement: a fitted factor this near a well-known one is that one.
# Judgement: beyond these, the rounding in a port's own solver hides what it has misread.
_LARGEST_CONTRAST, _LARGEST_THETA = 1e5, 1e9


@dataclass(frozen=True)
class Variant:
    faults: tuple[Finding, ...] = ()
    read: Callable[[Array], Array] | None = None  # The coefficient that the port makes of θ.
    mesh: int = MESH

    def coefficient(self, thetas: Array) -> Array:
        """NaN in rows where a misread θ would be too wild to predict."""
        if self.read is None:
            return thetas
        with np.errstate(all="ignore"):
            read = self.read(thetas)
            low, high = read.min(axis=1, keepdims=True), read.max(axis=1, keepdims=True)
            return np.where(
                (low > 0) & (high < _LARGEST_CONTRAST * low) & (high < _LARGEST_THETA), read, np.nan
            )

    def forward(self, thetas: Array) -> Array:
        coefficient = self.coefficient(thetas)
        z, usable = np.full((len(thetas), N_Z), np.nan), np.isfinite(coefficient[:, 0])
        z[usable] = plain_solver(self.mesh).forward(coefficient[usable])
        return z


def misreadings(in_logs: bool) -> Iterator[Variant]:
    yield Variant((_TAKES_THETA if in_logs else _LOG_OF_THETA,), np.log)
    yield Variant((TAKES_LOGS,), np.exp)
    inverse = Finding.of("inverse")
    yield Variant((inverse,), np.reciprocal)


def meshes() -> Iterator[Variant]:
    for mesh in (8, 16, 64, 128):
        cause = f"the mesh is {mesh}×{mesh}, not 32×32."
        yield Variant((Finding.of("mesh", cause),), mesh=mesh)


def reordered(motion: Symmetry, declared_x_fastest: bool = False) -> Finding:
    if motion is DIAGONAL and declared_x_fastest:
        cause = 'z is transposed: it has y fastest, but z_order = "x_fastest" is declared.'
        return Finding.of("order", cause, "drop that declaration.")
    if motion is DIAGONAL:
        return Finding.of(
            "order",
            "z is transposed (or θ is, which looks the same).",
            'let y run fastest in z and x in θ, or declare z_order = "x_fastest" in INFO '
            "(or --impl-option z_order=x_fastest).",
        )
    return Finding.of("order", f"z or θ is reordered: {motion.words}.")


def scaled(factor: float) -> Finding:
    if abs(factor + 1) < _SAME_FACTOR:
        return Finding.of("sign-forward")
    known = {0.1: "f = 1", 1024: "a missing h²", 1 / 1024: "an extra h²", 102.4: "f = 1 without h²"}
    return Finding.of(
        "scale", f"z is off by the constant factor {factor:.10g}{hint(factor, known)}."
    )


def hint(value: float, known: dict[float, str]) -> str:
    """What a well-known wrong value points to."""
    return "".join(
        f", as from {why}" for v, why in known.items() if abs(value / v - 1) < _SAME_FACTOR
    )


def confirmed(faults: list[Finding], remainder: float) -> list[Finding]:
    """The faults, the last of them with the proof."""
    return faults[:-1] + [replace(f, cause=f"{f.cause} {matching(remainder)}") for f in faults[-1:]]
