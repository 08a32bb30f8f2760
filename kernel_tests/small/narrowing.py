"""Narrowing a bias down: on which targets, at which scales and in which dimensions it shows.

A bias is said to show "only" somewhere if the other entries were precise enough to have shown half
of it. Each bias is divided by its chains' mobility first, since slow chains show less of any.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ..reasons import NotApplicableError
from .bias import Biases, measure
from .laws import Law
from .measuring import dims_from
from .records import Bias
from .runner import Runner
from .scales import bold_scales
from .shapes import ROUND, Shape

LEVEL = 1e-4  # An entry shows a bias at this level. One table in 300 then has a false entry.
_FEWEST_STEPS = 2400  # For each entry. They give a standard error of about 0.04.
_ENOUGH_Z = 12  # An entry gets more steps, if the budget has them, until the failure has this z.
_RERUN_SHARE = 0.5  # A rerun may take this share of the table's budget.
_MARGIN = 2  # A bias is taken to be at most so many standard errors larger than it was measured.
_DIFFERENT = 3  # Two biases differ if they are so many standard errors apart.
_SHARPER = 7  # To bound a target's biases by b, their standard errors must be near b over this.
_MOST_SHARPENED = 12  # An entry gets at most so many times its steps for that.
_LONG_CHAINS = 8  # Long chains are shortened, until an entry has so many.
# Successive steps of a kernel that carries a direction have a cosine that is at least this much
# larger than in separate calls.
_PERSISTENT = 0.1


class Clue(Enum):
    ONLY_AT_A_WALL = auto()
    ON_SMOOTH_TARGETS = auto()  # Though it was first seen at a wall.
    ONLY_IN_MANY_DIMS = auto()
    SEEN_IN_MANY_DIMS = auto()  # In few, an equal error of each coordinate would be too slight.
    ONLY_WITH_BOLD_STEPS = auto()
    NOT_SEEN_WITH_BOLD_STEPS = auto()
    WITH_SMALL_STEPS_TOO = auto()
    NOT_IN_SINGLE_STEPS = auto()
    IN_SINGLE_STEPS_TOO = auto()
    NOT_IN_A_FRESH_COPY = auto()


@dataclass(frozen=True, kw_only=True)
class Row:
    shape: Shape
    dim: int
    entries: list[Biases | None]  # From the boldest steps to the smallest. None if it did not run.

    @property
    def measured(self) -> list[Biases]:
        return [entry for entry in self.entries if entry]


@dataclass(frozen=True, kw_only=True)
class Narrowed:
    failure: Bias
    rows: list[Row]
    # On the failure's own target: as before, in calls of one step, and in a fresh copy of the port.
    whole: Biases
    single: Biases | None = None
    fresh: Biases | None = None

    @property
    def clues(self) -> list[Clue]:
        k = self.failure.statistic
        if abs(self.whole.z[k]) < _DIFFERENT:
            return []  # These chains are too few to see the failure again.
        found = self._of_walls(), self._of_dims(), self._of_scales(), *self._of_reruns()
        return [clue for clue in found if clue]

    @property
    def carries_a_direction(self) -> bool:
        return bool(self.single and self.whole.persistence > self.single.persistence + _PERSISTENT)

    @property
    def size(self) -> float:
        """The bias of the failure, over its chains' mobility."""
        k = self.failure.statistic
        return float(abs(self.whole.size[k]) / self.whole.mobility[k])

    def _of_walls(self) -> Clue | None:
        law = self.whole.law
        smooth = [row for row in self.rows if row.dim == law.dim and not row.shape.has_walls]
        if not (law.shape.has_walls and any(row.measured for row in smooth)):
            return None
        if any(entry.shows(LEVEL) for row in smooth for entry in row.measured):
            return Clue.ON_SMOOTH_TARGETS
        return Clue.ONLY_AT_A_WALL if _are_below(smooth, self.size / 2) else None

    def _of_dims(self) -> Clue | None:
        fewest, dim = min(row.dim for row in self.rows), self.whole.law.dim
        few = [row for row in self.rows if row.dim == fewest]
        if dim == fewest or any(entry.shows(LEVEL) for row in few for entry in row.measured):
            return None
        # An equal error in each coordinate gives a bias that grows as the root of their number.
        if _are_below(few, self.size * np.sqrt(fewest / dim) / 2):
            return Clue.ONLY_IN_MANY_DIMS
        return Clue.SEEN_IN_MANY_DIMS

    def _of_scales(self) -> Clue | None:
        law, k = self.whole.law, self.failure.statistic
        gentle = [row.entries[-1] for row in self.rows if row.dim == law.dim]
        if any(entry and entry.shows(LEVEL) for entry in gentle):
            bold = [row.entries[0] for row in self.rows if row.dim == law.dim]
            is_there_too = any(entry and entry.shows(LEVEL) for entry in bold)
            return Clue.WITH_SMALL_STEPS_TOO if is_there_too else Clue.NOT_SEEN_WITH_BOLD_STEPS
        if any(row.entries[-1] and row.entries[-1].shows(LEVEL) for row in self.rows):
            return None  # In another dimension it shows with small steps.
        own = next((entry for entry in gentle if entry and entry.law.shape is law.shape), None)
        if own and own.law.scale > law.scale and _bounds(own)[k] < self.size / 2:
            return Clue.ONLY_WITH_BOLD_STEPS
        return None

    def _of_reruns(self) -> tuple[Clue | None, Clue | None]:
        of_steps = None
        if self.single and self._vanishes_in(self.single):
            of_steps = Clue.NOT_IN_SINGLE_STEPS
        elif self.single and self.single.shows(LEVEL):
            of_steps = Clue.IN_SINGLE_STEPS_TOO
        is_gone = self.fresh and self._vanishes_in(self.fresh)
        return of_steps, Clue.NOT_IN_A_FRESH_COPY if is_gone else None

    def _vanishes_in(self, rerun: Biases) -> bool:
        """No statistic shows a bias, and that of the failure is clearly less than it was."""
        k, whole = self.failure.statistic, self.whole
        gap = abs(whole.size[k]) - abs(rerun.size[k])
        differs = gap > _DIFFERENT * np.hypot(whole.error[k], rerun.error[k])
        is_absent = abs(rerun.z[k]) < _DIFFERENT and not rerun.shows(LEVEL)
        return bool(differs and is_absent and _bounds(rerun)[k] < self.size / 2)


