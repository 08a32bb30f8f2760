"""The sampler as the paper ran it: long chains from all ones."""

import numpy as np

from poisson64.reference_impl.problem import N_THETA

from ..chains.read_options import ChainError, ReadOptions
from ..chains.traces import Traces
from ..harness.budget import LONG_CHAINS, alarm_rate
from ..harness.lab import Lab
from .checks import contract
from .checks.long_chains import LongRun
from .observation import Basis, Flaw, Observation, Test
from .runs import run_chains, spending
from .traits import kind_of

_DOUBTFUL = 0.03  # Chains that agree with a p-value below this grow, while the effort allows it.
_SLOWEST_RATE = 0.01  # A chain counts as frozen only if it would even at this rate of moves.


def long_run(lab: Lab) -> LongRun | None:
    """Run chains that are longer each time, until they decide."""
    rng = lab.rng("long chains")
    run = None
    has_disagreed = False
    for n_steps in spending(lab).long_steps:
        run = _judged(lab, n_steps, [int(rng.integers(2**31)) for _ in range(LONG_CHAINS)])
        if not (verdict := run.verdict):
            break
        if verdict.verdict == "agrees" and verdict.facts["p_value"] > _DOUBTFUL:
            break
        is_named = any(finding.named for finding in verdict.findings)
        if verdict.verdict == "disagrees" and (has_disagreed or is_named or not run.is_adaptive):
            break
        has_disagreed = verdict.verdict == "disagrees"
    return run


def _judged(lab: Lab, n_steps: int, seeds: list[int]) -> LongRun:
    from ..chains.judging.verdict import judge  # arviz-stats takes a second to import.

    is_adaptive = not kind_of(lab).has(Test.INVARIANCE)
    # An adaptive sampler may be off target for as long as it is learning.
    traces = Traces(ReadOptions(log_theta=True, burn_in=n_steps // 2 if is_adaptive else None))
    for n, path in enumerate(run_chains(lab, "", np.ones((len(seeds), N_THETA)), n_steps, seeds)):
        try:
            traces.start(f"chain {n}").add(path[1:])
            seen = contract.from_ones(path[None], _SLOWEST_RATE)
        except ChainError:
            words = f"a chain ran off to ln θ = {path.flat[abs(path).argmax()]:.3g}."
            seen = Observation(flaw=Flaw(words=words, basis=Basis.CONTRACT))
        if seen.flaw:
            return LongRun(n_steps=n_steps, is_adaptive=is_adaptive, breakdown=seen)
    verdict = judge(traces, alarm_rate("long_chains") / len(spending(lab).long_steps))
    return LongRun(n_steps=n_steps, is_adaptive=is_adaptive, verdict=verdict)
