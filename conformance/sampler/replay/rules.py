"""Acceptance rules are weighed against each other, once the shape of the port's density is known.

Each seed's probes confine its ln u to an interval. A rule says how likely that interval is, so
known faults can be weighed against each other, and against rules that are not Metropolis's at all.

The grids below are the priors of those alternatives. They set only the power: whatever they are,
the Bayes factor against the right rule is an e-value. A coarser or narrower grid misses faults
between or beyond its points. A finer one takes longer, and a wider one needs more seeds.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from poisson64.fixtures import Array

from ...posterior.faults import NO_PRIOR, Fault, hastings, prior_power, tempered
from ..densities import Density, Rule
from .probes import Probe, Replay

# Each fault makes a rule less likely beforehand by the factor exp(-this). With less, two faults
# are named where one would do. With more, a second fault takes more seeds to name.
_COST_OF_A_FAULT = 2.0
# A rule that is not Metropolis's costs as much as so many faults. With fewer, such rules, which
# fit nearly anything, would keep known faults from being named.
_COST_OF_ANOTHER_RULE = 2
# No seed is less likely than this under any rule. At zero, one odd seed would rule them all out.
_LEAST_LIKELIHOOD = 1e-15
# Added to a probability before dividing by it, so that an underflow gives no NaN.
_TINY = 1e-300
# Log ratios are cut off here before exp, where every chance is 1 anyway, so that none overflows.
_HIGHEST_RATIO = 9
# A log ratio of -inf is raised to this, where every chance is 0 anyway, so that no NaN arises.
_LOWEST_RATIO = -1e6

_SIZES = np.geomspace(0.001, 4, 200)  # Of a fault whose size is unknown.
_ERRORS = np.r_[-_SIZES, _SIZES]  # The same, in either direction.
_TEMPERATURES = np.exp(_ERRORS * 0.8)  # Scales of the density, from 1/25 to 25.
_SHIFTS = _ERRORS[::2, None]  # Of the log ratio, as a column.
_WHOLE_POWERS = [-1, 0, 1, 2]  # The Hastings factor is inverted, missing, right or counted twice.
_LOWER_ENDS = np.linspace(-0.5, 0.9, 29).round(2)  # Of a uniform that is not on (0, 1).
_UPPER_ENDS = [0.3, 0.5, 0.7, 0.9, 1, 1.1, 1.5, 2]  # Of the same.
_THRESHOLD_MEANS = np.linspace(-3, 1, 17)  # Of a threshold that is normal, and not ln u.
_THRESHOLD_SDS = np.geomspace(0.02, 100, 12)  # Of the same.
_SLIGHT_NOISES = np.geomspace(0.003, 0.3, 12)  # Standard deviations of noise on the log ratio.
_LOUD_NOISES = np.geomspace(0.4, 3, 6)  # The same, where the noise may come with other faults.

# The probability of accepting, from log ratios with the shape (rule, seed).
_Chance = Callable[[Array], Array]


class Interval(NamedTuple):
    """A seed's probes confine its threshold. These are changes of the log density by its step."""

    rejected: float  # The largest change that was rejected, less the margin. It may be -inf.
    accepted: float  # The smallest change that was accepted, plus the margin.
    shown: float  # That of the move that showed ξ, without which the seed would not be here.
    total: float  # Σξ, the log of the Hastings factor.


class _Columns(NamedTuple):
    """These are the fields of `Interval`, each as an array over the seeds."""

    rejected: Array
    accepted: Array
    shown: Array
    total: Array


@dataclass(frozen=True, kw_only=True)
class Hypothesis:
    """A hypothesis is a family of acceptance rules, with its weight and its best member."""

    faults: tuple[Fault, ...] | None  # Empty for the right rule. None if it is not Metropolis's.
    log_weight: float  # The log of its posterior probability, up to a constant.
    scale: float = 1.0  # The power of the density.
    hastings: float = 1.0  # The power of the Hastings factor.

    @property
    def is_metropolis(self) -> bool:
        """It accepts with the probability min(1, ratio), for some ratio."""
        return self.faults is not None

    def rule(self, density: Density) -> Rule:
        """Return its best member, for a port that has this density inside."""
        return Rule(density, scale=self.scale, hastings=self.hastings)


