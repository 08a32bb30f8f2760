"""What must hold of long chains from all ones, which are judged like saved draws."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ...harness.budget import LONG_CHAINS
from ..observation import Basis, Flaw, Observation, Power
from ..reasons import LongChainsUndecided, NoLongChains

if TYPE_CHECKING:
    from ...chains.judging.verdict import Verdict

_OF_SINGLE_CELLS = {"log-means", "spreads", "mirror-pairs"}  # The judge's checks of that kind.


@dataclass(frozen=True, kw_only=True)
class LongRun:
    n_steps: int  # Of each chain.
    is_adaptive: bool
    advice: str = ""  # Where to look, if they disagree and no cause is found.
    verdict: "Verdict | None" = None  # That on its draws.
    may_fill_an_excursion: bool = False  # Whether one visit to a cell's tail could last that long.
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
    # The judge's own advice is on reading a file.
    findings = [
        replace(each, fix=run.advice) if each.id == "where-chains" else each
        for each in verdict.findings
    ]
    words = f"{LONG_CHAINS} chains of {run.n_steps:,} steps: {verdict.message}"
    if verdict.verdict == "disagrees":
        failed = frozenset(check.name for check in verdict.checks if check.status == "fail")
        flaw = Flaw(words=words, basis=Basis.NOMINAL, biases=failed, findings=findings)
        if failed <= _OF_SINGLE_CELLS and run.may_fill_an_excursion:
            words += " But chains from all ones may still be on their way, in one cell's tail."
            # It names no bias, so no other chains can show the same one, and it cannot convict.
            flaw = Flaw(words=words, basis=Basis.NOMINAL, biases=frozenset())
        return replace(seen, flaw=flaw)
    if verdict.findings or verdict.is_suspicious:
        doubt = Flaw(words=words, basis=Basis.DOUBT, biases=frozenset(), findings=findings)
        return replace(seen, flaw=doubt)
    return replace(seen, weakness=LongChainsUndecided(words))
