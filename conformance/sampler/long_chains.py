"""The sampler as the paper ran it, judged like saved chains."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from poisson64.reference_impl.problem import N_THETA

from ..chains.read_options import ChainError, ReadOptions
from ..chains.traces import Traces
from ..harness.budget import LONG_CHAINS, alarm_rate
from ..harness.lab import Lab
from ..results import Result
from . import checks
from .runs import run_chains, spending
from .spending import kind_of

if TYPE_CHECKING:
    from ..chains.judge import Verdict

_DOUBTFUL = 0.03  # Judgement: chains that agree with a p-value below this grow, while they may.


@dataclass(frozen=True)
class LongRun:
    n_steps: int
    is_adaptive: bool
    outcome: "Verdict | Result"  # The second if a chain ran off or froze.


def long_run(lab: Lab) -> LongRun:
    """Chains from all ones, longer each time, until they decide."""
    from ..chains.judge import judge  # arviz-stats takes a second to import.

    ladder, is_adaptive, disagreed = (
        spending(lab).long_steps,
        not kind_of(lab).has("invariance"),
        False,
    )
    if not ladder:
        return LongRun(
            0,
            is_adaptive,
            Result(
                "inconclusive", "long chains: they would take more solves than this effort allows."
            ),
        )
    rng = lab.rng("long chains")
    for n_steps in ladder:
        # An adaptive sampler may be off target for as long as it is learning.
        traces = Traces(ReadOptions(log_theta=True, burn_in=n_steps // 2 if is_adaptive else None))
        seeds = [int(rng.integers(2**31)) for _ in range(LONG_CHAINS)]
        for n, path in enumerate(
            run_chains(lab, "", np.ones((len(seeds), N_THETA)), n_steps, seeds)
        ):
            try:
                traces.start(f"chain {n}").add(path[1:])
            except ChainError:
                message = f"a chain ran off to ln θ = {path.flat[abs(path).argmax()]:.3g}."
                return LongRun(n_steps, is_adaptive, Result("fail", message))
            if (breakdown := checks.from_ones(path[None], rate=0.01)).status != "pass":
                return LongRun(n_steps, is_adaptive, breakdown)
        verdict = judge(traces, alarm_rate("long_chains") / len(ladder))
        named = any(finding.named for finding in verdict.findings)
        if verdict.verdict == "agrees" and verdict.facts["p_value"] > _DOUBTFUL:
            break
        if verdict.verdict == "disagrees" and (disagreed or named or not is_adaptive):
            break
        disagreed = verdict.verdict == "disagrees"
    return LongRun(n_steps, is_adaptive, verdict)


def long_chains(run: LongRun, passes_small_targets: bool = False) -> Result:
    """Long chains from all ones agree with the reference posterior.

    They may be too short to tell, if invariance or the small targets have judged the kernel.
    """
    is_needed = run.is_adaptive and not passes_small_targets
    if isinstance(verdict := run.outcome, Result):
        return verdict if run.n_steps or is_needed else replace(verdict, status="skip")
    measurements = [m for check in verdict.checks for m in check.measurements]
    result = Result("pass", "", measurements, facts={"long_chain_steps": run.n_steps})
    if run.is_adaptive:  # No other check says how strict the run was.
        result.facts |= {
            name: value
            for name, value in verdict.facts.items()
            if name.startswith(("visible_", "largest_r_hat"))
        }
    if verdict.verdict != "agrees":
        result.message = f"{LONG_CHAINS} chains of {run.n_steps:,} steps: {verdict.message}"
        result.findings = verdict.findings
        if verdict.verdict == "disagrees":
            result.status = "fail"
        elif is_needed or verdict.findings or verdict.is_suspicious:
            result.status = "inconclusive"
        else:
            result.status = "skip"
    return result
