"""Finds which distribution draws really follow, by a fit and then a second experiment.

If g is the gradient of the log density that draws follow, then E g = 0 and E (xₖ - mean) gₖ = -1
(Stein's identities). For a tilted posterior g is linear in the tilt, so these 128 conditions
estimate it by the generalized method of moments, however far the draws are from the posterior.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import MESH, N_THETA, SIGMA_PRIOR, posterior_gradient

from ...model.causes.variants import meshes
from ...posterior.likelihood import log_likelihood_and_gradient
from ...posterior.tilt import Tilt, fit_tilt
from ...results import Finding
from .confirmation import stay_under
from .draws import PostWarmupDraws

_STATES = 2000  # The fit uses so many states. Each takes a solve.
_BATCHES = 20  # Their errors come from so many batch means. Shorter batches would be correlated.
_FEWEST_STATES = 100  # With fewer than five to a batch, no fit is tried.
_REWEIGHTINGS = 6  # The conditions' errors depend on the tilt, so both are found in so many turns.
# A deviance below this fits. Right draws have one near 64. More would name false causes.
_FITS = 1.2 * 2 * N_THETA
_CLEARLY = 16.0  # Another mesh is named only with this lead in deviance over the right one.
# A finer mesh moves the mean log-likelihood by less than this, so it is not tried beyond.
_NEAR_TYPICAL = 1.5
# A power within this factor of 1 stays a symptom. Endless adaptation imitates one of 1.2, and
# passes the second experiment too.
_MILD = 1.5
# Rows may be particles if the median cell's ESS is above this share of them. That only adds advice
# on weights, which would mislead the user of a slow chain.
_UNORDERED = 0.3
_IF_WEIGHTS_ARE_MISSING = (
    "if these are particles of SMC or annealing, their last weights are probably missing: save "
    "them beside the draws as `weights`, or resample once more at the final temperature."
)


def explain_disagreement(draws: PostWarmupDraws, worst: str) -> list[Finding]:
    """Return a confirmed cause, or else the symptom. `worst` is the worst failed test's message."""
    states, _ = draws.thinned(_STATES)
    x = states.resampled().reshape(-1, N_THETA)
    if len(x) >= _FEWEST_STATES:
        likelihood, gradient = log_likelihood_and_gradient(x)
        deviance = _deviance(x, gradient)
        if tilt := fit_tilt(deviance, lambda t: deviance(t) < _FITS):
            findings = _of_a_tilt(draws, x, tilt)
        else:
            findings = _other_mesh(x, likelihood, deviance(np.zeros(3)))
        if findings:
            return findings
    return [_unexplained(draws, worst)]


def _of_a_tilt(draws: PostWarmupDraws, x: Array, tilt: Tilt) -> list[Finding]:
    symptom = f"the draws lie as if {tilt.fault.as_if}. Other faults do the same."
    # Any slant in the weights fits some tilt, so an odd power is only a symptom.
    if draws.traces.has_importance_weights and (tilt.t % 1).any():
        fix = "check that each weight is the posterior over the proposal, both in θ or in ln θ."
        return [Finding.of("where-chains", cause=f"once weighted, {symptom}", fix=fix)]
    if not stay_under(tilt.t, x):
        return []
    finding = tilt.fault.finding
    if any(1 / _MILD < 1 + size < _MILD for size in tilt.t[1:] if size):
        fix = (
            "check the widths of the likelihood (0.05) and of the prior (2). If the sampler "
            "adapts, stop that after the burn-in. `poisson64 check` on the sampler itself tells a "
            "wrong target from a wrong kernel."
        )
        finding = Finding.of("where-chains", cause=symptom, fix=fix)
    # Without their last weights, annealed particles follow the temperature before the last.
    if -1 < tilt.t[1] < 0 and _may_lack_weights(draws):
        finding = replace(finding, fix=f"{_IF_WEIGHTS_ARE_MISSING} Otherwise, {finding.fix}")
    return [finding]


def _may_lack_weights(draws: PostWarmupDraws) -> bool:
    """Return whether the rows may be particles without weights: they have none, and no order."""
    if draws.traces.has_importance_weights or draws.traces.budget:
        return False
    return draws.kind == "particles" or bool(
        np.median(draws.cells.ess) > _UNORDERED * draws.states.weights.size
    )


def _unexplained(draws: PostWarmupDraws, worst: str) -> Finding:
    if draws.traces.budget:
        return Finding.of(
            "where-chains",
            cause=f"{worst} No known change of the target explains it.",
            fix="the chains may need more than a fifth of their run to come in from θ = 1: raise "
            "--budget. If that does not help, run `poisson64 check --effort=thorough`.",
        )
    suspects = "the burn-in, any adaptation that goes on after it"
    if draws.kind == "particles":
        suspects = "that the last weights were saved"
    elif _may_lack_weights(draws):
        suspects = "the burn-in, that any weights were saved"
    return Finding.of(
        "where-chains",
        cause=f"{worst} No known change of the target explains it.",
        fix="if the method is approximate (Laplace, variational, unadjusted steps), this is its "
        f"bias. If it should be exact, check {suspects}, --log-theta, the order of the cells and "
        "any bound on θ. Then run `poisson64 check`, which tests model and sampler apart.",
    )


def _other_mesh(x: Array, likelihood: Array, deviance: float) -> list[Finding]:
    """Return the mesh whose gradients fit clearly better, if the data fit it better too."""
    if deviance < N_THETA + _CLEARLY:
        return []
    typical = fixtures.posterior_summary("log_likelihood_mean")[0]
    is_slight = deviance < 2 * _FITS and abs(likelihood.mean() - typical) < _NEAR_TYPICAL
    some = slice(None, None, 10)
    for variant in meshes():
        # A finer mesh is costly, and moves the gradient and the likelihood only a little.
        if not (variant.mesh < MESH or (variant.mesh == 2 * MESH and is_slight)):
            break
        on_that_mesh, _ = log_likelihood_and_gradient(x[some], variant.mesh)
        if on_that_mesh.mean() > likelihood[some].mean():
            _, gradient = log_likelihood_and_gradient(x, variant.mesh)
            if _deviance(x, gradient)(np.zeros(3)) < min(_FITS, deviance - _CLEARLY):
                return [*variant.faults]
    return []


def _deviance(x: Array, grad_log_likelihood: Array) -> Callable[[Array], float]:
    """Return t ↦ ½ Σ (mean of a condition / its standard error)², with errors from batch means.

    It is halved because the conditions are not independent, and their errors are estimated.
    """
    of_tilts = np.ones_like(x), grad_log_likelihood, -x / SIGMA_PRIOR**2
    gradients = np.stack([posterior_gradient(x, grad_log_likelihood), *of_tilts], axis=-1)
    second = gradients * (x - x.mean(axis=0))[..., None]
    second[..., 0] += 1
    batches = np.array_split(np.concatenate([gradients, second], axis=1), _BATCHES)
    conditions = np.array([batch.mean(axis=0) for batch in batches])  # (batch, 128, 1 + tilt)

    t = np.zeros(3)
    for _ in range(_REWEIGHTINGS):
        error = (conditions @ np.r_[1, t]).std(axis=0, ddof=1) / np.sqrt(_BATCHES)
        weighted = conditions.mean(axis=0) / (error[:, None] + 1e-12)
        t = np.linalg.lstsq(weighted[:, 1:], -weighted[:, 0])[0]
    return lambda t: float(np.sum((weighted @ np.r_[1, t]) ** 2) / 2)
