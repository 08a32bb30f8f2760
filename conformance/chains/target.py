"""Which distribution a chain has really sampled, from the scores at its states.

If s is the gradient of the log density that a chain follows, then E s = 0 and
E (x_k - mean) s_k = -1 (Stein's identities). For a tilted posterior s is linear in the tilt, so
these 128 conditions estimate it, however far the chain is from the posterior.
"""

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA, SIGMA_PRIOR

from ..posterior.likelihood import likelihoods_and_slopes
from ..posterior.tilt import fit_tilt
from ..results import Finding
from .judged import Judged

_STATES, _BATCHES = 2000, 20


def name_target(judged: Judged) -> list[Finding]:
    x = judged.spaced(_STATES).reshape(-1, N_THETA)
    if len(x) < 5 * _BATCHES:
        return []
    likelihood = likelihoods_and_slopes(x)[1]
    prior, ones = -x / SIGMA_PRIOR**2, np.ones_like(x)
    scores = np.stack([likelihood + prior + 1, ones, likelihood, prior], axis=-1)
    second = scores * (x - x.mean(axis=0))[..., None]
    second[..., 0] += 1
    batches = np.array_split(np.concatenate([scores, second], axis=1), _BATCHES)
    conditions = np.array([batch.mean(axis=0) for batch in batches])  # (batch, 128, 1 + tilt)

    t = np.zeros(3)
    for _ in range(6):  # The conditions' errors depend on the tilt.
        error = (conditions @ np.r_[1, t]).std(axis=0, ddof=1) / np.sqrt(_BATCHES)
        weighted = conditions.mean(axis=0) / (error[:, None] + 1e-12)
        t = np.linalg.lstsq(weighted[:, 1:], -weighted[:, 0])[0]

    def deviance(t: Array) -> float:
        # Halved, as the conditions are not independent and their errors are estimated.
        return float(np.sum((weighted @ np.r_[1, t]) ** 2) / 2)

    tilt = fit_tilt(deviance, lambda t: deviance(t) < 1.2 * len(weighted))
    return [tilt.fault.finding] if tilt else []
