"""Each law as a function of standard normals v or of uniforms u, in NumPy's arrays.

A law takes the library's own answer, and returns one of the same type and shape with its values.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

# An integer of a wider range is taken for a seed, and keeps the library's value. Far above this,
# a uniform of nine digits, or in float32, could not give each integer the same probability.
FEW_CHOICES = 4096

_whole = np.frompyfunc(int, 1, 1)  # Python's integers, which neither round nor overflow.


class Numbers(Protocol):
    """Where a law gets its numbers."""

    def normals(self, shape: tuple[int, ...]) -> Any: ...

    def uniforms(self, shape: tuple[int, ...]) -> Any: ...

    def note_seeds(self, integers: Any) -> None: ...


Law = Callable[[Any, Numbers], Any]


def _filled(answer: Any, values: Any) -> Any:
    """An array is filled in place, since it may be the caller's `out`."""
    if not isinstance(answer, np.ndarray):
        return type(answer)(values)
    answer[...] = values
    return answer


def _of_normals(function: Callable[..., Any], *parameters: Any) -> Law:
    def law(answer: Any, numbers: Numbers) -> Any:
        v = numbers.normals(np.shape(answer))
        return _filled(answer, function(v, *(np.asarray(p, float) for p in parameters)))

    return law


def _of_uniforms(function: Callable[..., Any], *parameters: Any) -> Law:
    def law(answer: Any, numbers: Numbers) -> Any:
        u = numbers.uniforms(np.shape(answer))
        return _filled(answer, function(u, *(np.asarray(p, float) for p in parameters)))

    return law


def normal(mean: Any = 0.0, sd: Any = 1.0) -> Law:
    return _of_normals(lambda v, mean, sd: mean + sd * v, mean, sd)


def lognormal(mean: Any, sd: Any) -> Law:
    return _of_normals(lambda v, mean, sd: np.exp(mean + sd * v), mean, sd)


def standard_uniform(dtype: Any = np.float64) -> Law:
    """It stays below 1 in that precision."""
    return _of_uniforms(lambda u: np.minimum(u, 1 - np.finfo(dtype).epsneg))


def uniform(low: Any, high: Any) -> Law:
    return _of_uniforms(lambda u, low, high: low + (high - low) * u, low, high)


def exponential(scale: Any = 1.0) -> Law:
    return _of_uniforms(lambda u, scale: scale * -np.log(u), scale)


def logistic(centre: Any, scale: Any) -> Law:
    return _of_uniforms(lambda u, m, s: m + s * np.log(u / (1 - u)), centre, scale)


def gumbel(mode: Any, scale: Any) -> Law:
    return _of_uniforms(lambda u, m, s: m - s * np.log(-np.log(u)), mode, scale)


def coin(p: Any) -> Law:
    return _of_uniforms(np.less, p)


def integers(low: Any, high: Any, endpoint: bool = False) -> Law:
    """From `low` up to `high`, or from 0 up to `low` if `high` is None."""

    def law(answer: Any, numbers: Numbers) -> Any:
        bounds = (0, low) if high is None else (low, high)
        first, last = (_whole(np.array(bound, object)) for bound in bounds)
        choices = last - first + bool(endpoint)
        if np.any(choices > FEW_CHOICES):
            numbers.note_seeds(answer)
            return answer
        steps = np.asarray(choices, float) * numbers.uniforms(np.shape(answer))
        return _filled(answer, first + _whole(steps))

    return law


def order(length: int, count: int, numbers: Numbers) -> Any:
    """Return the first so many of a random order, by the shuffle of Fisher and Yates."""
    places = np.arange(length)
    for n, u in enumerate(numbers.uniforms((count,))):
        other = n + int((length - n) * u)
        places[n], places[other] = places[other], places[n]
    return places[:count]


def without_replacement(population: Any) -> Law:
    """From a flat sequence, or from `range(population)`."""

    def law(answer: Any, numbers: Numbers) -> Any:
        members = np.asarray(population) if np.ndim(population) else np.arange(population)
        is_one = not isinstance(answer, np.ndarray)
        chosen = members[order(len(members), 1 if is_one else answer.size, numbers)]
        if is_one:
            return chosen[0] if np.ndim(population) else type(answer)(chosen[0])
        return _filled(answer, chosen.reshape(answer.shape))

    return law
