"""Whether the imbalances of a step's several paths cancel, as they must for a right kernel.

Both tests are by Monte Carlo, and see only faults as large as the imbalance itself. So they never
convict. They only clear a suspicion, and leave the kernel to tests that assume nothing.
"""

from collections.abc import Sequence

import numpy as np

from .. import Array
from ..reasons import FailedCallError, NotApplicableError
from .acceptance import log_volume
from .flows import Flow, Move, accept_tests
from .kernel import Kernel, Numbers
from .meter import MoveMeter
from .other_paths import RedrawCounter
from .proposal import Jacobian, way_to

_MOST_CHOICES = 600  # That are drawn. One that was measured before costs a single step.
_MOST_STEPS = 6000  # For them. A new path takes about 120.
_LEAST_STEPS = 600  # Cheap choices are drawn until these are spent, for a sharper sum.
# The sum needs so many terms of equal size, or their worth. If all had one sign, z would be 4.
_FEWEST_TERMS = 16
_CANCELS = 2.5  # A sum with a smaller |z| counts as zero. A right kernel's is larger once in 80.
_FEWEST_TRIES = 200  # Of fresh normals, from each end of a move, for its chance of a redraw.
_FIRST_TRIES = 100  # If none of so many is drawn again, redraws are too rare to account for much.
_MOST_TRIES = 2000  # Then an imbalance of 0.01 can still be accounted for.


def choices_cancel(kernel: Kernel, move: Move, known: Sequence[Jacobian]) -> bool:
    """Sum d = flow from x to y - flow back over the step's choices, drawn from their own law.

    A right kernel has E d = 0, so z = Σd / √Σd² is near standard normal.
    """
    forth, first = move.forth, kernel.steps
    at, choices = forth.jacobian.normals, move.choices
    kernel(forth.start, forth.numbers)
    if kernel.drawn:  # Any other uniform may be a choice that is too rare to have been seen.
        choices |= set(range(kernel.drawn.uniforms)) - move.tests
    held = [n for n in range(len(forth.numbers.uniforms)) if n not in choices]
    paths: list[tuple[Array, float]] = []  # Where the move's own normals lead on each, and its d.
    terms = []
    for _ in range(_MOST_CHOICES):
        numbers = kernel.fresh_numbers().with_normals(at, forth.numbers.normals[at])
        numbers = numbers.with_uniforms(held, forth.numbers.uniforms[held])
        end = kernel(forth.start, numbers)
        d = next((d for other, d in paths if kernel.is_same(end, other)), None)
        if d is None:
            d = _difference(kernel, move, numbers, known)
            paths.append((end, d))
        terms.append(d)
        spent = kernel.steps - first
        if spent > _LEAST_STEPS and _cancel(np.array(terms)):
            return True
        if spent > _MOST_STEPS:
            break
    return _cancel(np.array(terms))


def _cancel(terms: Array) -> bool:
    norm = np.linalg.norm(terms)
    if not norm or (abs(terms).sum() / norm) ** 2 < _FEWEST_TERMS:
        return False
    return bool(abs(terms.sum()) / norm < _CANCELS)


def _difference(kernel: Kernel, move: Move, numbers: Numbers, known: Sequence[Jacobian]) -> float:
    """Return d on the path of these choices, in units of the move's own flow."""
    x, y = move.forth.start, move.back.start
    try:
        way = way_to(kernel, x, numbers, y, move.forth.jacobian)
        if not way:
            return 0.0
        path = MoveMeter(kernel, known).measure(x, way.numbers, kernel(x, way.numbers))
    except NotApplicableError:  # It is a path of another kind.
        return 0.0
    if path.is_balanced:
        return 0.0
    unit = _given_its_choices(move.forth, move.back)
    there = np.exp(_given_its_choices(path.forth, path.back) - unit)
    return float(there - np.exp(_given_its_choices(path.back, path.forth) - unit))


def _given_its_choices(flow: Flow, other_way: Flow) -> float:
    tests = accept_tests(flow.box, other_way.box)
    return flow.log_density + flow.log_proposal + log_volume(tests)


def redraws_cancel(kernel: Kernel, move: Move) -> bool:
    """Tell whether the imbalance is the correction for redraws, ln (p(x) / p(y)).

    p is the chance that a step keeps its first normals. Both are estimated from the same normals,
    so that only those which are drawn again from one end alone add to the error.
    """
    counter = RedrawCounter(kernel, move)
    tries = max(_FEWEST_TRIES, int(2 * _FEWEST_TERMS / abs(move.imbalance)))
    if not counter.can_count or tries > _MOST_TRIES:
        return False
    normals = kernel.rng.standard_normal((tries, len(move.forth.jacobian.normals)))
    try:
        starts = move.forth.start, move.back.start
        if not any(counter.redraws(x, v) for v in normals[:_FIRST_TRIES] for x in starts):
            return False
        from_x, from_y = (
            np.array([not counter.redraws(x, v) for v in normals], float) for x in starts
        )
    except FailedCallError:
        return False
    left_over = from_x - np.exp(move.imbalance) * from_y
    if np.sum(from_x != from_y) < _FEWEST_TERMS / 2:
        return False
    return bool(abs(left_over.mean()) < _CANCELS * left_over.std() / np.sqrt(tries))
