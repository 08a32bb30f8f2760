"""Fits the target that a sampler really samples.

Most faults leave a right sampler for a wrong target, π(x) · exp(t · g(x)) with x = ln θ and
g = (Σx, log-likelihood, log-prior). Short chains and long ones each have a way to say how badly
a given t fits; this module looks for the known fault that does.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy  # Loads `optimize` only when it is used.

from poisson64.fixtures import Array

from .faults import SAMPLES_PRIOR, Fault, hastings, prior_power, tempered

Deviance = Callable[[Array], float]  # Like a χ², up to a constant.

# A tilt fits if its deviance is within this of the best. It is the 99.9% point of χ² with three
# degrees of freedom.
_FITS = 16.0
# A fault of fixed size must be within this of the best line. It is the 99.95% point of χ² with one
# degree of freedom.
_FITS_ITS_LINE = 12
# A line is named only with this lead in deviance over any other cause's, which is odds of 20 to 1.
# Less would name false causes, and more would name none.
_BETTER = 6.0
_LARGEST_SIZE = 30  # No larger tilt along a line is looked for.
# The faults of fixed size, with their tilts.
_POINTS = (
    ((-1, 0, 0), hastings(0)),
    ((-2, 0, 0), hastings(-1)),
    ((1, 0, 0), hastings(2)),
    ((0, -1, 0), SAMPLES_PRIOR),
    ((-1, -1, 0), SAMPLES_PRIOR),
)
# The faults of any size: a direction of the tilt, and the fault for each power 1 + size.
LINES: tuple[tuple[tuple[int, int, int], Callable[[float], Fault]], ...] = (
    ((1, 0, 0), hastings),
    ((0, 1, 0), lambda power: tempered("the likelihood", power) if power else SAMPLES_PRIOR),
    ((0, 1, 1), lambda power: tempered("the whole density", power)),
    ((1, 1, 1), lambda power: tempered("the whole density", power)),
    ((0, 0, 1), prior_power),
)


@dataclass(frozen=True)
class Tilt:
    t: Array  # The factors of Σx, the log-likelihood and the log-prior.
    fault: Fault
    deviance: float  # How badly it fits.


def _lines(deviance: Deviance) -> Iterator[Tilt]:
    def along(size: float, direction: Array) -> float:
        return deviance(size * direction)

    for direction, describe in LINES:
        least = -1 if direction[1] else -4  # No power of the likelihood is negative.
        best = scipy.optimize.minimize_scalar(
            along, bounds=(least, _LARGEST_SIZE), args=(np.array(direction),)
        )
        yield Tilt(t=best.x * np.array(direction), fault=describe(1 + best.x), deviance=best.fun)


def fit_tilt(deviance: Deviance, explains: Callable[[Array], bool]) -> Tilt | None:
    """Return the known fault that fits, if `explains` agrees that its t accounts for the chains.

    No tilt at all must fit clearly worse than the best one. A fault of fixed size is preferred to a
    line of them, and a line must fit better than any other cause's.
    """
    lines = sorted(_lines(deviance), key=lambda line: line.deviance)
    best = scipy.optimize.minimize(deviance, lines[0].t, method="Nelder-Mead").fun
    if deviance(np.zeros(3)) < best + _FITS:
        return None
    points = [
        Tilt(t=np.array(t), fault=fault, deviance=deviance(np.array(t))) for t, fault in _POINTS
    ]
    tilt = min(points, key=lambda point: point.deviance)
    if tilt.deviance > min(best + _FITS, lines[0].deviance + _FITS_ITS_LINE):
        tilt = lines[0]
        rival = next(line for line in lines if line.fault.finding.id != tilt.fault.finding.id)
        if tilt.deviance > best + _FITS or rival.deviance < tilt.deviance + _BETTER:
            return None
    return tilt if explains(tilt.t) else None
