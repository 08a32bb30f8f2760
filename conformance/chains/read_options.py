"""Holds what the user says about saved draws, and the errors of reading them."""

import contextlib
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ..options import two_readings

AXES = ("chain", "walker", "draw", "theta")
# A larger count is refused. A million cores would take a year for it, and far larger ones overflow.
MOST_EVALUATIONS = 1e18
_COUNTS = "evaluations", "warm_up_evaluations", "thin", "walkers", "burn_in"
_ONLY_FOR_DRAWS = (
    "log_theta",
    "burn_in",
    "thin",
    "weights",
    "walkers",
    "particles",
    "replicates",
    "unadjusted",
)


class ChainError(ValueError):
    """The draws cannot be read. `row` counts within the rows that were last added."""

    def __init__(self, message: str, row: int | None = None) -> None:
        super().__init__(message)
        self.row = row


class NoDrawsError(ChainError):
    """The file holds something else, such as a log. In a folder it is passed over."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The options of `poisson64 chains`, under their own names. None is not given."""

    log_theta: bool = False  # The values are ln θ.
    burn_in: int | None = None  # The rows to drop from each chain.
    thin: int | None = None  # The steps behind each row, of one evaluation each.
    evaluations: float | None = None  # The whole cost of a run, in solves on mesh 32.
    axes: tuple[str, ...] | None = None  # For each axis, one of AXES or a name for `select`.
    variable: str | None = None  # The name of the draws.
    weights: str | None = None  # The name of their weights.
    walkers: int | None = None  # The draws are one ensemble of so many.
    particles: bool = False  # The rows have no order.
    chains_by: str | None = None  # The name of what tells the chains apart.
    ignore: tuple[str, ...] = ()  # Names of columns, variables and files to pass over.
    columns: range | None = None  # Those of the cells, counted from 0.
    select: tuple[tuple[str, str], ...] = ()  # Names, and the value that each must have.
    estimates: bool = False  # Each row is an estimate of the 64 means of θ.
    warm_up_evaluations: float | None = None  # The part of the cost before the first saved row.
    log_evidence: tuple[float, ...] = ()  # The run's own estimates of ln Z.
    replicates: bool = False  # Each file is a run of its own.
    unadjusted: bool = False  # The method has no step that accepts or rejects, and so has a bias.
    comes_tuned: bool = False  # It was tuned for this posterior, at a cost that is not counted.

    def __post_init__(self) -> None:
        for name in _COUNTS:
            if (getattr(self, name) or 0) > MOST_EVALUATIONS:
                raise ChainError(f"{flag_of(name)} is past the limit of {MOST_EVALUATIONS:g}")
        if self.particles and (self.walkers or self.burn_in):
            raise ChainError(
                "--particles have no order, so neither --walkers nor --burn-in applies"
            )
        for name in _ONLY_FOR_DRAWS:
            if self.estimates and getattr(self, name):
                raise ChainError(
                    f"--estimates are independent means of θ itself, so {flag_of(name)} does not "
                    "apply"
                )
        if self.evaluations and (self.warm_up_evaluations or 0) >= self.evaluations:
            raise ChainError("--warm-up-evaluations is a part of --evaluations, so it must be less")
        for axis in self.axes or ():
            if axis not in AXES and axis not in dict(self.select):
                raise ChainError(
                    f"--axes names {axis!r}, which is none of {', '.join(AXES)}. Say which of its "
                    f"entries to judge, as with --select {axis}=0"
                )


def flag_of(name: str) -> str:
    """Return the option of the command that sets this field of ReadOptions."""
    return f"--{name.replace('_', '-')}"


def parse_axes(text: str) -> tuple[str, ...]:
    """Return the axes in order. Any other name than those of AXES is for --select."""
    axes = tuple(axis.strip() for axis in text.split(","))
    chains, walkers, draws, thetas = (axes.count(name) for name in AXES)
    if not all(map(str.isidentifier, axes)) or chains + walkers > 1 or draws != 1 or not thetas:
        raise ChainError(f"expected an order such as chain,draw,theta, not {text!r}")
    return axes


def parse_columns(text: str) -> range:
    first, _, last = (part.strip() for part in text.partition(":"))
    if not (first.isdecimal() and last.isdecimal() and int(last) - 63 == int(first) > 0):
        raise ChainError(f"expected 64 columns, counted from 1, such as 3:66, not {text!r}")
    return range(int(first) - 1, int(last))


def parse_selection(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.rpartition("="))
    if not (name and value):
        raise ChainError(f"expected NAME=VALUE, such as beta=1, not {text!r}")
    return name, value


def parse_evaluations(given: str | Mapping[int, float]) -> float:
    """Return solves on mesh 32, from counts by mesh: "1500,16:20000" or {32: 1500, 16: 20000}."""
    try:
        if isinstance(given, str):
            for count in re.findall(r"(?<![\d.])\d+[.,]\d+(?![\d:.eE])", given):
                if question := two_readings(count):
                    raise ChainError(f"{question}, without thousands separators")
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
    except (ValueError, TypeError, OverflowError):
        pass
    raise ChainError(
        f"expected a whole number, or counts by mesh as in 1500,16:20000, not {given!r}"
    )


def parse_warm_up(given: str | Mapping[int, float]) -> float:
    return 0.0 if given in ("0", "0.0") else parse_evaluations(given)


def parse_log_evidence(given: Any) -> float:
    with contextlib.suppress(ValueError, TypeError):
        value = float(str(given).replace("\N{MINUS SIGN}", "-"))
        if abs(value) <= MOST_EVALUATIONS:
            return value
    raise ChainError(f"expected a finite number such as -200.5, not {given!r}")


def parsed_options(given: Mapping[str, Any]) -> ReadOptions:
    """Return the options from values as the command line has them, where None is not given."""
    parsers: dict[str, Callable[[Any], Any]] = {
        "axes": parse_axes,
        "evaluations": parse_evaluations,
        "warm_up_evaluations": parse_warm_up,
        "log_evidence": lambda values: tuple(map(parse_log_evidence, values)),
        "ignore": tuple,
        "columns": parse_columns,
        "select": lambda texts: tuple(map(parse_selection, texts)),
    }
    values = {name: value for name, value in given.items() if value is not None}
    return ReadOptions(**values | {n: parsers[n](values[n]) for n in parsers.keys() & values})
