"""Search some targets for the statistic that looks worst, and test that one on fresh chains.

The search is successive halving. It may overfit as it likes, since only fresh chains can reject.
"""

from ..reasons import NotApplicableError
from .candidates import Candidate, Method, Round
from .records import SmallTargets

SEARCHING_SHARE = 0.55  # Of the budget of steps. The fresh chains and the pilot have the rest.
# The most trials: one for a gross fault, the last one, and one more if that one's target fails.
ATTEMPTS = 3


def race(method: Method, candidates: list[Candidate], steps: float, record: SmallTargets) -> None:
    """Search with so many steps, and add the trials to the record."""
    _Race(method, candidates, record).run(steps)


class _Race:
    def __init__(self, method: Method, candidates: list[Candidate], record: SmallTargets) -> None:
        self._method = method
        self._candidates = [*candidates]  # Those that look worst come first.
        self._record = record
        self._attempts = 0

    def run(self, steps: float) -> None:
        for each in self._method.rounds:
            self._run_round(each, steps / len(self._method.rounds))
            if self._record.is_over:
                return
        while self._candidates and self._attempts < ATTEMPTS:
            if self._confirm(self._candidates[0]):
                return

    def _run_round(self, each: Round, steps: float) -> None:
        """A gross fault is put to the test as soon as it is seen."""
        leaders = self._candidates[: each.kept]
        for candidate in leaders:
            try:
                self._method.search(candidate, steps / len(leaders), each.n_steps)
            except NotApplicableError:
                self._candidates.remove(candidate)
                continue
            if candidate.largest_z > self._method.gross and not self._attempts:
                self._confirm(candidate)
                if self._record.is_over:
                    return
        leaders = self._candidates[: each.kept]
        self._candidates[: each.kept] = sorted(leaders, key=lambda leader: -leader.largest_z)

    def _confirm(self, candidate: Candidate) -> bool:
        """Return whether the fresh chains could be judged."""
        self._attempts += 1
        try:
            self._record.trials.append(self._method.confirm(candidate))
        except NotApplicableError:
            self._candidates.remove(candidate)
            return False
        return True
