"""Which acceptance rule a port follows, once the shape of its density is known.

Each seed's probes confine its ln u to an interval. A rule says how likely that interval is, so
known faults can be weighed against each other, and against rules that are not Metropolis's at all.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from poisson64.fixtures import Array

from ...posterior.faults import NO_PRIOR, Fault, hastings, prior_power, tempered
from ..densities import Density, Rule
from .record import Probe

_SIZES = np.geomspace(0.001, 4, 200)
_EITHER_WAY = np.r_[-_SIZES, _SIZES]
_FAULT = 2.0  # Judgement: how much less likely each fault is beforehand, as a log.


@dataclass(frozen=True)
class Intervals:
    """For each seed, the change in the density at its probes."""

    rejected: Array  # The largest, or -inf.
    accepted: Array  # The smallest.
    shown: Array  # At the move that showed ξ, without which the seed would not be here.
    total: Array  # Σξ.


def interval(probes: Sequence[Probe], density: Density, margin: float) -> tuple[float, ...]:
    """One row of `Intervals`, from the probes of a seed at the base where it was first seen."""
    shown = probes[0]
    ratio_curve = density.ratio_curve(shown.base, shown.xi)
    changes = [(ratio_curve(p.s), p.accepted) for p in probes if p.base is shown.base]
    rejected = max((change for change, accepted in changes if not accepted), default=-np.inf)
    accepted = min(change for change, accepted in changes if accepted)
    return rejected - margin, accepted + margin, changes[0][0] + margin, float(shown.xi.sum())


def _metropolis(ratio: Array) -> Array:
    return np.asarray(np.exp(np.minimum(ratio, 0)))


def _log_likelihoods(
    seen: Intervals, scale: Array, power: Array, chance: Callable[[Array], Array] = _metropolis
) -> Array:
    """For each rule: accept with `chance` of scale · change + power · Σξ.

    A seed whose u lies between two probes has the likelihood (chance at the accepted one - chance
    at the rejected one) / (chance at the move that showed it).
    """
    low, high, given = (
        chance(scale[:, None] * change + power[:, None] * seen.total)
        for change in (seen.rejected, seen.accepted, seen.shown)
    )
    return np.asarray(np.log(np.maximum((high - low) / (given + 1e-300), 1e-15)).sum(axis=1))


@dataclass(frozen=True)
class Hypothesis:
    faults: tuple[Fault, ...] | None  # None for a rule that is not Metropolis's.
    weight: float  # The log of how likely it is, up to a constant.
    scale: float = 1.0
    power: float = 1.0

    def rule(self, density: Density) -> Rule:
        return Rule(density, self.scale, self.power)


def _family(
    seen: Intervals,
    scales: ArrayLike,
    powers: ArrayLike,
    describe: Callable[[float, float], list[Fault]],
) -> Hypothesis:
    scale, power = (np.array(v, ndmin=1, dtype=float) for v in np.broadcast_arrays(scales, powers))
    values = _log_likelihoods(seen, scale, power)
    best = float(scale[values.argmax()]), float(power[values.argmax()])
    faults = describe(*best)
    weight = special.logsumexp(values) - np.log(len(values)) - _FAULT * len(faults)
    return Hypothesis(tuple(faults), float(weight), *best)


def _metropolis_rules(seen: Intervals, prior: float) -> Iterator[Hypothesis]:
    """`prior` is the weight of the prior in the density, where the likelihood's is 1."""

    def of_density(scale: float) -> list[Fault]:
        if prior == 1:
            return [] if scale == 1 else [tempered("the whole density", scale)]
        return [prior_power(prior) if scale == 1 else tempered("the likelihood", scale)]

    def apart(scale: float, power: float) -> list[Fault]:
        return of_density(scale) + ([] if power == 1 else [hastings(power)])

    for scale in {1.0, 1 / prior} if prior > NO_PRIOR else {1.0}:
        for powers in (1, 0, -1, 2, 1 + _EITHER_WAY):
            yield _family(seen, scale, powers, apart)
    if prior == 1:
        scales = np.exp(_EITHER_WAY * 0.8)
        for both in (scales, np.log(10), 1 / np.log(10)):
            yield _family(seen, both, both, lambda scale, _: of_density(scale))
        for power in (1, 0):
            yield _family(seen, scales, power, apart)
    else:  # Another width about the mean of 4 in ln θ.
        yield _family(seen, 1, prior, lambda scale, _: of_density(scale))


