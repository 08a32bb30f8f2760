"""What must hold of long chains from all ones, which are judged like saved draws."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ...harness.budget import LONG_CHAINS
from ..observation import Basis, Flaw, Observation, Power
from ..reasons import LongChainsUndecided, NoLongChains

if TYPE_CHECKING:
    from ...chains.judging.verdict import Verdict


@dataclass(frozen=True, kw_only=True)
class LongRun:
    n_steps: int  # Of each chain.
    is_adaptive: bool
    verdict: "Verdict | None" = None  # That on its draws.
    breakdown: Observation | None = None  # In its place, if a chain ran off or froze.


def long_chains(run: LongRun | None) -> Observation:
    """Long chains from all ones agree with the reference posterior."""
    if not run:
        return Observation(weakness=NoLongChains())
    if run.breakdown:
        return run.breakdown
    verdict = run.verdict
    assert verdict
    facts = {"long_chain_steps": run.n_steps}
    if run.is_adaptive:  # No other check says how strict the run was.
        wanted = "visible_", "largest_r_hat"
        facts |= {name: value for name, value in verdict.facts.items() if name.startswith(wanted)}
    seen = Observation(
        measurements=[m for check in verdict.checks for m in check.measurements], facts=facts
    )
    if verdict.verdict == "agrees":
        return replace(seen, power=frozenset([Power.BIAS_IN_64]))
    words = f"{LONG_CHAINS} chains of {run.n_steps:,} steps: {verdict.message}"
    if verdict.verdict == "disagrees":
        return replace(seen, flaw=Flaw(words=words, basis=Basis.NOMINAL, findings=verdict.findings))
    if verdict.findings or verdict.is_suspicious:
        return replace(seen, flaw=Flaw(words=words, basis=Basis.DOUBT, findings=verdict.findings))
    return replace(seen, weakness=LongChainsUndecided(words))