def intervals(replay: Replay, density: Density, seeds: list[int], margin: float) -> list[Interval]:
    """Return the interval of each of these seeds, for a port that has this density inside."""
    by_seed = replay.by_seed()
    return [_interval(by_seed[seed], density, margin) for seed in seeds]


def _interval(probes: Sequence[Probe], density: Density, margin: float) -> Interval:
    """Confine a seed's threshold by its probes at the base where it was first seen."""
    shown = probes[0]
    change = density.ratio_curve(shown.base, shown.xi)
    at_base = [probe for probe in probes if probe.base is shown.base]
    rejected = [change(probe.shift) for probe in at_base if not probe.accepted]
    accepted = [change(probe.shift) for probe in at_base if probe.accepted]
    return Interval(
        rejected=max(rejected, default=-np.inf) - margin,
        accepted=min(accepted) + margin,
        shown=change(shown.shift) + margin,
        total=float(shown.xi.sum()),
    )


def weigh_rules(rows: Sequence[Interval], prior: float = 1.0) -> list[Hypothesis]:
    """Return all hypotheses, the likeliest first.

    `prior` is the weight of the prior in the port's density, where the likelihood's is 1.
    """
    seen = _Columns(*np.reshape(rows, (-1, len(Interval._fields))).T)
    found = [*_metropolis_rules(seen, prior), *_other_rules(seen, prior)]
    return sorted(found, key=lambda hypothesis: -hypothesis.log_weight)


def chance_of(hypotheses: list[Hypothesis], holds: Callable[[Hypothesis], bool]) -> float:
    """Return the posterior probability, among these hypotheses, that a statement holds."""
    chances = special.softmax([hypothesis.log_weight for hypothesis in hypotheses])
    pairs = zip(chances, hypotheses, strict=True)
    return float(sum(chance for chance, hypothesis in pairs if holds(hypothesis)))


def likeliest(hypotheses: list[Hypothesis]) -> Hypothesis:
    """Return the likeliest of Metropolis's rules, from hypotheses in the order of `weigh_rules`."""
    return next(hypothesis for hypothesis in hypotheses if hypothesis.is_metropolis)


def _log_likelihoods(seen: _Columns, scales: Array, powers: Array, chance: _Chance) -> Array:
    """Return the log likelihood of each rule "accept with `chance` of scale · change + power · Σξ".

    A seed whose u lies between two probes has the likelihood (chance at the accepted one - chance
    at the rejected one) / (chance at the move that showed it).
    """
    low, high, given = (
        chance(scales[:, None] * change + powers[:, None] * seen.total)
        for change in (seen.rejected, seen.accepted, seen.shown)
    )
    likelihoods = np.maximum((high - low) / (given + _TINY), _LEAST_LIKELIHOOD)
    return np.asarray(np.log(likelihoods).sum(axis=1))


def _log_weight(log_likelihoods: Array, n_faults: int) -> float:
    """Average the likelihood over a family's members, and charge for its faults."""
    log_mean = special.logsumexp(log_likelihoods) - np.log(len(log_likelihoods))
    return float(log_mean - _COST_OF_A_FAULT * n_faults)


def _metropolis(ratio: Array) -> Array:
    return np.asarray(np.exp(np.minimum(ratio, 0)))


def _metropolis_rules(seen: _Columns, prior: float) -> Iterator[Hypothesis]:
    """Yield Metropolis's rule with right and wrong powers of the density and of the factor."""

    def family(scales: ArrayLike, powers: ArrayLike, is_one_fault: bool = False) -> Hypothesis:
        """Weigh one family. `is_one_fault` says that the density's fault sets the power too."""
        scale, power = (
            np.array(values, ndmin=1, dtype=float) for values in np.broadcast_arrays(scales, powers)
        )
        log_likelihoods = _log_likelihoods(seen, scale, power, _metropolis)
        best = log_likelihoods.argmax()
        faults = _faults_of_density(float(scale[best]), prior)
        if power[best] != 1 and not is_one_fault:
            faults.append(hastings(float(power[best])))
        return Hypothesis(
            faults=tuple(faults),
            log_weight=_log_weight(log_likelihoods, len(faults)),
            scale=float(scale[best]),
            hastings=float(power[best]),
        )

    # Either the likelihood has its right weight, or the prior has.
    scales = {1.0, 1 / prior} if prior > NO_PRIOR else {1.0}
    for scale in scales:
        for powers in (1, 0, -1, 2, 1 + _ERRORS):
            yield family(scale, powers)

    if prior == 1:
        # The whole log ratio is scaled: by anything, or by a base-10 logarithm on either side.
        for both in (_TEMPERATURES, np.log(10), 1 / np.log(10)):
            yield family(both, both, is_one_fault=True)
        # The density alone is scaled, with the Hastings factor or without it.
        for power in (1, 0):
            yield family(_TEMPERATURES, power)
    else:
        # The prior has another width about its mean of 4 in ln θ.
        yield family(1, prior, is_one_fault=True)


