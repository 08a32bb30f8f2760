"""Name what a sampler really samples.

Most faults leave a right sampler for a wrong target, π(x) · exp(t · g(x)) with x = ln θ and
g = (Σx, log-likelihood, log-prior). Short chains and long ones each have a way to say how badly
a given t fits; this module looks for the known fault that does.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import optimize

from poisson64.fixtures import Array

from ..results import Finding

Deviance = Callable[[Array], float]  # Like a χ², up to a constant.

_FITS = 16.0  # The 99.9% point of χ² with three degrees of freedom.
_BETTER = 6.0
_HASTINGS_FIX = (
    "accept with probability min(1, π(θ')/π(θ) · Π θ'ₖ/θₖ), or sample ln θ with its own density, "
    "log_posterior + Σ ln θ."
)
_ACCEPT_FIX = (
    "accept when ln u < log_posterior(θ') - log_posterior(θ) + Σ ln(θ'/θ), with natural "
    "logarithms, σ = 0.05 in the likelihood and σ = 2 in the prior."
)
SAMPLES_PRIOR = Finding(
    "samples-prior",
    "it samples the prior: the likelihood plays no part in the acceptance test.",
    _ACCEPT_FIX,
)


def _hastings(cause: str) -> Finding:
    return Finding("hastings", cause, _HASTINGS_FIX)


def _tempered(what: str, power: float) -> Finding:
    cause = f"it samples a tempered posterior: {what} is raised to a power near {power:.2f}."
    if what == "the whole density" and (1.9 < power < 2.8 or 0.36 < power < 0.53):  # Near ln 10.
        cause += " A base-10 logarithm in the acceptance test would do that."
    return Finding("tempered", cause, _ACCEPT_FIX)


_POINTS = (
    (
        (-1, 0, 0),
        _hastings(
            "the Hastings factor is missing (or, what is the same, the Jacobian of ln θ): the "
            "chains fit π(θ)/Πθ, not π(θ)."
        ),
    ),
    ((-2, 0, 0), _hastings("the Hastings factor is inverted: the chains fit π(θ)/Πθ².")),
    ((1, 0, 0), _hastings("the Hastings factor is counted twice: the chains fit π(θ)·Πθ.")),
    ((0, -1, 0), SAMPLES_PRIOR),
    ((-1, -1, 0), SAMPLES_PRIOR),
)
_LINES: tuple[tuple[tuple[int, int, int], Callable[[float], Finding]], ...] = (
    (
        (1, 0, 0),
        lambda s: _hastings(
            f"the Hastings factor enters with a power near {1 + s:.2f}, not 1 (or the prior's "
            f"mean in ln θ is off by {4 * s:.1f})."
        ),
    ),
    ((0, 1, 0), lambda s: _tempered("the likelihood", 1 + s)),
    ((0, 1, 1), lambda s: _tempered("the whole density", 1 + s)),
    ((1, 1, 1), lambda s: _tempered("the whole density", 1 + s)),
    (
        (0, 0, 1),
        lambda s: Finding(
            "sampler-prior", f"the prior enters with a power near {1 + s:.2f}, not 1.", _ACCEPT_FIX
        ),
    ),
)


def _lines(deviance: Deviance) -> Iterator[tuple[float, Array, Finding]]:
    def along(size: float, direction: Array) -> float:
        return deviance(size * direction)

    for direction, describe in _LINES:
        least = -1 if direction[1] else -4  # No power of the likelihood is negative.
        best = optimize.minimize_scalar(along, bounds=(least, 30), args=(np.array(direction),))
        yield best.fun, best.x * np.array(direction), describe(best.x)


def name_tilt(deviance: Deviance, explains: Callable[[Array], bool]) -> list[Finding]:
    """The known fault that fits, if `explains` agrees that its t accounts for the chains."""
    lines = sorted(_lines(deviance), key=lambda line: line[0])
    best = optimize.minimize(deviance, lines[0][1], method="Nelder-Mead").fun
    if deviance(np.zeros(3)) < best + _FITS:
        return []
    points = sorted(
        ((deviance(np.array(t)), np.array(t), finding) for t, finding in _POINTS),
        key=lambda point: point[0],
    )
    value, t, finding = points[0]
    if value > min(best + _FITS, lines[0][0] + 12):
        value, t, finding = lines[0]
        rival = next(line[0] for line in lines if line[2].id != finding.id)
        if value > best + _FITS or rival < value + _BETTER:
            return []
    return [finding] if explains(t) else []
