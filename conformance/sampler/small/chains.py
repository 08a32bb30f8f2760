"""Asking a port for chains on the small targets, and finding the scales that suit its steps."""

from collections.abc import Sequence

import numpy as np

from poisson64.adapters import Port, PortError
from poisson64.adapters.connection import BrokeDownError
from poisson64.fixtures import Array

from ...harness.lab import Lab
from ..spending import kind_of
from .laws import Law
from .record import SmallTargets

_STEPS_IN_A_CALL = 2400  # Judgement: enough to hide the cost of a call, and few enough to share.
# Judgement: for each step, beyond which a sampler counts as hanging. NUTS often stops at 1,023.
_MOST_EVALUATIONS = 1500
_MOST_BREAKDOWNS = 2  # Judgement: each costs a time-out.
_PILOT_STEPS = 96  # Judgement: at each scale. They give its efficiency to about a third.
_FIRST_SCALE = 2**-3  # Judgement: a step that suits the benchmark is about this wide.
# Judgement: the pilot goes beyond the inner of these scales only while the efficiency still grows.
_SMALLEST, _SMALL, _LARGE, _LARGEST = 2**-16, 2**-7, 2**1, 2**6
_GROWS, _EFFICIENT = 1.5, 0.25  # Judgement: as factors on the best efficiency so far.
_ROUNDING = 1e-9  # Derived: an efficiency that states in float32 stay below, if they never move.
_WIDEST_BLIND = 16  # Judgement: the range of scales, where a step's cost cannot be counted.


class LeftOutError(Exception):
    """The sampler cannot run on this target. The message says why."""


class Runner:
    def __init__(self, lab: Lab) -> None:
        self.lab, self.record = lab, SmallTargets(kind_of(lab).units)
        self.rng, self.walkers = lab.rng("small targets"), [*filter(None, [lab.info.walkers])]
        self.evaluations = self._breakdowns = 0

    def starts(self, law: Law, steps: float, n_steps: int, least: int = 1) -> Array:
        """Exact draws, for chains of that length with about so many steps in all."""
        count = max(least, round(steps / n_steps / int(np.prod(self.walkers))))
        return law.draws(self.rng, count, *self.walkers)

    def chains(self, law: Law, starts: Array, n_steps: int) -> Array:
        """Shape (chain, step, …). If one chain fails, all are dropped: the rest would be biased."""
        if self._breakdowns >= _MOST_BREAKDOWNS:
            raise LeftOutError("the port had broken down on other small targets")
        seeds, size = (
            self.rng.integers(2**31, size=len(starts)),
            starts[0].size // law.dim * n_steps,
        )
        each = max(1, _STEPS_IN_A_CALL // size)

        def job(port: Port, first: int) -> tuple[Array, int] | PortError:
            part = slice(first, first + each)
            try:
                return port.small_chains(
                    starts[part],
                    n_steps=n_steps,
                    seeds=seeds[part].tolist(),
                    target=(law.shape, law.scale, law.dim),
                    most_evaluations=_MOST_EVALUATIONS * size,
                )
            except PortError as error:
                return error

        found = []
        for n, outcome in enumerate(self.lab.copies.map(job, range(0, len(starts), each))):
            self.record.steps += size * len(starts[n * each :][:each])
            if isinstance(outcome, PortError):
                self._breakdowns += isinstance(outcome, BrokeDownError)
                raise LeftOutError(str(outcome).partition("\n")[0].rstrip(".")[:200])
            found.append(outcome[0])
            self.evaluations += outcome[1]
        return np.concatenate(found)

    def _efficiency(self, scale: float, n_steps: int) -> float:
        """The mean squared jump of the uniforms on the Gaussian, for each evaluation."""
        law, before = Law("gaussian", scale, self.lab.info.small_dim), self.evaluations
        starts = self.starts(law, _PILOT_STEPS, n_steps)
        u = law.uniforms(np.concatenate([starts[:, None], self.chains(law, starts, n_steps)], 1))
        return float(np.sum(np.diff(u, axis=1) ** 2) / max(self.evaluations - before, _PILOT_STEPS))

    def bold_scales(self, n_steps: int) -> Sequence[float]:
        """The smallest scale at which the sampler is efficient, the largest, and one between.

        At the first its steps are so bold that it hardly accepts, and at the last its trajectories
        are long. Raises LeftOutError if it runs and moves at none.
        """
        seen, problem = dict[float, float](), LeftOutError("it does not move")
        for factor, inner, outer in ((2.0, _LARGE, _LARGEST), (0.5, _SMALL, _SMALLEST)):
            scale = _FIRST_SCALE * min(1, factor)
            while min(_FIRST_SCALE, outer) <= scale <= max(_FIRST_SCALE, outer):
                best = max(seen.values(), default=0)
                try:
                    seen[scale] = self._efficiency(scale, n_steps)
                except LeftOutError as error:
                    seen[scale], problem = 0.0, error
                is_inner = min(_FIRST_SCALE, inner) < scale < max(_FIRST_SCALE, inner)
                if best > _ROUNDING and seen[scale] < (_EFFICIENT if is_inner else _GROWS) * best:
                    break
                scale *= factor
        if (best := max(seen.values())) < _ROUNDING:
            raise problem
        good = [scale for scale, efficiency in seen.items() if efficiency >= _EFFICIENT * best]
        low, high = min(good), max(good)
        high = high if self.evaluations else min(high, _WIDEST_BLIND * low)
        return [float(f"{scale:.2g}") for scale in np.geomspace(low, max(high, 4 * low), 3)]
