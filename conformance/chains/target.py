"""Which distribution draws really follow: a fit to their scores, and a second experiment.

If s is the score of the density that draws follow, then E s = 0 and E (xₖ - mean) sₖ = -1 (Stein's
identities). For a tilted posterior s is linear in the tilt, so these 128 conditions estimate it by
the generalized method of moments, however far the draws are from the posterior.
"""

from collections.abc import Callable

import numpy as np

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import MESH, N_THETA, SIGMA_PRIOR, score_of

from ..model.causes.variants import meshes
from ..posterior.likelihood import log_likelihood_and_gradient
from ..posterior.tilt import fit_tilt
from ..results import Finding
from .confirmation import stay_under
from .draws import PostWarmupDraws

_STATES, _BATCHES = 2000, 20  # Judgement: for the fit, and for the errors of its conditions.
_FEWEST_STATES = 100  # Judgement: five to a batch.
_FITS = 1.2 * 2 * N_THETA  # Judgement: a deviance that fits. Right draws have one near 64.
_CLEARLY = 16.0  # Judgement: the lead in deviance that another mesh must have.
_NEAR_TYPICAL = 1.5  # Judgement: a finer mesh moves the mean log-likelihood by less.
# Judgement: endless adaptation imitates a power of 1.2, and passes the second experiment too.
_MILD = 1.5
_TOO_NARROW_OR_WIDE = (
    "check the widths of the likelihood (0.05) and of the prior (2). If the sampler adapts, stop "
    "that after the burn-in, or let it fade. With its tuning fixed, declare it "
    '"metropolis" and run `pytest --impl`, which tells a wrong target from a wrong kernel.'
)
_APPROXIMATE = (
    "if the method is approximate (Laplace, variational, unadjusted steps), this is its bias, and "
    "b² says how large it is. If it should be exact, check --log-theta, the order of the cells and "
    "any bound on θ{more}. Then run `pytest --impl` on the port, which tests model and kernel "
    "apart."
)


def explain_disagreement(draws: PostWarmupDraws, worst: str) -> list[Finding]:
    """A confirmed cause, or else the symptom: `worst` is the message of the worst failed test."""
    x = draws.thinned(_STATES)[0].resampled().reshape(-1, N_THETA)
    if len(x) >= _FEWEST_STATES:
        likelihood, gradient = log_likelihood_and_gradient(x)
        deviance = _deviance(x, gradient)
        tilt = fit_tilt(deviance, lambda t: deviance(t) < _FITS)
        if tilt and draws.traces.has_importance_weights and (tilt.t % 1).any():
            # Any slant in the weights fits some tilt, so an odd power is only a symptom.
            cause = (
                f"once weighted, the draws lie as if {tilt.fault.as_if}. Other faults do the same."
            )
            fix = "check that each weight is the posterior over the proposal, both in θ or in ln θ."
            return [Finding.of("where-chains", cause, fix)]
        if tilt and stay_under(tilt.t, x):
            if any(1 / _MILD < 1 + size < _MILD for size in tilt.t[1:] if size):
                cause = f"the draws lie as if {tilt.fault.as_if}. Other faults do the same."
                return [Finding.of("where-chains", cause, _TOO_NARROW_OR_WIDE)]
            return [tilt.fault.finding]
        if not tilt and (faults := _other_mesh(x, likelihood, deviance(np.zeros(3)))):
            return faults
    more = ", and the burn-in. Draws can be biased for as long as a sampler adapts"
    fix = _APPROXIMATE.format(more="" if draws.kind == "particles" else more)
    return [Finding.of("where-chains", f"{worst} No known change of the target explains it.", fix)]


def _other_mesh(x: Array, likelihood: Array, deviance: float) -> list[Finding]:
    """The scores must fit that mesh clearly better. As a second sign, so must the data."""
    typical = fixtures.posterior_summary("log_likelihood_mean")[0]
    is_slight = deviance < 2 * _FITS and abs(likelihood.mean() - typical) < _NEAR_TYPICAL
    for variant in meshes():
        # A finer mesh is costly, and moves the scores and the likelihood only a little.
        is_worthwhile = variant.mesh < MESH or (variant.mesh == 2 * MESH and is_slight)
        if deviance < N_THETA + _CLEARLY or not is_worthwhile:
            break
        some = slice(None, None, 10)
        if log_likelihood_and_gradient(x[some], variant.mesh)[0].mean() > likelihood[some].mean():
            fit = _deviance(x, log_likelihood_and_gradient(x, variant.mesh)[1])(np.zeros(3))
            if fit < min(_FITS, deviance - _CLEARLY):
                return [*variant.faults]
    return []


def _deviance(x: Array, grad_log_likelihood: Array) -> Callable[[Array], float]:
    """t ↦ ½ Σ (mean of a condition / its standard error)², with errors from batch means.

    It is halved because the conditions are not independent, and their errors are estimated.
    """
    tilts = np.ones_like(x), grad_log_likelihood, -x / SIGMA_PRIOR**2
    scores = np.stack([score_of(x, grad_log_likelihood), *tilts], axis=-1)
    second = scores * (x - x.mean(axis=0))[..., None]
    second[..., 0] += 1
    batches = np.array_split(np.concatenate([scores, second], axis=1), _BATCHES)
    conditions = np.array([batch.mean(axis=0) for batch in batches])  # (batch, 128, 1 + tilt)

    t = np.zeros(3)
    for _ in range(6):  # The conditions' errors depend on the tilt.
        error = (conditions @ np.r_[1, t]).std(axis=0, ddof=1) / np.sqrt(_BATCHES)
        weighted = conditions.mean(axis=0) / (error[:, None] + 1e-12)
        t = np.linalg.lstsq(weighted[:, 1:], -weighted[:, 0])[0]
    return lambda t: float(np.sum((weighted @ np.r_[1, t]) ** 2) / 2)
