"""What must hold of a Metropolis sampler's single moves."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from poisson64.kernel_tests.exact.balance import Balance
from poisson64.kernel_tests.exact.flows import Move
from poisson64.kernel_tests.exact.kernel import Call
from poisson64.kernel_tests.exact.memory import Memory
from poisson64.kernel_tests.exact.precision import GROSS

from ...results import Finding, Measurement
from ..exactness import call
from ..observation import Basis, Flaw, Observation, Obstacle, Power

_BALANCE = "the exact test of balance"


def balance(found: Balance, if_a_fault: Sequence[Finding] = ()) -> Observation:
    """The flow from x to y equals the flow back.

    An imbalance proves a fault only if the step has one path.
    `if_a_fault` are the causes that fit it.
    """
    if found.obstacle:
        obstacle = Obstacle(what=_BALANCE, reason=found.obstacle)
        return Observation(obstacle=obstacle, facts={"balance_error": None})
    move = found.unbalanced or max(found.moves, key=lambda move: move.excess)
    largest = max(abs(each.imbalance) for each in (move, *found.moves))
    name = "the error of a log acceptance ratio"
    seen = Observation(
        power=frozenset([Power.FIRST_STEPS]),
        measurements=[Measurement(name, abs(move.imbalance), move.margin)],
        facts={"balance_error": largest},
    )
    if found.has_unmeasured_redraws:
        return replace(seen, flaw=_uncorrected_redraws())
    if not found.unbalanced:
        strictness = {"balance_margin": found.typical_margin, "balance_moves": len(found.moves)}
        return replace(seen, facts={**seen.facts, **strictness})

    flaw = Flaw(
        words=_imbalance_in_words(move),
        basis=Basis.EXACT,
        is_gross=largest >= GROSS,
        calls=_listed(move.forth.calls("from x to y") + move.back.calls("from y back to x")),
    )
    if not found.other_paths:
        return replace(seen, flaw=flaw)
    caveat = (
        f"But {found.other_paths.value}. So it may reach y on several paths, and only their sum "
        "need balance."
    )
    suspicion = _suspicion("right only on average over its choices")
    if fits := [finding.cause for finding in if_a_fault if finding.named]:
        fix = f"{suspicion.fix} If it is a fault, this fits the errors: {' '.join(fits)}"
        suspicion = replace(suspicion, fix=fix)
    flaw = replace(
        flaw, words=f"{flaw.words} {caveat}", basis=Basis.UNACCOUNTED, suspicion=suspicion
    )
    return replace(seen, flaw=flaw)


def _imbalance_in_words(move: Move) -> str:
    forth, back = move.forth.acceptance, move.back.acceptance
    return (
        f"a proposal is accepted with the probability {forth:.7g}, and its reverse with "
        f"{back:.7g}. Their ratio is {forth / back:.7g}, where balance needs "
        f"{forth / back * np.exp(-move.imbalance):.7g}. So the log acceptance ratio is off by "
        f"{move.imbalance:.3g} (limit {move.margin:.1g})."
    )


def _uncorrected_redraws() -> Flaw:
    return Flaw(
        words="a proposal is drawn again if it is out of bounds, which depends on the state. The "
        "log acceptance ratio has no term for the chance of that, from x or from y.",
        basis=Basis.UNACCOUNTED,
        is_gross=False,
        suspicion=_suspicion("one that draws again equally often from every state"),
    )


def memory(found: Memory) -> Observation:
    """A later step of a call decides as a first step from the same state does."""
    if found.obstacle:
        # Without steps of its own, it shares the obstacle of balance, which is then told once.
        what = "the exact test of steps after a call's first" if found.steps else _BALANCE
        return Observation(obstacle=Obstacle(what=what, reason=found.obstacle))
    difference = found.difference
    seen = Observation(
        power=frozenset([Power.LATER_STEPS]),
        measurements=[Measurement("later steps that differ", 1 if difference else 0, 0)],
    )
    if not difference:
        return seen
    flaw = Flaw(
        words=difference.words,
        basis=Basis.UNACCOUNTED,
        calls=_listed(difference.calls),
        suspicion=_suspicion(
            "one that rightly carries something on, such as a direction or a tuned step size",
            declaration='"markov", or for tuning "adaptive"',
        ),
    )
    if after := difference.stale_after:
        cause = f"something kept from an earlier step is out of date after {after}."
        stale = Finding.of("stale-state", cause)
        flaw = replace(flaw, basis=Basis.EXACT_IF_REVERSIBLE, findings=[stale])
    return replace(seen, flaw=flaw)


def _suspicion(right: str, declaration: str = '"markov"') -> Finding:
    return Finding.of(
        "suspected",
        f"either the sampler has a fault, or it is {right}. The exact test cannot tell which.",
        f"if the sampler is meant to be so, declare sampler = {declaration}, and the statistical "
        "checks decide. If not, look for the fault where this check saw it.",
    )


def _listed(calls: list[Call]) -> list[dict[str, Any]]:
    listed = []
    for each in calls:
        lists = {"normals": each.numbers.normals, "uniforms": each.numbers.uniforms}
        listed.append(call(each.x, each.n_steps, each.numbers.seed, **lists) | {"note": each.note})
    return listed