def _faults_of_density(scale: float, prior: float) -> list[Fault]:
    """Name what is wrong with the log density scale · (ln L + prior · ln π_pr)."""
    if prior == 1 and scale == 1:
        return []
    if prior == 1:
        return [tempered("the whole density", scale)]
    if scale == 1:
        return [prior_power(prior)]
    return [tempered("the likelihood", scale)]


def _other_rules(seen: _Columns, prior: float) -> Iterator[Hypothesis]:
    """Yield rules that are not Metropolis's. They keep an unknown fault from getting a name."""
    n_faults = _COST_OF_ANOTHER_RULE
    if prior != 1:
        n_faults += 1

    def family(chance: _Chance, scales: ArrayLike = 1.0, powers: ArrayLike = 1.0) -> Hypothesis:
        """Weigh one family. Its members differ in the scale, the power or the row of `chance`."""
        scale, power = (np.array(values, ndmin=1, dtype=float) for values in (scales, powers))
        log_likelihoods = _log_likelihoods(seen, scale, power, chance)
        return Hypothesis(faults=None, log_weight=_log_weight(log_likelihoods, n_faults))

    # A constant is added to the log ratio, or the chance is multiplied by one.
    yield family(lambda ratio: _metropolis(ratio + _SHIFTS))
    yield family(lambda ratio: _metropolis(ratio) * np.exp(-abs(_SHIFTS)))

    # A term in |Σξ| stands beside the Hastings factor, or in its place.
    size = abs(seen.total)
    yield family(lambda ratio: _metropolis(ratio + _SHIFTS * size))
    yield family(lambda ratio: _metropolis(ratio + np.outer([-1, 1], size)), powers=0)

    # The rule is Barker's, without the Hastings factor or with it.
    yield family(special.expit, powers=[0, 1])

    # The uniform comes from a part of (0, 1), or from more than that.
    ends = [(a, b) for a, b in product(_LOWER_ENDS, _UPPER_ENDS) if a < b and (a, b) != (0, 1)]
    low, high = np.transpose(ends)[..., None]
    yield family(lambda ratio: _uniform_between(ratio, low, high))

    # The threshold has any other law, such as a constant. A normal stands for them all.
    mean, sd, power = _grid(_THRESHOLD_MEANS, _THRESHOLD_SDS, _WHOLE_POWERS)
    yield family(lambda ratio: special.ndtr((ratio - mean[:, None]) / sd[:, None]), powers=power)

    # There is noise on the log ratio.
    yield family(lambda ratio: _noisy_metropolis(ratio, _SLIGHT_NOISES[:, None]))
    noise, power, scale = _grid(_LOUD_NOISES, _WHOLE_POWERS, [1, 1 / max(prior, NO_PRIOR)])
    yield family(lambda ratio: _noisy_metropolis(ratio, noise[:, None]), scale, power)


def _grid(*axes: ArrayLike) -> list[Array]:
    """Return every combination of these values, as one flat array for each axis."""
    return [values.ravel() for values in np.meshgrid(*axes)]


def _uniform_between(ratio: Array, low: Array, high: Array) -> Array:
    """Return P(u < exp r), for a u that is uniform on (low, high)."""
    return np.clip((np.exp(np.minimum(ratio, _HIGHEST_RATIO)) - low) / (high - low), 0, 1)


def _noisy_metropolis(ratio: Array, sd: Array) -> Array:
    """Return E min(1, exp(r + sd ε)), for a standard normal ε.

    That is Φ(r/sd) + exp(r + sd²/2) Φ(-r/sd - sd).
    """
    tail = ratio + sd**2 / 2 + special.log_ndtr(-np.maximum(ratio, _LOWEST_RATIO) / sd - sd)
    return np.asarray(special.ndtr(ratio / sd) + np.exp(tail))
