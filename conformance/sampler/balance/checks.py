"""What must hold of the moves that were measured."""

import numpy as np

from ...results import Finding, Measurement, Result
from ..exactness import GROSS
from .acceptance import log_volume
from .record import Balance, Memory


def balance(found: Balance) -> Result:
    """The flow from x to y equals the flow back."""
    if found.obstacle:
        why = f"{found.obstacle}. The statistical checks decide."
        message = f"the exact test of balance, which does not apply: {why}"
        return Result("skip", message, facts={"balance_error": None})
    move = found.proof or max(found.moves, key=lambda move: move.excess)
    forth, back = (np.exp(log_volume(flow.box)) for flow in (move.forth, move.back))
    result = Result.of(
        [Measurement("the imbalance of a move", abs(move.imbalance), move.margin)],
        f"a move is made exp({move.imbalance:.3g}) times as often as its reverse, where balance "
        "needs 1 (margin "
        f"{move.margin:.1g}). It is accepted with the probability {forth:.7g}, and its reverse "
        f"with {back:.7g}. Their ratio should be {forth / back * np.exp(-move.imbalance):.7g}.",
    )
    result.facts = {"balance_error": max(abs(m.imbalance) for m in (move, *found.moves))}
    if found.proof:
        result.calls, result.theta = (
            move.forth.calls() + move.back.calls(),
            np.exp(move.forth.start).tolist(),
        )
        result.settles = result.facts["balance_error"] >= GROSS
    else:
        result.facts |= {"balance_margin": found.typical_margin, "balance_moves": len(found.moves)}
    return result


def memory(found: Memory) -> Result:
    """A later step of a call decides as a first step from the same state does."""
    if not found.stale and found.obstacle:
        return Result(
            "skip", f"the exact test of later steps, which does not apply: {found.obstacle}."
        )
    result = Result.of(
        [Measurement("later steps that differ from a first one", len(found.stale), 0)]
    )
    for stale in found.stale[:1]:
        kinds = ("an acceptance" if s.after_move else "a rejection" for s in found.stale)
        when = f"after {' and after '.join(kinds)}"
        result.message = (
            f"step {stale.step} of the first call below {stale.what}. The second call is that step "
            "alone, from the same state and with the same numbers."
        )
        cause = f"something kept from an earlier step is out of date {when}."
        result.calls, result.theta = stale.calls, stale.calls[0]["theta"]
        result.findings = [Finding.of("stale-state", cause)]
    return result
