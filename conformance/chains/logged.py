"""The log-posterior values saved with a chain, against the model."""

import numpy as np

from poisson64.fixtures import Array

from ..model.causes.densities import explain_density
from ..model.causes.evidence import Evidence
from ..model.causes.precision import printed_precision
from ..model.oracle import Truth
from ..results import Finding, Measurement, Result
from .judged import Judged
from .traces import Trace

_OP = "log_posterior"
_CHAINS, _STATES = 8, 32
_HARMLESS = 0.02  # An error in a log density that no chain could show.


def has_logged_values(trace: Trace) -> bool:
    """Stan's variational draws, for one, have a column of zeros."""
    return len(np.unique(trace.logged[np.isfinite(trace.logged)])) > 1


def logged_values(judged: Judged) -> Result:
    """Logged values are the log-posterior, in θ or in ln θ, up to a constant."""
    having = [trace for trace in judged.every_chain if has_logged_values(trace)]
    chosen = having[:: -(-len(having) // _CHAINS) or 1]
    fits = [fit for trace in chosen if (fit := _fit(trace))]
    if not fits:
        return Result("skip", "the sampler's own values of the log-posterior: none were saved.")
    name, measurement, evidence = max(fits, key=lambda fit: fit[1].value / fit[1].limit)
    result = Result.of(
        [measurement],
        f"in {name}, a logged value is off the model's by {measurement.value:.3g} "
        f"(limit {measurement.limit:.2g}), after allowing for a constant.",
    )
    if result.status == "fail":
        with np.errstate(all="ignore"):
            result.findings = explain_density(evidence) or [
                Finding(
                    "where-logged",
                    "the logged values are not the log-posterior of the states beside them.",
                    "log the density of the state that is saved; check the model with --impl.",
                    named=False,
                )
            ]
    return result


def _fit(trace: Trace) -> tuple[str, Measurement, Evidence] | None:
    # The last row may have lost digits with the end of the file, and wild ones cannot be solved.
    tame = (
        np.isfinite(trace.logged) & (np.ptp(trace.x, axis=1) < 22) & (abs(trace.x).max(axis=1) < 30)
    )
    usable = np.flatnonzero(tame[:-1])
    if len(usable) < 2:
        return None
    rows = np.unique(usable[np.linspace(0, len(usable) - 1, _STATES).astype(int)])
    given, logged = trace.given[rows], trace.logged[rows]
    shift = _rounding(given) / (1 if trace.log_theta else given)  # In ln θ.
    fits = []
    for in_logs in (trace.log_theta, not trace.log_theta):
        truths = [Truth(theta, in_logs) for theta in np.exp(trace.x[rows])]
        slopes = np.array([abs(t.theta * t.likelihood_gradient) + 5 for t in truths])
        allowance = _HARMLESS + _rounding(logged) + np.sum(slopes * shift, axis=1)
        gap = logged - [truth.value(_OP) for truth in truths]
        gap, allowed = abs(gap - np.median(gap)), allowance + np.median(allowance)
        worst = np.argmax(gap / allowed)
        measurement = Measurement("the gap to the model", float(gap[worst]), float(allowed[worst]))
        fits.append((trace.name, measurement, Evidence(_OP, truths, logged, allowance)))
    return fits[1] if fits[1][1].within else fits[0]


def _rounding(values: Array) -> Array:
    """What printing, or storing as float32, may have done to the values."""
    printed = printed_precision(values)
    return 2e-7 * abs(values) + (printed[1] if printed else 0)
