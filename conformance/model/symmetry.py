"""The square's symmetries, which need no reference value."""

from ..results import Measurement, Result
from ..trial import Trial
from .square import Symmetry


def symmetry(trial: Trial, op: str, motion: Symmetry) -> Result:
    """Moving θ by a symmetry moves z with it; the diagonal one leaves the densities as they are."""
    measurements = []
    for case in ("ramp", "random-1", "posterior-draw-1"):
        truth, before = trial.cases[case], trial.answer(op, case)
        moved = trial.truth(truth.theta[motion.cells])
        after = trial.port.evaluate(op, moved.theta)
        gap = after - (before[motion.points] if op == "forward" else before)
        # Each of the two answers may be off by its limit.
        limit = 2 * moved.limit(op, trial.constant(op))
        asymmetry = truth.size(op, gap) / truth.scale(op)
        measurements.append(Measurement(f"the asymmetry at {case}", asymmetry, limit))
    return Result.of(measurements)
