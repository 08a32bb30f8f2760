"""What must hold of the moves that were measured."""

import numpy as np

from ...results import Finding, Measurement, Result
from ..exactness import GROSS
from .acceptance import log_volume
from .record import Balance, Memory

_NO_BALANCE = "the exact test of balance. It does not apply, because {}."


def balance(found: Balance, is_another_target: bool = False, witness: str = "") -> Result:
    """The flow from x to y equals the flow back.

    An imbalance convicts if the step has one path, if every move balances for another target, or
    if a `witness` that assumes nothing of the step has failed too. Otherwise it is a suspicion.
    """
    if found.obstacle:
        return Result("skip", _NO_BALANCE.format(found.obstacle), facts={"balance_error": None})
    move = found.unbalanced or max(found.moves, key=lambda move: move.excess)
    forth, back = (np.exp(log_volume(flow.box)) for flow in (move.forth, move.back))
    result = Result.of(
        [Measurement("the error of a log acceptance ratio", abs(move.imbalance), move.margin)],
        f"given its normals, a move has the probability {forth:.7g}, and its reverse {back:.7g}. "
        f"Their ratio should be {forth / back * np.exp(-move.imbalance):.7g}, so the log "
        f"acceptance ratio is off by {move.imbalance:.3g} (limit {move.margin:.1g}).",
    )
    result.facts = {"balance_error": max(abs(m.imbalance) for m in (move, *found.moves))}
    if found.has_unmeasured_redraws:
        result.status, result.settles = "fail", False
        result.message = (
            "a proposal is drawn again if it is out of bounds, which depends on the state. The log "
            "acceptance ratio has no term for the chance of that, from x or from y."
        )
        _suspect(result, witness, "one that draws again equally often from every state", "markov")
        return result
    if not found.unbalanced:
        result.facts |= {"balance_margin": found.typical_margin, "balance_moves": len(found.moves)}
        return result
    result.calls = move.forth.calls("from x to y") + move.back.calls("from y back to x")
    result.theta = np.exp(move.forth.start).tolist()
    result.settles = result.facts["balance_error"] >= GROSS and not witness
    if found.other_paths and not is_another_target:
        result.message += f" But {found.other_paths}, and only the sum over its paths need balance."
        _suspect(result, witness, "right only on average over its choices", "markov")
    return result


def memory(found: Memory, is_reversible: bool = True, witness: str = "") -> Result:
    """A later step of a call decides as a first step from the same state does.

    Unless first steps were measured both ways, the sampler may be a lifted one, which rightly turns
    round after a rejection. A difference then needs a `witness`.
    """
    if found.obstacle and not found.steps:  # It shares the obstacle, which is then told once.
        return Result("skip", _NO_BALANCE.format(found.obstacle))
    if found.obstacle:
        why = f"It does not apply, because {found.obstacle}."
        return Result("skip", f"the exact test of steps after a call's first. {why}")
    result = Result.of([Measurement("later steps that differ", int(bool(found.difference)), 0)])
    if not (difference := found.difference):
        return result
    result.message, result.calls = difference.words, difference.calls
    result.theta, result.settles = difference.calls[0]["theta"], not witness
    if difference.stale_after and (is_reversible or witness):
        cause = (
            f"something kept from an earlier step is out of date after {difference.stale_after}."
        )
        result.findings = [Finding.of("stale-state", cause)]
    else:
        right = "one that rightly carries something on, such as a direction or a tuned step size"
        _suspect(result, witness, right, 'markov", or for tuning "adaptive')
    return result


def _suspect(result: Result, witness: str, right: str, kind: str) -> None:
    if witness:
        result.message += f" {witness} confirms the fault."
        return
    result.status = "inconclusive"
    result.findings = [
        Finding.of(
            "suspected",
            f"either the sampler has a fault, or it is {right}. The exact test cannot tell which.",
            f'if the sampler is meant to be so, declare sampler = "{kind}", and the statistical '
            "checks decide. If not, look for the fault where this check saw it.",
        )
    ]
