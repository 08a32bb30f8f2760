"""The course of the test on the small targets: which shapes are tried, in which dimensions."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from ..reasons import BadAnswer, CallFailed, NotApplicableError
from .candidates import Candidate, Levels, Method
from .laws import Law
from .long_chains import LongChains
from .race import ATTEMPTS, SEARCHING_SHARE, race
from .records import SmallTargets, Trouble
from .runner import CHAIN_STEPS, BreachError, Runner
from .scales import FIRST_SCALE, between, bold_scales
from .shapes import GAPS, ROUND, WALL_OF_NAN, Shape
from .short_chains import ShortChains
from .statistics import statistics_of

LARGEST_DIM = 64  # A pass needs power there, since some faults show in no fewer dimensions.
_FEW_DIMS = 8  # Here every sampler still mixes fast, and most faults of many dimensions show.
_DIMS = 2, _FEW_DIMS, LARGEST_DIM  # Those that are tried.
# The shares of the budget that are spent beside it on the round target, by dimension.
_ROUND_SHARES = {_FEW_DIMS: 0.15, LARGEST_DIM: 0.2}
# The shares of the search and of the round target, for a kernel that was tried in fewer dimensions
# and runs only in 64. There a statistic of one pair of coordinates sees little.
_SHARES_IF_ONLY_IN_64 = 0.25, 1.0
_DEARER = 2  # A step that costs over so many times one of the search gets fewer steps for it,
_LEAST_SHARE = 1 / 16  # but at least this share of them.
_GAPS_SHARE = 0.15  # The same for the gaps.
# Gaps and long chains get so many scales. There a bias often changes its sign with the scale.
_FINER_SCALES = 4
_MOST_DIMS_WITH_GAPS = 4  # In more dimensions, nearly every proposal would land in a gap.
_NAN_STEPS = 600  # At the wall of NaN. One bold step in ten reaches beyond it.
# The trials that share the false alarms equally: the race's, the gaps, and the round targets.
_TRIALS = ATTEMPTS + 1 + len(_ROUND_SHARES)


def dims_from(least: int) -> list[int]:
    return [least, *(dim for dim in _DIMS if dim > least)]


def measure_small_targets(
    runner: Runner,
    shapes: Sequence[Shape],
    *,
    least_dim: int = 2,
    budget: int,
    alarm_rate: float,
    doubt: float = 1e-3,
) -> SmallTargets:
    """Search `shapes` in the fewest dimensions that the kernel runs in, and then go on to 64.

    The search takes about `budget` steps, and the rest half as many. A right kernel is rejected
    with the probability `alarm_rate`. A trial is doubtful if its p-value stays below `doubt`.
    """
    levels = Levels(rejection=alarm_rate / _TRIALS, doubt=doubt)
    try:
        _Course(runner, budget, levels).run(shapes, dims_from(least_dim))
    except BreachError as error:
        runner.record.breach = error.breach
    return runner.record


class _Course:
    def __init__(self, runner: Runner, budget: int, levels: Levels) -> None:
        self._runner = runner
        self._record = runner.record
        self._budget = budget
        self._is_long = runner.units == "batches"
        self._levels = levels
        self._searched_cost = 0.0  # Evaluations for each step of the search, if they are counted.

    def run(self, shapes: Sequence[Shape], dims: list[int]) -> None:
        round_shares = {dim: _ROUND_SHARES[dim] for dim in dims if dim in _ROUND_SHARES}
        # A search with long chains is costly, so the round target in few dimensions comes first.
        if self._is_long and _FEW_DIMS in round_shares:
            self._watch_the_round_target(_FEW_DIMS, round_shares.pop(_FEW_DIMS) * self._budget)
        has_searched = False
        for dim in dims:
            if not (has_searched or self._record.is_over):
                searched_share = 1.0
                has_failed_in_fewer = dim != dims[0]
                if dim == LARGEST_DIM and has_failed_in_fewer:
                    searched_share, round_shares[dim] = _SHARES_IF_ONLY_IN_64
                has_searched = self._search(shapes, dim, int(searched_share * self._budget))
            if dim in round_shares and not self._record.is_over:
                self._watch_the_round_target(dim, round_shares[dim] * self._budget)

    def _method(self, budget: int) -> Method:
        if self._is_long:
            return LongChains(self._runner, budget, self._levels)
        return ShortChains(self._runner, budget, self._levels)

    def _search(self, shapes: Sequence[Shape], dim: int, budget: int) -> bool:
        """Return whether the kernel runs in that dimension."""
        scales = self._scales(shapes, dim)
        if not scales:
            return False
        # At the boldest scale, long chains would mix too slowly.
        usable = scales[1:] if self._is_long else scales
        steps = SEARCHING_SHARE * budget
        raced = self._affordable(usable, steps / len(shapes))
        candidates = self._candidates(shapes, raced, dim)
        with self._counting_only_with_a_trial():
            race(self._method(budget), candidates, steps, self._record)
        self._searched_cost = self._runner.evaluations / self._record.steps
        # Long chains need not cross a gap, so their means would say nothing.
        if dim <= _MOST_DIMS_WITH_GAPS and not (self._is_long or self._record.is_over):
            finer = between(scales[1], scales[2], _FINER_SCALES)
            self._watch(GAPS, finer, dim, _GAPS_SHARE * self._budget)
        if not self._record.is_over:
            self._try_the_wall_of_nan(Law(shape=WALL_OF_NAN, scale=scales[1], dim=dim))
        return True

    def _watch_the_round_target(self, dim: int, steps: float) -> None:
        share = self._affordable_share(dim)
        scales = self._scales([ROUND], dim, share)
        if not scales:
            return
        if self._is_long and dim == LARGEST_DIM:
            scales = scales[1:2]  # Only at its best scale does a long chain have power there.
        elif self._is_long:
            scales = between(scales[0], scales[2], 1 + _FINER_SCALES)[1:]
        self._watch(ROUND, scales, dim, share * steps)

    def _affordable_share(self, dim: int) -> float:
        """Return the share of the steps for a kernel whose step costs more in more dimensions.

        A sweep over the coordinates does, and it also shows more in each step.
        """
        runner = self._runner
        law = Law(shape=ROUND, scale=runner.tuned_scale or FIRST_SCALE, dim=dim)
        if not self._searched_cost:
            return 1.0
        evaluations, steps = runner.evaluations, self._record.steps
        with contextlib.suppress(NotApplicableError):  # The pilot meets the same, and notes it.
            runner.chains(law, runner.starts(law, 0, CHAIN_STEPS), CHAIN_STEPS)
        cost = (runner.evaluations - evaluations) / max(self._record.steps - steps, 1)
        return float(np.clip(_DEARER * self._searched_cost / max(cost, 1), _LEAST_SHARE, 1))

    def _watch(self, shape: Shape, scales: list[float], dim: int, steps: float) -> None:
        candidates = self._candidates([shape], self._affordable(scales, steps / 4), dim)
        # If it cannot be judged, the runner has noted why.
        with self._counting_only_with_a_trial(), contextlib.suppress(NotApplicableError):
            trial = self._method(self._budget).watch(
                candidates, steps, needs_power=dim == LARGEST_DIM
            )
            self._record.trials.append(trial)

    @contextlib.contextmanager
    def _counting_only_with_a_trial(self) -> Iterator[None]:
        """Targets were not tested if errors ended every trial, even if some chains ran on them."""
        record = self._record
        tested, trials, troubles = len(record.tested), len(record.trials), len(record.troubles)
        yield
        errors = [
            each for each in record.troubles[troubles:] if isinstance(each.reason, CallFailed)
        ]
        if errors and len(record.trials) == trials:
            for law in record.tested[tested:]:
                record.troubles.append(Trouble(law=law, reason=errors[-1].reason))
            del record.tested[tested:]

    def _try_the_wall_of_nan(self, law: Law) -> None:
        """Nothing that happens here is a fault, since the benchmark never gives NaN."""
        starts = self._runner.starts(law, _NAN_STEPS, CHAIN_STEPS)
        try:
            states = self._runner.chains(law, starts, CHAIN_STEPS)
            self._record.accepts_nan = bool(law.is_outside(states).any())
        except NotApplicableError as error:
            self._record.accepts_nan = isinstance(error.reason, BadAnswer)

    def _scales(self, shapes: Sequence[Shape], dim: int, share: float = 1.0) -> list[float]:
        """Run the pilot on the first shape. If it fails, all of them are left out."""
        try:
            return bold_scales(self._runner, Law(shape=shapes[0], scale=1, dim=dim), share)
        except NotApplicableError as error:
            for shape in shapes:
                law = Law(shape=shape, scale=1, dim=dim)
                self._runner.note(Trouble(law=law, reason=error.reason, is_at_every_scale=True))
            return []

    def _affordable(self, scales: list[float], steps: float) -> list[float]:
        """Keep only the middle scale, if those steps do not hold one large ensemble at each."""
        if len(scales) * (self._runner.walkers or 1) * CHAIN_STEPS <= steps:
            return scales
        return [scales[len(scales) // 2]]

    def _candidates(
        self, shapes: Sequence[Shape], scales: list[float], dim: int
    ) -> list[Candidate]:
        laws = [Law(shape=shape, scale=scale, dim=dim) for scale in scales for shape in shapes]
        return [Candidate(statistics=statistics_of(law, self._runner.walkers)) for law in laws]
