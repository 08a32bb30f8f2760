"""Which distribution draws really follow, from the scores at their states.

If s is the gradient of the log density that a chain follows, then E s = 0 and
E (x_k - mean) s_k = -1 (Stein's identities). For a tilted posterior s is linear in the tilt, so
these 128 conditions estimate it, however far the chain is from the posterior.
"""

from collections.abc import Callable

import numpy as np

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import MESH, N_THETA, SIGMA_PRIOR, score_of

from ..model.causes.variants import meshes
from ..posterior.likelihood import log_likelihood_and_gradient, log_whitened_score
from ..posterior.tilt import fit_tilt
from ..results import Finding
from .draws import PostWarmupDraws

_STATES, _BATCHES = 2000, 20
_FITS = 1.2 * 2 * N_THETA
_CLEARLY = 16.0


def name_target(draws: PostWarmupDraws) -> list[Finding]:
    x = draws.thinned(_STATES).resampled().reshape(-1, N_THETA)
    if len(x) < 5 * _BATCHES:
        return []
    likelihood, grad_log_likelihood = log_likelihood_and_gradient(x)
    deviance = _deviance(x, grad_log_likelihood)
    tilt = fit_tilt(deviance, lambda t: deviance(t) < _FITS)
    if tilt and tilt.t[1] > -1 and not _score_size_fits(x, grad_log_likelihood, 1 + tilt.t[1]):
        tilt = None
    rival, typical = deviance(np.zeros(3)), fixtures.posterior_summary("log_likelihood_mean")[0]
    # Right draws have a deviance near 64, which no other mesh could better.
    for variant in [*meshes()][:3] if not tilt and rival > N_THETA + 1.5 * _CLEARLY else ():
        # A finer mesh is costly, and moves the scores and the likelihood only a little.
        if variant.mesh > MESH and not (
            rival < 2 * _FITS and abs(likelihood.mean() - typical) < 1.5
        ):
            break
        # Draws fit the data better on their own mesh: a second sign, apart from the scores.
        if log_likelihood_and_gradient(x[::10], variant.mesh)[0].mean() < likelihood[::10].mean():
            continue
        fit = _deviance(x, log_likelihood_and_gradient(x, variant.mesh)[1])(np.zeros(3))
        if fit < min(_FITS, rival - _CLEARLY):
            return [*variant.faults]
    if tilt and draws.traces.origins.get("weights") and (tilt.t % 1).any():
        # Any slant in the weights fits some tilt, so an odd power is only a symptom.
        cause = f"once weighted, the draws lie as if {tilt.fault.as_if}. Other faults do the same."
        advice = "check that each weight is the posterior over the proposal, both in θ or in ln θ."
        return [Finding.of("where-chains", cause, advice)]
    return [tilt.fault.finding] if tilt else []


def _score_size_fits(x: Array, grad_log_likelihood: Array, power: float) -> bool:
    """A second sign: a power of the likelihood divides the squared slope by that power.

    Unadjusted steps fit a temperature too, but heat the steepest directions far more than others.
    """
    rise = (
        log_whitened_score(x, grad_log_likelihood).mean() - fixtures.document("steepness")["mean"]
    )
    return bool(power == 1 or abs(rise + np.log(power)) < 0.05 + 0.35 * abs(np.log(power)))


def _deviance(x: Array, likelihood: Array) -> Callable[[Array], float]:
    prior, ones = -x / SIGMA_PRIOR**2, np.ones_like(x)
    scores = np.stack([score_of(x, likelihood), ones, likelihood, prior], axis=-1)
    second = scores * (x - x.mean(axis=0))[..., None]
    second[..., 0] += 1
    batches = np.array_split(np.concatenate([scores, second], axis=1), _BATCHES)
    conditions = np.array([batch.mean(axis=0) for batch in batches])  # (batch, 128, 1 + tilt)

    t = np.zeros(3)
    for _ in range(6):  # The conditions' errors depend on the tilt.
        error = (conditions @ np.r_[1, t]).std(axis=0, ddof=1) / np.sqrt(_BATCHES)
        weighted = conditions.mean(axis=0) / (error[:, None] + 1e-12)
        t = np.linalg.lstsq(weighted[:, 1:], -weighted[:, 0])[0]
    # Halved, as the conditions are not independent and their errors are estimated.
    return lambda t: float(np.sum((weighted @ np.r_[1, t]) ** 2) / 2)
