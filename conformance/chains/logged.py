"""The log-posterior values saved with a chain, against the model."""

from itertools import product
from typing import NamedTuple

import numpy as np

from poisson64.adapters.operations import DENSITIES
from poisson64.fixtures import Array

from ..model.causes.densities import explain_density
from ..model.causes.evidence import Evidence
from ..model.causes.precision import printed_precision
from ..model.oracle import Truth
from ..results import Finding, Measurement, Result
from .draws import PostWarmupDraws
from .traces import Trace

_OP = "log_posterior"
_CHAINS, _STATES = 8, 32  # Judgement: how many are compared, since each takes a precise solve.
_HARMLESS = 0.02  # Judgement: an error in a log density that no chain could show.
# Derived: in ln θ. A contrast of e²² costs a solve ten of its 16 digits.
_LARGEST_CONTRAST, _LARGEST_LOG = 22, 30
_USELESS = 2.0  # Judgement: an allowance that is half of the log-posterior's standard deviation.
_PRIOR_GRADIENT = 5  # Derived: |1 - x/4| for any ln θ from -16 to 24.
_FLOAT32 = 2e-7  # Derived: three relative roundings to single precision.


class _Fit(NamedTuple):
    name: str
    measurement: Measurement
    evidence: Evidence
    sign: int


def has_logged_values(trace: Trace) -> bool:
    """Stan's variational draws, for one, have a column of zeros."""
    return len(np.unique(trace.logged[np.isfinite(trace.logged)])) > 1


def logged_values(draws: PostWarmupDraws) -> Result:
    """Logged values are the log-posterior, in θ or in ln θ, up to a constant and the sign."""
    having = [trace for trace in draws.every_chain if has_logged_values(trace)]
    chosen = having[:: -(-len(having) // _CHAINS) or 1]
    fits = [fit for trace in chosen if (fit := _fit(trace))]
    if not fits:
        why = "those saved have too few digits" if having else "none were saved"
        return Result("skip", f"the sampler's own values of the log-posterior: {why}.")
    if part := next((fit.evidence.op for fit in fits if fit.evidence.op != _OP), None):
        what = part.replace("_", "-")
        return Result(
            "skip", f"the sampler's own values of the log-posterior: those saved are the {what}."
        )
    if any(fit.sign < 0 for fit in fits):
        draws.notes.append(
            "The logged values are minus the log-posterior, which is the potential energy. They "
            "were compared as such."
        )
    name, measurement, evidence, _ = max(fits, key=lambda fit: fit[1].value / fit[1].limit)
    result = Result.of(
        [measurement],
        f"in {name}, a logged value is off the model's by {measurement.value:.3g} "
        f"(limit {measurement.limit:.2g}), after allowing for a constant.",
    )
    if result.status == "fail":
        with np.errstate(all="ignore"):
            result.findings = explain_density(evidence) or [Finding.of("where-logged")]
    return result


def _fit(trace: Trace) -> _Fit | None:
    """The first density that the logged values match, or else the log-posterior with its gap.

    A file may call its log-prior `logp`. The allowance is _HARMLESS plus what rounding the value
    and the state may do. None if that leaves no test.
    """
    # The last row may have lost digits with the end of the file, and wild ones cannot be solved.
    is_solvable = (
        np.isfinite(trace.logged)
        & (np.ptp(trace.x, axis=1) < _LARGEST_CONTRAST)
        & (abs(trace.x).max(axis=1) < _LARGEST_LOG)
    )
    usable = np.flatnonzero(is_solvable[:-1])
    if len(usable) < 2:
        return None
    rows = np.unique(usable[np.linspace(0, len(usable) - 1, _STATES).astype(int)])
    given, logged = trace.given[rows], trace.logged[rows]
    shift = _rounding(given) / (1 if trace.log_theta else given)  # In ln θ.
    fits, by_logs = [], {}
    for sign, op, in_logs in product(
        (1, -1), DENSITIES[::-1], (trace.log_theta, not trace.log_theta)
    ):
        if in_logs not in by_logs:
            by_logs[in_logs] = [Truth(theta, in_logs) for theta in np.exp(trace.x[rows])]
        truths = by_logs[in_logs]
        # |∇ ln π| by ln θ, with room for the prior's part.
        gradients = np.array(
            [abs(t.theta * t.likelihood_gradient) + _PRIOR_GRADIENT for t in truths]
        )
        allowance = _HARMLESS + _rounding(logged) + np.sum(gradients * shift, axis=1)
        if np.median(allowance) > _USELESS:
            return None
        gap = sign * logged - [truth.value(op) for truth in truths]
        gap, allowed = abs(gap - np.median(gap)), allowance + np.median(allowance)
        worst = np.argmax(gap / allowed)
        measurement = Measurement("the gap to the model", float(gap[worst]), float(allowed[worst]))
        fits.append(_Fit(trace.name, measurement, Evidence(op, truths, logged, allowance), sign))
        if measurement.within:
            return fits[-1]
    return fits[0]


def _rounding(values: Array) -> Array:
    """What printing, or storing as float32, may have done to the values."""
    printed = printed_precision(values)
    return _FLOAT32 * abs(values) + (printed[1] if printed else 0)