def _bounds(entry: Biases) -> np.ndarray:
    return np.asarray((abs(entry.size) + _MARGIN * entry.error) / entry.mobility)


def _largest(entry: Biases) -> float:
    """Bound all its biases. The mobility is a typical one, since two modes are seldom crossed."""
    return float((abs(entry.size) + _MARGIN * entry.error).max() / np.median(entry.mobility))


def _are_below(rows: list[Row], size: float) -> bool:
    """Tell whether each target has an entry that bounds all its biases by that size."""
    return all(min(map(_largest, row.measured)) < size for row in rows if row.measured)


def steps_to_show(bias: Bias, walkers: int | None, z: float) -> float:
    """Return the steps that would give this bias that z."""
    taken = bias.sample.chains * bias.sample.n_steps * (walkers or 1)
    return taken * (z * bias.error / (abs(bias.size) + 1e-300)) ** 2


def narrow(
    runner: Runner,
    fresh: Runner | None,
    failure: Bias,
    shapes: Sequence[Shape],
    least_dim: int,
    budget: int,
) -> Narrowed:
    """Measure the reruns, and then the table with about `budget` steps. `fresh` has a new copy.

    Raises NotApplicableError if the kernel no longer runs where it failed.
    """
    law, n_steps = failure.sample.law, failure.sample.n_steps
    wanted = max(steps_to_show(failure, runner.walkers, _ENOUGH_Z), _FEWEST_STEPS)
    steps = min(wanted, _RERUN_SHARE * budget)
    is_long = runner.units == "batches"
    whole = measure(runner, law, steps, n_steps, burn_in=n_steps // 2 if is_long else 0)
    found = Narrowed(
        failure=failure,
        rows=[],
        whole=whole,
        single=None if is_long else _entry(runner, law, steps, n_steps, in_single_steps=True),
        fresh=_entry(fresh, law, steps, n_steps) if fresh else None,
    )

    planned = [(shape, least_dim) for shape in shapes]
    planned += [(ROUND, dim) for dim in dims_from(least_dim) if dim > least_dim]
    if (law.shape, law.dim) not in planned:
        planned.append((law.shape, law.dim))
    steps = max(min(wanted, budget / 3 / len(planned)), _FEWEST_STEPS)
    n_steps = min(n_steps, int(steps / _LONG_CHAINS))
    found = replace(found, rows=_rows(runner, planned, steps, n_steps))
    if law.shape.has_walls or law.dim > least_dim:
        smooth = [row for row in found.rows if row.dim == least_dim and not row.shape.has_walls]
        _sharpen(runner, smooth, found.size * np.sqrt(least_dim / law.dim) / 2, n_steps)
    return found


def _entry(
    runner: Runner, law: Law, steps: float, n_steps: int, in_single_steps: bool = False
) -> Biases | None:
    burn_in = n_steps // 2 if runner.units == "batches" else 0
    with contextlib.suppress(NotApplicableError):
        return measure(
            runner, law, steps, n_steps, burn_in=burn_in, in_single_steps=in_single_steps
        )
    return None


def _rows(
    runner: Runner, planned: list[tuple[Shape, int]], steps: float, n_steps: int
) -> list[Row]:
    scales: dict[int, list[float]] = {}
    rows = []
    for shape, dim in planned:
        with contextlib.suppress(NotApplicableError):
            if dim not in scales:
                scales[dim] = bold_scales(runner, Law(shape=shape, scale=1, dim=dim))
            laws = [Law(shape=shape, scale=scale, dim=dim) for scale in scales[dim]]
            entries = [_entry(runner, law, steps, n_steps) for law in laws]
            rows.append(Row(shape=shape, dim=dim, entries=entries))
    return rows


def _sharpen(runner: Runner, rows: list[Row], size: float, n_steps: int) -> None:
    """If these rows show no bias, measure one entry of each well enough to rule out that size."""
    if any(entry.shows(LEVEL) for row in rows for entry in row.measured):
        return
    for row in rows:
        if not _are_below([row], size):
            best = min(row.measured, key=_largest)
            more = (_SHARPER * best.error.max() / np.median(best.mobility) / size) ** 2
            if more <= _MOST_SHARPENED:
                place = next(n for n, entry in enumerate(row.entries) if entry is best)
                row.entries[place] = _entry(runner, best.law, more * best.steps, n_steps)
