"""What a program may ask of its target, and the answers. `docs/protocols.md` specifies both."""

import reprlib
from typing import Any

import numpy as np

from poisson64.fixtures import Array

from .connection import PortError

NAMES = (
    "value",
    "value_and_grad",
    "log_prior",
    "log_likelihood",
    "forward",
    "residual",
    "jacobian",
    "hvp",
)
# The benchmark has two coarser levels. Without a bound, a stray integer would take all memory.
_COARSEST = 10


class BadQuestionError(PortError):
    def __init__(self, why: str) -> None:
        super().__init__(f"a bad question: {why}")


def result_of(question: dict[str, Any], target: Any) -> object:
    """Evaluate the target as a Python sampler would, so that the same is counted and raised."""
    name, level = question["ask"], question.get("level", 0)
    if name not in NAMES:
        raise BadQuestionError(f'"ask" is {reprlib.repr(name)}; the names are {", ".join(NAMES)}')
    if level != 0:
        target = _coarser(target, level)
    x = _points(question, "x", target.dim)
    if name == "value":
        return target(x)
    if name != "hvp":
        return getattr(target, name)(x)
    if (v := _points(question, "v", target.dim)).shape != x.shape:
        raise BadQuestionError(f'"v" has the shape {v.shape}, but "x" has {x.shape}')
    return target.hvp(x, v)


def _coarser(target: Any, level: Any) -> Any:
    if level not in range(_COARSEST + 1):
        raise BadQuestionError(
            f'"level" is {reprlib.repr(level)}, and not a whole number from 0 to {_COARSEST}'
        )
    for _ in range(int(level)):
        target = target.coarser()
    return target


def _points(question: dict[str, Any], key: str, dim: int) -> Array:
    """NumPy reads the text "-inf", and takes null, which some libraries write, for NaN."""
    given = question.get(key)
    try:
        points = np.array(given, float)
        if 0 < points.ndim <= 2 and points.shape[-1] == dim:
            return points
        what = f"has the shape {points.shape}" if points.ndim else f"is {reprlib.repr(given)}"
    except (TypeError, ValueError, OverflowError):
        what = f"is {reprlib.repr(given)}"
    what = what if key in question else "is missing"
    raise BadQuestionError(f'"{key}" {what}; it must be {dim} numbers, or a list of such lists')
