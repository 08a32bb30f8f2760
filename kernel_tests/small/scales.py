"""The pilot: at which scales of a target a kernel's steps are bold, so that its faults show."""

from dataclasses import dataclass, replace

import numpy as np

from ..reasons import (
    BadAnswer,
    Crashed,
    DoesNotMove,
    HoldsItsTarget,
    HungBefore,
    NotApplicableError,
    Reason,
)
from .laws import Law
from .runner import CHAIN_STEPS, Runner

_STEPS = 96  # At each scale. They give its efficiency to about a third.
FIRST_SCALE = 2**-3  # Steps that suit an ordinary posterior are about this wide.
_EFFICIENT = 0.25  # A scale is used if its efficiency is at least this share of the best.
_GROWING = 1.5  # Far from the first scale, the pilot goes on only while it gains this factor.
_STILL = 1e-9  # States in float32 that never move have an efficiency below this.
_LEAST_RANGE = 4  # The largest scale that is used is at least so many times the smallest,
_WIDEST_BLIND_RANGE = 16  # and at most so many times, if a step's cost cannot be counted.
_NARROWING = 2**0.5  # From scale to scale, for a tuned kernel. A leapfrog step fails at about 2.
_MOST_NARROWINGS = 8  # A slice sampler stays efficient at any.


@dataclass(frozen=True, kw_only=True)
class _Way:
    """One direction in which the pilot tries scales."""

    first: float
    factor: float  # From each scale to the next.
    far: float  # From here on it needs a growing efficiency.
    last: float

    def is_before(self, scale: float, mark: float) -> bool:
        return scale < mark if self.factor > 1 else scale > mark


_UP = _Way(first=FIRST_SCALE, factor=2.0, far=2**1, last=2**6)
_DOWN = _Way(first=FIRST_SCALE / 2, factor=0.5, far=2**-7, last=2**-16)


def bold_scales(runner: Runner, law: Law, share: float = 1.0) -> list[float]:
    """Return the smallest scale of a law that suits the kernel, the largest, and one between.

    At the first its steps are so bold that it hardly accepts, and at the last its trajectories are
    long. Raises NotApplicableError if it runs and moves at none. It takes that `share` of its usual
    steps.
    """
    n_steps = int(np.clip(_STEPS // (runner.walkers or 1), 2, CHAIN_STEPS))
    if runner.tuned_scale:
        return _narrower(runner, replace(law, scale=runner.tuned_scale), n_steps, share * _STEPS)
    efficiencies: dict[float, float] = {}
    trouble: Reason = DoesNotMove()
    for way in (_UP, _DOWN):
        scale = way.first
        while not way.is_before(way.last, scale):
            best = max(efficiencies.values(), default=0)
            try:
                efficiencies[scale] = _efficiency(
                    runner, replace(law, scale=scale), n_steps, share * _STEPS
                )
            except NotApplicableError as error:
                if isinstance(error.reason, Crashed):
                    raise
                # A kernel owes no answer at an absurd scale, but at some scale it does.
                efficiencies[scale] = 0.0
                if not isinstance(trouble, BadAnswer) and not isinstance(error.reason, HungBefore):
                    trouble = error.reason
            needed = _EFFICIENT if way.is_before(scale, way.far) else _GROWING
            if best > _STILL and efficiencies[scale] < needed * best:
                break
            scale *= way.factor
    best = max(efficiencies.values())
    if best < _STILL:
        raise NotApplicableError(trouble)
    good = [scale for scale, efficiency in efficiencies.items() if efficiency >= _EFFICIENT * best]
    low = min(good)
    high = max(*good, _LEAST_RANGE * low)
    if not runner.evaluations:
        high = min(high, _WIDEST_BLIND_RANGE * low)
    return between(low, high, 3)


def _narrower(runner: Runner, law: Law, n_steps: int, steps: float) -> list[float]:
    """A tuned kernel suits the scale that it was tuned at. On narrower ones its steps are bold."""
    best, low = _efficiency(runner, law, n_steps, steps), law.scale
    if best < _STILL:
        raise NotApplicableError(DoesNotMove())
    for _ in range(_MOST_NARROWINGS):
        narrower = replace(law, scale=low / _NARROWING)
        try:
            is_efficient = _efficiency(runner, narrower, n_steps, steps) >= _EFFICIENT * best
        except NotApplicableError as error:
            if isinstance(error.reason, Crashed):
                raise
            runner.record.holds_its_target |= isinstance(error.reason, HoldsItsTarget)
            break
        if is_efficient or low == law.scale:
            low = narrower.scale
        if not is_efficient:
            break
    return between(low, law.scale, 3)


def between(low: float, high: float, count: int) -> list[float]:
    """Return so many scales, evenly spaced in their logarithm, with two digits each."""
    return [float(f"{scale:.2g}") for scale in np.geomspace(low, high, count)]


def _efficiency(runner: Runner, law: Law, n_steps: int, steps: float) -> float:
    """Return the squared jumps of the uniforms, summed, for each evaluation of the target."""
    before = runner.evaluations
    starts = runner.starts(law, steps, n_steps)
    paths = np.concatenate([starts[:, None], runner.chains(law, starts, n_steps)], axis=1)
    jumps = np.diff(law.uniforms(paths), axis=1)
    return float(np.sum(jumps**2) / max(runner.evaluations - before, steps))
