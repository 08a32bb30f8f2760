"""The test of an unadjusted kernel: cut the step, and see that the bias vanishes.

docs/unadjusted.md has the method. Its false-alarm rate is nominal, since it takes means to be
normal. So a bias convicts only once fresh chains, and much longer ones, have shown it again.
"""

from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np
from scipy import special

from .. import Array
from ..reasons import Crashed, NotApplicableError
from .candidates import POWER_MARGIN, z_limit
from .laws import Law
from .records import SmallTargets, Trouble
from .resolution import Resolution, resolution, whitened
from .runner import BreachError, Runner

_CROSSINGS = 4  # The length of a chain. In its second half a Langevin bias has 95% of its size.
_LONGER = 4  # A bias must show again in chains so many times as long.
_FEWEST_UNITS = 16  # Chains or walkers. With fewer, their scatter would not give a standard error.
_FEWEST_ENSEMBLES = 4  # That confirm a bias. Their scatter shows if walkers are not independent.
_FIRST_SHARE = 0.15  # Of the steps, for the first level. The second has the rest.
_CLEAR = 6  # A later level gets enough chains for the bias before it to have this z,
_FEWEST_SHARE = 1 / 4  # but at least this share of the second level's, and at most all of them.
# The cuts go on while the last one has changed a bias by more than this. It is what the first cut
# does to the variances of Langevin's method.
_SETTLED = 0.05
_MOST_LEVELS = 6  # Each takes about four times the steps of the one before.
# A bias stays if two cuts leave more than this share of it. A method of order 1/2 leaves a quarter.
_STAYS = 1 / 2
_STAYS_IN_ONE_CUT = 0.7  # The last cut must leave this much too, where that method leaves half.
_LOOKS = 8, 16, 28  # Fresh chains are added until a bias that stays would have each z in turn.
_MOST_SPENT = 60  # In all, a target may take so many times its planned steps.

# Each has the true mean zero. A variance's is its relative error, and a mean's is in standard
# deviations. Only an ensemble has the last.
NAMES = (
    "the variance",
    "the variance of x[0], x[2], …",
    "the variance of x[1], x[3], …",
    "the mean of x[0], x[2], …",
    "the mean of x[1], x[3], …",
    "the correlation of neighbouring coordinates",
    "the correlation of two walkers",
)
VARIANCE, COUPLING = 0, len(NAMES) - 1  # Their places there.


class Outcome(Enum):
    VANISHES = auto()  # At the last level, no bias is in sight.
    STAYS = auto()
    FADES = auto()  # It stayed as the step was cut, but not in longer chains.
    UNDECIDED = auto()  # A bias is still in sight, and the steps have run out.


@dataclass(frozen=True, kw_only=True)
class Level:
    """The chains at one step size."""

    factor: float  # That step over the usual one.
    n_steps: int
    values: Array  # The statistics in the second halves, by (chain or ensemble, walker, statistic).

    @property
    def units(self) -> int:
        return int(self.values[..., 0].size)

    @property
    def bias(self) -> Array:
        return np.asarray(self.values.mean(axis=(0, 1)))

    @property
    def error(self) -> Array:
        """From the scatter of the walkers, or of whole ensembles if that is larger."""
        error = self.values.std(axis=(0, 1), ddof=1) / np.sqrt(self.units)
        if len(self.values) < _FEWEST_ENSEMBLES:
            return np.asarray(error)
        of_ensembles = self.values.mean(axis=1).std(axis=0, ddof=1) / np.sqrt(len(self.values))
        return np.asarray(np.maximum(error, of_ensembles))

    @property
    def z(self) -> Array:
        return np.asarray(self.bias / (self.error + 1e-300))

    def limit(self, level: float) -> float:
        """Return the |z| that one of the statistics passes with that chance."""
        return float(-special.stdtrit(self.units - 1, level / 2 / self.values.shape[2]))


@dataclass(frozen=True, kw_only=True)
class Ladder:
    """What was seen on one target."""

    law: Law
    levels: list[Level]  # From the largest step down.
    outcome: Outcome
    statistic: int  # That of the bias, or else the variance.
    t: float = 0.0  # That of the test that the bias stays, if it came to one.
    limit: float = np.inf  # It convicts above this.
    visible: float = np.inf  # A lasting error of the variances that would not have passed.


