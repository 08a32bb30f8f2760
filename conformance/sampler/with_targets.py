"""The small targets of `kernel_tests`, handed to a port's `sample_from`."""

import numpy as np

from poisson64.adapters import Port, PortError
from poisson64.adapters.connection import BrokeDownError
from poisson64.fixtures import Array
from poisson64.kernel_tests.reasons import BrokeDownBefore, CallFailed
from poisson64.kernel_tests.small.laws import Law
from poisson64.kernel_tests.small.race import measure_small_targets
from poisson64.kernel_tests.small.records import SmallTargets
from poisson64.kernel_tests.small.runner import Reply, Runner
from poisson64.reference_impl.small_targets import SHAPES

from ..harness.budget import alarm_rate
from ..harness.lab import Lab, once
from .reasons import in_brief
from .traits import kind_of

_STEPS_IN_A_CALL = 2400  # Enough to hide the cost of a call, and few enough for jobs to share.
# A sampler that takes more evaluations for each step counts as hanging. NUTS often stops at 1,023.
_MOST_EVALUATIONS = 1500
_MOST_BREAKDOWNS = 2  # After so many, no further target is tried. Each costs a time-out.


class _PortChains:
    """Shares a request for chains among the copies of a port."""

    def __init__(self, lab: Lab) -> None:
        self._copies = lab.copies
        self._breakdowns = 0

    def __call__(self, law: Law, starts: Array, n_steps: int, seeds: list[int]) -> Reply:
        if self._breakdowns >= _MOST_BREAKDOWNS:
            return Reply(chains=BrokeDownBefore(), steps=0)
        steps_of_each = starts[0].size // law.dim * n_steps
        in_a_call = max(1, _STEPS_IN_A_CALL // steps_of_each)
        parts = [slice(first, first + in_a_call) for first in range(0, len(starts), in_a_call)]

        def job(port: Port, part: slice) -> tuple[Array, int] | PortError:
            try:
                return port.small_chains(
                    starts[part],
                    n_steps=n_steps,
                    seeds=seeds[part],
                    target=(law.shape.name, law.scale, law.dim),
                    most_evaluations=_MOST_EVALUATIONS * steps_of_each,
                )
            except PortError as error:
                return error

        chains, steps, evaluations = [], 0, 0
        for part, answer in zip(parts, self._copies.map(job, parts), strict=True):
            steps += steps_of_each * len(starts[part])
            if isinstance(answer, PortError):
                if isinstance(answer, BrokeDownError):
                    self._breakdowns += 1
                reason = CallFailed(in_brief(answer))
                return Reply(chains=reason, steps=steps, evaluations=evaluations)
            chains.append(answer[0])
            evaluations += answer[1]
        return Reply(chains=np.concatenate(chains), steps=steps, evaluations=evaluations)


@once
def on_small_targets(lab: Lab) -> SmallTargets:
    runner = Runner(
        _PortChains(lab), lab.rng("small targets"), kind_of(lab).units, lab.info.walkers
    )
    return measure_small_targets(
        runner,
        shapes=[*SHAPES.values()],
        dim=lab.info.small_dim,
        budget=lab.effort.small_steps,
        alarm_rate=alarm_rate("small_targets"),
    )
