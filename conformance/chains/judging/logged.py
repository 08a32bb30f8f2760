"""Holds the values of the log-posterior that were saved with the draws against the model."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from poisson64.adapters.operations import DENSITIES
from poisson64.fixtures import Array

from ...model.causes.clues import Clues
from ...model.causes.densities import explain_density
from ...model.causes.precision import printed_precision
from ...model.oracle import Truth
from ...results import Finding, Measurement, Result
from ..traces import Trace
from .draws import PostWarmupDraws

_CHAINS = 8  # At most so many chains are compared, since each state takes a precise solve.
_STATES = 32  # And so many states of each. A fault in fewer rows than that spaces them may hide.
# A logged value may be off by this much, beside its rounding. No chain could show such an error.
_HARMLESS = 0.02
# An allowance above this leaves no test: it is half of the log-posterior's standard deviation.
_USELESS = 2.0
# A state is compared only if its ln θ spans less. A contrast of e²² costs a solve 10 of 16 digits.
_LARGEST_CONTRAST = 22
_LARGEST_LOG = 30  # And only if no |ln θ| is larger, for the same reason.
_PRIOR_GRADIENT = 5  # This bounds the prior's gradient |1 - x/4|, for any ln θ from -16 to 24.
_FLOAT32 = 2e-7  # Three roundings to single precision make this relative error at most.


@dataclass(frozen=True, kw_only=True)
class _Fit:
    """One chain's logged values, held against one of the model's densities."""

    chain: str
    gap: Measurement  # At the state where it is largest for its allowance.
    answers: Clues  # The values and the right ones, from which a cause may be found.
    is_negated: bool


def has_logged_values(trace: Trace) -> bool:
    """Return whether they vary. Stan's variational draws, for one, have a column of zeros."""
    return len(np.unique(trace.logged[np.isfinite(trace.logged)])) > 1


def logged_values(draws: PostWarmupDraws, note: Callable[[str], object] = id) -> Result:
    """Logged values are the log-posterior, in θ or in ln θ, up to a constant and the sign."""
    having = [trace for trace in draws.every_chain if has_logged_values(trace)]
    if not having:
        return _skipped("none were saved")
    chosen = having[:: int(np.ceil(len(having) / _CHAINS))]
    fits = [fit for trace in chosen if (fit := _fit(trace))]
    if not fits:
        return _skipped("those saved have too few digits")
    for fit in fits:
        if fit.answers.op != "log_posterior":
            return _skipped(f"those saved are the {fit.answers.op.replace('_', '-')}")
    if any(fit.is_negated for fit in fits):
        note(
            "The logged values are minus the log-posterior, which is the potential energy. They "
            "were compared as such."
        )
    worst = max(fits, key=lambda fit: fit.gap.value / fit.gap.limit)
    result = Result.of(
        [worst.gap],
        f"in {worst.chain}, a logged value is off the model's by {worst.gap.value:.3g} "
        f"(limit {worst.gap.limit:.2g}), after allowing for a constant.",
    )
    if result.status == "fail":
        with np.errstate(all="ignore"):
            result.findings = explain_density(worst.answers) or [Finding.of("where-logged")]
    return result


def _skipped(why: str) -> Result:
    return Result(status="skip", message=f"the sampler's own values of the log-posterior: {why}.")


def _fit(trace: Trace) -> _Fit | None:
    """Return the first density that the logged values match, or else the log-posterior.

    A file may call its log-prior `logp`. The allowance is _HARMLESS plus what rounding the value
    and the state may do. If that leaves no test, there is no fit.
    """
    is_solvable = (
        np.isfinite(trace.logged)
        & (np.ptp(trace.x, axis=1) < _LARGEST_CONTRAST)
        & (abs(trace.x).max(axis=1) < _LARGEST_LOG)
    )
    usable = np.flatnonzero(is_solvable[:-1])  # The last row may have lost digits with the file.
    if len(usable) < 2:
        return None
    rows = np.unique(usable[np.linspace(0, len(usable) - 1, _STATES).astype(int)])
    given, logged = trace.given[rows], trace.logged[rows]
    rounding_of_x = _rounding(given) if trace.log_theta else _rounding(given) / given
    fits, truths_by_scale = [], {}
    scales = trace.log_theta, not trace.log_theta
    for sign, op, in_logs in product((1, -1), DENSITIES[::-1], scales):
        if in_logs not in truths_by_scale:
            truths_by_scale[in_logs] = [Truth(theta, in_logs) for theta in np.exp(trace.x[rows])]
        truths = truths_by_scale[in_logs]
        gradients = np.array([abs(t.theta * t.likelihood_gradient) for t in truths])
        of_the_state = np.sum((gradients + _PRIOR_GRADIENT) * rounding_of_x, axis=1)
        allowance = _HARMLESS + _rounding(logged) + of_the_state
        if np.median(allowance) > _USELESS:
            return None
        # The constant is the median difference, which has an allowance of its own.
        differences = sign * logged - [truth.value(op) for truth in truths]
        gaps = abs(differences - np.median(differences))
        limits = allowance + np.median(allowance)
        worst = np.argmax(gaps / limits)
        fit = _Fit(
            chain=trace.name,
            gap=Measurement(
                name="the gap to the model", value=float(gaps[worst]), limit=float(limits[worst])
            ),
            answers=Clues(op, truths, logged, allowance),
            is_negated=sign < 0,
        )
        if fit.gap.within:
            return fit
        fits.append(fit)
    return fits[0]


def _rounding(values: Array) -> Array:
    """Return what printing, or storing as float32, may have done to the values."""
    printed = printed_precision(values)
    return _FLOAT32 * abs(values) + (printed[1] if printed else 0)