@dataclass(kw_only=True)
class StepSizes:
    record: SmallTargets  # Where the kernel ran, and where it did not.
    ladders: list[Ladder] = field(default_factory=list)


def measure_step_sizes(
    runner: Runner, laws: list[Law], *, budget: int, alarm_rate: float, doubt: float = 1e-3
) -> StepSizes:
    """Test each of these Gaussian laws in turn, until a bias stays. They share the budget."""
    found = StepSizes(record=runner.record)
    for law in laws:
        try:
            climb = _Climb(runner, law, budget / len(laws), alarm_rate / len(laws), doubt)
            found.ladders.append(climb.run(resolution(runner, law)))
        except NotApplicableError as error:
            try:
                runner.note(Trouble(law=law, reason=error.reason, is_at_every_scale=True))
            except BreachError as breach:
                runner.record.breach = breach.breach
                break
            continue
        runner.record.tested.append(law)
        if found.ladders[-1].outcome is Outcome.STAYS:
            break
    return found


class _OutOfStepsError(Exception):
    pass


class _Climb:
    def __init__(
        self, runner: Runner, law: Law, steps: float, alarm_rate: float, doubt: float
    ) -> None:
        self._runner, self._law, self._steps = runner, law, steps
        self._alarm_rate, self._doubt = alarm_rate, doubt
        self._first_step = runner.record.steps
        self._levels: list[Level] = []

    def run(self, found: Resolution) -> Ladder:
        trouble = None
        for number in range(_MOST_LEVELS):
            factor = found.factor / found.cut**number
            n_steps = 2 * int(np.ceil(_CROSSINGS * found.crossing * found.growth**number / 2))
            try:
                self._levels.append(self._level(factor, n_steps, self._units_for(n_steps)))
                if ladder := self._decided():
                    return ladder
            except NotApplicableError as error:  # A step that seemed fine may be unstable at times.
                if isinstance(error.reason, Crashed):
                    raise
                trouble, self._levels = error, []
            except _OutOfStepsError:
                break
        if trouble and not self._levels:
            raise trouble
        last = self._levels[-1]
        if len(self._levels) > 1 and abs(last.z).max() <= last.limit(self._doubt):
            return self._out_of_sight()
        return self._ladder(Outcome.UNDECIDED, int(abs(last.z).argmax()))

    def _out_of_sight(self) -> Ladder:
        """At the order 1/2 or more, all further cuts together change a bias less than the last."""
        before, last = self._levels[-2:]
        b, error = last.bias[VARIANCE], last.error[VARIANCE]
        visible = abs(b) + abs(b - before.bias[VARIANCE])
        visible += (last.limit(self._doubt) + POWER_MARGIN) * error
        return self._ladder(Outcome.VANISHES, VARIANCE, visible=float(visible))

    def _units_for(self, n_steps: int) -> float:
        if len(self._levels) < 2:
            return (1 - _FIRST_SHARE if self._levels else _FIRST_SHARE) * self._steps / n_steps
        most, last = self._levels[1].units, self._levels[-1]
        z = abs(last.z).max()
        enough = last.units * (_CLEAR / z) ** 2 if z > last.limit(self._doubt) else 0
        return float(np.clip(enough, _FEWEST_SHARE * most, most))

    def _decided(self) -> Ladder | None:
        if len(self._levels) < 2:
            return None
        last = self._levels[-1]
        k, limit = int(abs(last.z).argmax()), last.limit(self._doubt)
        if abs(last.z[k]) <= limit:
            # A bias that stays may cancel that of the step. It then shows at the next cut.
            before = self._levels[-2]
            noise = POWER_MARGIN * np.hypot(before.error, last.error)
            has_settled = np.all(abs(last.bias - before.bias) <= _SETTLED + noise)
            return self._out_of_sight() if has_settled else None
        if len(self._levels) == 2:
            return None
        coarse, middle, fine = (np.sign(last.z[k]) * each.bias[k] for each in self._levels[-3:])
        if min(coarse, middle) > 0 and fine > max(_STAYS * coarse, _STAYS_IN_ONE_CUT * middle):
            return self._confirmed(k)
        return None

    def _confirmed(self, k: int) -> Ladder | None:
        """Test on fresh chains that b(fine) > b(coarse) / 2, and that b lasts in longer chains."""
        seen = self._levels[-3], self._levels[-1]
        sign, size = np.sign(seen[1].bias[k]), abs(seen[1].bias[k])
        for z in _LOOKS:
            coarse, fine = (self._again(level, k, size / z) for level in seen)
            t, df = _excess(fine, coarse, k, sign)
            limit = float(-special.stdtrit(df, self._alarm_rate / len(_LOOKS) / _MOST_LEVELS))
            if t < 1:
                return None
            if t > limit:
                longer = self._again(coarse, k, size / _LOOKS[1], _LONGER * coarse.n_steps)
                lasts = _excess(longer, coarse, k, sign)[0] > z_limit(self._doubt)
                self._levels[-3], self._levels[-1] = coarse, fine
                return self._ladder(Outcome.STAYS if lasts else Outcome.FADES, k, t, limit)
        return None

    def _again(self, level: Level, k: int, error: float, n_steps: int = 0) -> Level:
        """Run enough fresh chains for that standard error."""
        units = level.units * (level.error[k] / error) ** 2
        if n_steps:
            units *= 2 * level.n_steps / n_steps  # Longer chains scatter less.
        least = _FEWEST_ENSEMBLES * (self._runner.walkers or 1)
        return self._level(level.factor, n_steps or level.n_steps, max(units, least))

    def _level(self, factor: float, n_steps: int, units: float) -> Level:
        runner, walkers = self._runner, self._runner.walkers or 1
        count = max(round(units / walkers), -(-_FEWEST_UNITS // walkers))
        spent = runner.record.steps - self._first_step
        if len(self._levels) > 1 and spent + count * walkers * n_steps > _MOST_SPENT * self._steps:
            raise _OutOfStepsError
        starts = runner.starts(self._law, 0, n_steps, least=count)
        at_once = max(1, int(self._steps / n_steps / walkers))  # That bounds the memory.
        values = [
            _statistics(self._law, runner.chains(self._law, part, n_steps, factor), walkers)
            for part in np.split(starts, range(at_once, count, at_once))
        ]
        return Level(factor=factor, n_steps=n_steps, values=np.concatenate(values))

    def _ladder(
        self,
        outcome: Outcome,
        statistic: int,
        t: float = 0.0,
        limit: float = np.inf,
        visible: float = np.inf,
    ) -> Ladder:
        return Ladder(
            law=self._law,
            levels=self._levels,
            outcome=outcome,
            statistic=statistic,
            t=t,
            limit=limit,
            visible=visible,
        )


def _excess(one: Level, other: Level, k: int, sign: float) -> tuple[float, int]:
    """Return t = (b - b'/2) / √(s² + s'²/4) for their biases, and its degrees of freedom."""
    error = np.hypot(one.error[k], _STAYS * other.error[k]) + 1e-300
    t = sign * (one.bias[k] - _STAYS * other.bias[k]) / error
    return float(t), min(one.units, other.units) - 1


def _statistics(law: Law, states: Array, walkers: int) -> Array:
    """From (chain, step, …) to (chain, walker, statistic), over eight states of the second half."""
    n_steps = states.shape[1]
    judged = np.unique(np.linspace(n_steps // 2, n_steps - 1, 8).astype(int))
    w = whitened(law, states[:, judged].reshape(len(states), len(judged), walkers, law.dim))
    even, odd = w[..., 0 : law.paired : 2], w[..., 1 : law.paired : 2]
    values = [w * w - 1, even * even - 1, odd * odd - 1, even, odd, even * odd]
    if walkers > 2:
        values.append(w * np.roll(w, 1, axis=2))
    return np.stack([each.mean(axis=(1, 3)) for each in values], axis=-1)
