"""The sampler as the paper ran it, judged like saved chains."""

import numpy as np

from poisson64.reference_impl.problem import N_THETA

from ..budget import LONG_CHAINS, alarm_rate
from ..chains.traces import ChainError, Reading, Traces
from ..results import Result, Status
from ..trial import Trial
from .movement import is_adaptive


def long_chains(trial: Trial) -> Result:
    """Long chains from all ones agree with the reference posterior."""
    from ..chains.judge import judge

    ladder, rng, disagreed = trial.effort.long_steps, trial.rng("long chains"), False
    for n_steps in ladder:
        # An adaptive sampler may be off target for as long as it is learning.
        traces = Traces(
            Reading(log_theta=True, burn_in=n_steps // 2 if is_adaptive(trial) else None)
        )
        for n in range(LONG_CHAINS):
            trial.progress(f"chains of {n_steps:,} steps", n, LONG_CHAINS)
            states = trial.port.sample(np.ones(N_THETA), n_steps, int(rng.integers(2**31)))
            try:
                traces.start(f"chain {n}").add(states)
            except ChainError:
                farthest = states.flat[abs(states).argmax()]
                return Result("fail", f"a chain ran off to ln θ = {farthest:.3g}.")
        judgement = judge(traces, alarm_rate("long_chains") / len(ladder))
        named = any(finding.named for finding in judgement.findings)
        if judgement.verdict == "agrees":
            break
        if judgement.verdict == "disagrees" and (disagreed or named or not is_adaptive(trial)):
            break
        disagreed = judgement.verdict == "disagrees"

    measurements = [m for check in judgement.checks for m in check.measurements]
    result = Result("pass", "", measurements, facts={"long_chain_steps": n_steps})
    if judgement.verdict != "agrees":
        result.message = f"{LONG_CHAINS} chains of {n_steps:,} steps: {judgement.message}"
        # A fixed kernel that mixes slowly has been judged by the invariance test.
        undecided: Status = "inconclusive" if is_adaptive(trial) else "skip"
        result.status = "fail" if judgement.verdict == "disagrees" else undecided
        result.findings = judgement.findings
    return result
