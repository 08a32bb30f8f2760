"""Search the small targets for the statistic that looks worst, and test that one on fresh chains.

The search is successive halving. It may overfit as it likes, since only fresh chains can reject.
"""

from collections.abc import Sequence
from itertools import product

from ..reasons import AtScale, NotApplicableError
from .candidates import Candidate, Method, Round
from .laws import Law
from .long_chains import LongChains
from .records import SmallTargets
from .runner import EscapedError, Runner
from .scales import bold_scales
from .shapes import GAUSSIAN, Shape
from .short_chains import ShortChains

_SEARCHING_SHARE = 0.55  # Of the budget of steps. The fresh chains and the pilot have the rest.
# Confirmations that share the false alarms: one for a gross fault, the last one, and one more if
# that one's target fails to run.
_ATTEMPTS = 3


def measure_small_targets(
    runner: Runner, shapes: Sequence[Shape], dim: int, budget: int, alarm_rate: float
) -> SmallTargets:
    """Spend about `budget` steps. A right kernel is rejected with the probability `alarm_rate`."""
    record = SmallTargets()
    short = ShortChains(runner, budget, alarm_rate / _ATTEMPTS)
    method: Method = short
    try:
        scales = bold_scales(runner, Law(shape=GAUSSIAN, scale=1, dim=dim), short.n_steps)
        if runner.units == "batches":
            method = LongChains(runner, budget, alarm_rate / _ATTEMPTS)
            scales = scales[1:]  # At the boldest, long chains would mix too slowly.
        laws = [Law(shape=shape, scale=scale, dim=dim) for scale, shape in product(scales, shapes)]
        _Race(method, laws, record).run(_SEARCHING_SHARE * budget)
    except EscapedError as error:
        record.escape = error.escape
    except NotApplicableError as error:
        record.left_out = {shape.name: error.reason for shape in shapes}
    record.steps = runner.steps
    return record


class _Race:
    def __init__(self, method: Method, laws: list[Law], record: SmallTargets) -> None:
        self._method = method
        self._candidates = [Candidate(law=law) for law in laws]  # The worst-looking come first.
        self._record = record
        self._attempts = 0

    def run(self, steps: float) -> None:
        for each in self._method.rounds:
            if self._rejects_in(each, steps / len(self._method.rounds)):
                return
        while self._candidates and self._attempts < _ATTEMPTS:
            if self._confirm(self._candidates[0]):
                return

    def _rejects_in(self, each: Round, steps: float) -> bool:
        """Run one round of the search. A gross fault is put to the test as soon as it is seen."""
        for candidate in self._candidates[: each.kept]:
            try:
                self._method.search(candidate, steps / each.kept, each.n_steps)
            except NotApplicableError as error:
                self._leave_out(candidate, error)
                continue
            if candidate.law.shape.name not in self._record.tested:
                self._record.tested.append(candidate.law.shape.name)
            if candidate.largest_z > self._method.gross and not self._attempts:
                self._confirm(candidate)
                if self._record.last and self._record.last.rejects:
                    return True
        leaders = self._candidates[: each.kept]
        self._candidates[: each.kept] = sorted(leaders, key=lambda leader: -leader.largest_z)
        return False

    def _confirm(self, candidate: Candidate) -> bool:
        """Return whether the fresh chains ran."""
        self._attempts += 1
        try:
            self._record.last = self._method.confirm(candidate)
        except NotApplicableError as error:
            self._leave_out(candidate, error)
            return False
        return True

    def _leave_out(self, candidate: Candidate, error: NotApplicableError) -> None:
        law = candidate.law
        self._record.left_out.setdefault(law.shape.name, AtScale(law.scale, error.reason))
        self._candidates.remove(candidate)
