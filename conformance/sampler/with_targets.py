"""The small targets of `kernel_tests`, handed to a port's `sample_from`."""

import contextlib
from dataclasses import replace

import numpy as np

from poisson64.adapters import Copies, LoadError, Port, PortError
from poisson64.adapters.connection import (
    BadChainError,
    BrokeDownError,
    HungError,
    MissingMemberError,
)
from poisson64.adapters.operations import WARM_UP
from poisson64.adapters.tuning import TUNED_SCALE, HeldTargetError
from poisson64.fixtures import Array
from poisson64.kernel_tests.reasons import (
    BadAnswer,
    CallFailed,
    Crashed,
    HoldsItsTarget,
    HungBefore,
    LacksAMember,
    NotApplicableError,
    Reason,
)
from poisson64.kernel_tests.small.laws import Law
from poisson64.kernel_tests.small.measuring import measure_small_targets
from poisson64.kernel_tests.small.narrowing import Narrowed, narrow
from poisson64.kernel_tests.small.records import Escape, SmallTargets
from poisson64.kernel_tests.small.runner import CHAIN_STEPS, Reply, Runner
from poisson64.reference_impl.small_targets import ALL_SEARCHED

from ..harness.budget import SUSPICIOUS, alarm_rate
from ..harness.lab import Lab, once
from .reasons import in_brief
from .traits import kind_of

_STEPS_IN_A_CALL = 2400  # Enough to hide the cost of a call, and few enough for jobs to share.
# A sampler that takes more evaluations for each step counts as hanging. NUTS often stops at 1,023.
_MOST_EVALUATIONS = 1500
_CHAINS_ON_TWO_TARGETS = (
    20  # In so many, a sampler that sees its target decides some step otherwise.
)
_OTHER_SCALE = 0.5  # The second of those targets is this much narrower.
_NARROWING_SHARE = 2  # The table of a bias gets so many times the steps of the search.
_MOST_HANGS = 2  # After so many, no further target is tried. Each costs a time-out.


class _PortChains:
    """Shares a request for chains among the copies of a port."""

    def __init__(self, copies: Copies) -> None:
        self._copies = copies
        self._hangs = 0

    def __call__(
        self, law: Law, starts: Array, n_steps: int, seeds: list[int], step_factor: float = 1.0
    ) -> Reply:
        if self._hangs >= _MOST_HANGS:
            return Reply(chains=HungBefore(), steps=0)
        steps_of_each = starts[0].size // law.dim * n_steps
        in_a_call = max(1, _STEPS_IN_A_CALL // steps_of_each)
        parts = [slice(first, first + in_a_call) for first in range(0, len(starts), in_a_call)]

        def job(port: Port, part: slice) -> tuple[Array, int] | PortError:
            try:
                return port.small_chains(
                    starts[part],
                    step_factor,
                    n_steps=n_steps,
                    seeds=seeds[part],
                    target=(law.shape.name, law.scale, law.dim),
                    most_evaluations=_MOST_EVALUATIONS * steps_of_each / min(step_factor, 1),
                )
            except PortError as error:
                return error

        chains, steps, evaluations = [], 0, 0
        for part, answer in zip(parts, self._copies.map(job, parts), strict=True):
            steps += steps_of_each * len(starts[part])
            if isinstance(answer, PortError):
                if isinstance(answer, HungError):
                    self._hangs += 1
                reason = _reason_for(answer)
                return Reply(chains=reason, steps=steps, evaluations=evaluations)
            chains.append(answer[0])
            evaluations += answer[1]
        return Reply(chains=np.concatenate(chains), steps=steps, evaluations=evaluations)


def _reason_for(error: PortError) -> Reason:
    if isinstance(error, BadChainError):
        return BadAnswer(in_brief(error))
    if isinstance(error, HeldTargetError):
        return HoldsItsTarget()
    if isinstance(error, MissingMemberError):
        return LacksAMember(in_brief(error))
    if isinstance(error, BrokeDownError) and not isinstance(error, HungError):
        return Crashed(in_brief(error))
    return CallFailed(in_brief(error))


def runner_for(lab: Lab, purpose: str, copies: Copies | None = None) -> Runner:
    return Runner(
        _PortChains(copies or lab.copies),
        lab.rng(purpose),
        kind_of(lab).units,
        lab.info.walkers,
        TUNED_SCALE if lab.offers(WARM_UP) else None,
    )


@once
def on_small_targets(lab: Lab) -> SmallTargets:
    return measure_small_targets(
        runner_for(lab, "small targets"),
        ALL_SEARCHED,
        least_dim=lab.info.small_dim,
        budget=lab.effort.small_steps,
        alarm_rate=alarm_rate("small_targets"),
        doubt=SUSPICIOUS,
    )


@once
def narrowed(lab: Lab) -> Narrowed | None:
    """Measure the bias of a sampler that a trial has rejected: everywhere, and in other ways."""
    found = on_small_targets(lab)
    if found.breach or not (found.trials and found.trials[-1].rejects):
        return None
    budget = _NARROWING_SHARE * lab.effort.small_steps
    lab.unplanned += 2 * budget
    searched_in = [law.dim for law in found.tested if law.shape in ALL_SEARCHED]
    with contextlib.ExitStack() as stack, contextlib.suppress(NotApplicableError):
        fresh = None
        if not lab.copies.first.connection.runs_here:  # There a new copy would share its globals.
            with contextlib.suppress(LoadError):
                fresh = runner_for(lab, "fresh copy", stack.enter_context(lab.copies.fresh()))
        return narrow(
            runner_for(lab, "narrowing"),
            fresh,
            found.trials[-1].bias,
            ALL_SEARCHED,
            min(searched_in, default=lab.info.small_dim),
            budget,
        )
    return None


def ignores_its_target(lab: Lab) -> bool:
    """Tell whether a sampler's chains depend on their start, but not on their target."""
    found = on_small_targets(lab)
    if isinstance(found.breach, Escape):
        law = found.breach.sample.law
    elif found.trials and not found.breach:
        law = found.trials[-1].bias.sample.law
    else:
        return False
    seeds = [*range(_CHAINS_ON_TWO_TARGETS)]
    size = (len(seeds), lab.info.walkers) if lab.info.walkers else (len(seeds),)
    rng = lab.rng("two targets")
    starts, other_starts = law.draws(rng, *size), law.draws(rng, *size)
    requests = (
        (law, starts),
        (replace(law, scale=_OTHER_SCALE * law.scale), starts),
        (law, other_starts),
    )
    first, on_another, from_elsewhere = (
        _PortChains(lab.copies)(each, x, CHAIN_STEPS, seeds).chains for each, x in requests
    )
    if (
        isinstance(first, Reason)
        or isinstance(on_another, Reason)
        or isinstance(from_elsewhere, Reason)
    ):
        return False
    # A walk without an accept step ignores its target too, but it makes the same moves anywhere.
    steps_differ = not np.allclose(np.diff(first, axis=1), np.diff(from_elsewhere, axis=1))
    return np.array_equal(first, on_another) and steps_differ
