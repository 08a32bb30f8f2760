"""An unadjusted kernel's unit of time: which steps resolve a Gaussian, and how many cross it.

Nothing is known of what its step size means. So both are found from how far its chains move, in
coordinates w in which the target is standard normal.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .. import Array
from ..reasons import (
    Crashed,
    DoesNotMove,
    HungBefore,
    IgnoresItsStep,
    LacksAMember,
    MixesTooSlowly,
    NotApplicableError,
    Reason,
)
from .laws import Law
from .runner import Runner

# A step resolves the target if it changes each wₖ by at most this, squared and on average. That is
# a Langevin step of 1/8, whose variances are 7% too large.
_RESOLVED = 0.25
_PILOT_STEPS = 4  # Of the chains that measure a jump. A momentum that starts at rest needs a few.
_PILOT_NUMBERS = 48  # They have so many coordinates together, which gives a jump to a fifth.
_MOST_TRIES = 16  # Each changes the step by a factor of 4, so they span nine orders of magnitude.
_RESPONDS = 1.5  # A jump responds to such a change if it changes by this factor.
# After so many cuts without a response, the jump is taken not to depend on the step. That is so for
# a trajectory of a fixed length in time.
_FLAT_CUTS = 4
_INDEPENDENT = 3  # Independent states jump by 2. Beyond this, a step is unstable.
_LONGEST_CROSSING = 4096  # In steps. A kernel that is slower at a step that resolves is not judged.
_TINY = 1e-15  # Keeps a wild state's w finite, at about 8.


@dataclass(frozen=True, kw_only=True)
class Resolution:
    factor: float  # The largest step that resolves the target, over the usual one.
    crossing: float  # The steps in which a chain then moves by 1 in each wₖ.
    cut: float  # The step is divided by this from one level to the next,
    growth: float  # and a crossing then takes so many times as many steps.


def whitened(law: Law, x: Array) -> Array:
    return np.asarray(special.ndtri(law.uniforms(x).clip(_TINY, 1 - _TINY)))


class _Pilot:
    """All its chains have the same starts and seeds, so that only the step tells them apart."""

    def __init__(self, runner: Runner, law: Law) -> None:
        self._runner, self._law = runner, law
        self._starts = runner.starts(law, _PILOT_NUMBERS / law.dim, 1, least=1)
        self._seeds = runner.rng.integers(2**31, size=len(self._starts)).tolist()
        self.trouble: Reason = DoesNotMove()

    def paths(self, factor: float, n_steps: int) -> Array:
        states = self._runner.chains(self._law, self._starts, n_steps, factor, self._seeds)
        return whitened(self._law, np.concatenate([self._starts[:, None], states], axis=1))

    def jump(self, factor: float) -> float:
        """Return the mean of (Δwₖ)² in the step where it is largest, or infinity after an error."""
        try:
            paths = self.paths(factor, _PILOT_STEPS)
        except NotApplicableError as error:
            if isinstance(error.reason, Crashed | LacksAMember):
                raise
            if not isinstance(error.reason, HungBefore):
                self.trouble = error.reason
            return np.inf
        return float(_by_step(np.diff(paths, axis=1) ** 2).max())

    def crossing(self, factor: float) -> float:
        n_steps = 2 * _PILOT_STEPS
        while n_steps <= _LONGEST_CROSSING:
            paths = self.paths(factor, n_steps)
            moved = np.maximum.accumulate(_by_step((paths - paths[:, :1]) ** 2))
            if moved[-1] >= 1:
                return float(np.interp(1, moved, np.arange(len(moved))))
            n_steps *= 2 if moved[-1] > 1 / 2 else 4
        raise NotApplicableError(MixesTooSlowly())


def _by_step(values: Array) -> Array:
    return np.asarray(values.swapaxes(0, 1).reshape(values.shape[1], -1).mean(axis=1))


def resolution(runner: Runner, law: Law) -> Resolution:
    """Raises NotApplicableError if the kernel runs and moves at no step."""
    pilot = _Pilot(runner, law)
    factor = _largest_that_resolves(pilot)
    crossing = pilot.crossing(factor)
    # A step is a time h for most methods. It may also be √h, or leave the time of a step alone.
    power = np.clip(np.round(np.log(pilot.crossing(factor / 4) / crossing) / np.log(4)), 0, 2)
    cut = 2 if power == 2 else 4
    return Resolution(factor=factor, crossing=crossing, cut=cut, growth=float(cut**power))


def _largest_that_resolves(pilot: _Pilot) -> float:
    factor, jump = 1.0, pilot.jump(1.0)
    if np.isfinite(jump) and jump > 0 and jump == pilot.jump(4.0**-_FLAT_CUTS) == pilot.jump(1 / 4):
        raise NotApplicableError(IgnoresItsStep())
    if jump <= _RESOLVED:
        for _ in range(_MOST_TRIES):
            larger = pilot.jump(4 * factor)
            if larger > _RESOLVED or larger < _RESPONDS * jump:
                break
            factor, jump = 4 * factor, larger
    else:
        flat = 0
        for _ in range(_MOST_TRIES):
            factor, jump, before = factor / 4, pilot.jump(factor / 4), jump
            flat = flat + 1 if before / _RESPONDS < jump < _INDEPENDENT else 0
            if flat == _FLAT_CUTS:
                return factor * 4.0 ** (_FLAT_CUTS - 1)
            if jump <= _RESOLVED:
                break
    if not 0 < jump <= _RESOLVED:
        raise NotApplicableError(pilot.trouble)
    return 2 * factor if jump < pilot.jump(2 * factor) <= _RESOLVED else factor
