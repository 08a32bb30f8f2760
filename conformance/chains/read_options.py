"""What the user says about saved draws, and the errors of reading them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

AXES = ("chain", "walker", "draw", "theta")


class ChainError(ValueError):
    """Chains that cannot be read. `row` counts within the rows last added."""

    def __init__(self, message: str, row: int | None = None) -> None:
        super().__init__(message)
        self.row = row


class NoDrawsError(ChainError):
    """The file holds something else, such as a log. In a folder it is passed over."""


@dataclass(frozen=True)
class ReadOptions:
    log_theta: bool = False
    burn_in: int | None = None
    thin: int | None = None
    evaluations: float | None = None
    axes: tuple[str, ...] | None = None
    variable: str | None = None
    weights: str | None = None
    walkers: int | None = None
    particles: bool = False
    chains_by: str | None = None
    ignore: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.particles and (self.walkers or self.burn_in):
            raise ChainError(
                "--particles have no order, so neither --walkers nor --burn-in applies"
            )


def parse_axes(text: str) -> tuple[str, ...]:
    axes = tuple(axis.strip() for axis in text.split(","))
    chains, walkers, draws, thetas = counts = [axes.count(name) for name in AXES]
    if sum(counts) < len(axes) or chains + walkers > 1 or draws != 1 or not thetas:
        raise ChainError(f"expected an order such as chain,draw,theta, not {text!r}")
    return axes


def parse_evaluations(given: str | Mapping[int, float]) -> float:
    """Solves on mesh 32, from a count for each mesh: "1500,16:20000" or {32: 1500, 16: 20000}."""
    try:
        if isinstance(given, str):
            parts = [part.rpartition(":") for part in given.split(",")]
            counts = [(int(mesh) if colon else 32, float(n)) for mesh, colon, n in parts]
            if len({mesh for mesh, _ in counts}) < len(counts):
                raise ChainError(
                    f"{given!r} names a mesh twice. Write numbers without thousands separators"
                )
        else:
            counts = [(int(mesh), float(n)) for mesh, n in given.items()]
        if counts and all(mesh >= 1 and 1 <= n < math.inf and n % 1 == 0 for mesh, n in counts):
            return sum(n * (mesh / 32) ** 2 for mesh, n in counts)
    except ChainError:
        raise
    except (ValueError, TypeError):
        pass
    raise ChainError(
        f"expected a whole number, or counts by mesh as in 1500,16:20000, not {given!r}"
    )