def _other_rules(seen: Intervals, prior: float) -> Iterator[Hypothesis]:
    def weigh(scale: Array, power: Array, chance: Callable[[Array], Array]) -> Hypothesis:
        values = _log_likelihoods(seen, scale, power, chance)
        return Hypothesis(
            None,
            float(special.logsumexp(values) - np.log(len(values)) - _FAULT * (2 + (prior != 1))),
        )

    shifts, one = _EITHER_WAY[::2, None], np.ones(len(_EITHER_WAY) // 2)
    yield weigh(one, one, lambda ratio: _metropolis(ratio + shifts))
    yield weigh(one, one, lambda ratio: _metropolis(ratio) * np.exp(-abs(shifts)))
    size = abs(seen.total)  # A factor that depends on Σξ in another way.
    yield weigh(one, one, lambda ratio: _metropolis(ratio + shifts * size))
    yield weigh(np.ones(2), np.zeros(2), lambda ratio: _metropolis(ratio + np.outer([-1, 1], size)))
    yield weigh(np.ones(2), np.arange(2.0), special.expit)  # Barker's.
    # A uniform from a part of (0, 1), or from more than that.
    ends = product(np.linspace(-0.5, 0.9, 29).round(2), [0.3, 0.5, 0.7, 0.9, 1, 1.1, 1.5, 2])
    low, high = np.transpose([(a, b) for a, b in ends if a < b and (a, b) != (0, 1)])[..., None]
    one = np.ones(len(low))
    yield weigh(one, one, lambda r: np.clip((np.exp(np.minimum(r, 9)) - low) / (high - low), 0, 1))
    # Any other law of the threshold, such as a constant, and any noise on top of a right one.
    grid = np.meshgrid(np.linspace(-3, 1, 17), np.geomspace(0.02, 100, 12), [-1, 0, 1, 2])
    mean, sd, power = (values.ravel() for values in grid)
    yield weigh(
        np.ones(len(mean)), power, lambda r: special.ndtr((r - mean[:, None]) / sd[:, None])
    )
    slight = np.geomspace(0.003, 0.3, 12)[:, None]
    yield weigh(np.ones(12), np.ones(12), lambda ratio: _noisy_metropolis(ratio, slight))
    grid = np.meshgrid(np.geomspace(0.4, 3, 6), [-1, 0, 1, 2], [1, 1 / max(prior, NO_PRIOR)])
    noise, power, scale = (values.ravel() for values in grid)
    yield weigh(scale, power, lambda ratio: _noisy_metropolis(ratio, noise[:, None]))


def _noisy_metropolis(ratio: Array, sd: Array) -> Array:
    """E min(1, exp(r + sd ε)) = Φ(r/sd) + exp(r + sd²/2) Φ(-r/sd - sd), for a standard normal ε."""
    tail = ratio + sd**2 / 2 + special.log_ndtr(-np.maximum(ratio, -1e6) / sd - sd)
    return np.asarray(special.ndtr(ratio / sd) + np.exp(tail))


def weigh_rules(rows: Sequence[tuple[float, ...]], prior: float = 1.0) -> list[Hypothesis]:
    """All hypotheses, the likeliest first."""
    seen = Intervals(*np.reshape(rows, (-1, 4)).T)
    found = [*_metropolis_rules(seen, prior), *_other_rules(seen, prior)]
    return sorted(found, key=lambda hypothesis: -hypothesis.weight)


def chance_of(hypotheses: list[Hypothesis], holds: Callable[[Hypothesis], bool]) -> float:
    chances = special.softmax([hypothesis.weight for hypothesis in hypotheses])
    return float(sum(p for p, h in zip(chances, hypotheses, strict=True) if holds(h)))
