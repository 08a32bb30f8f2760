"""The prober asks a port for the steps of a replay, and keeps all that they show in a `Replay`."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from poisson64.adapters import Port
from poisson64.fixtures import Array
from poisson64.kernel_tests.exact.precision import SAME_STEP
from poisson64.kernel_tests.reasons import NotApplicableError
from poisson64.reference_impl.problem import N_THETA

from ...harness.lab import Lab, bank, log_bank
from ...posterior.faults import SMALLEST_MOVE
from ..densities import FARTHEST, LogRatioCurve, Posterior, Rule, aim
from ..exactness import benchmark
from ..reasons import SeedDoesNotRepeat, StepDependsOnTheStart
from .probes import Bracket, Precision, Probe, Replay, SharedSeed

# The posterior draws that probes start near. Fewer may miss a fault that is confined to a part of
# the posterior. More cost steps, since the search for such a part tries them all.
_BASES = 48
# Seeds in stock, beyond two for each of the effort's replays. With fewer, a long search for a
# cause would run out of them.
_SPARE_SEEDS = 20_000
# The shift of the start at which new seeds are tried. There the sign of the log ratio decides,
# and not u. With a smaller one fewer seeds move, and a larger one leaves the posterior behind.
_STEEP_SHIFT = 0.08
# A move shows ξ if it changes some ln θ by so many times SAME_STEP. A smaller move shows too few
# digits, and a larger bar would turn narrow proposals away.
_CLEAR_MOVE = 10
# The shift over which seeds are ranked by their slope. A much larger one would not be local.
_RANKING_SHIFT = 0.01
# A probe is aimed to within this share of the margin. With a larger share it may land on the
# wrong side of a threshold, and a smaller one only takes more iterations.
_AIM_SHARE = 1 / 8
# The tolerance of the aim before a margin is known. At zero, no aim would ever be met.
_FINEST_AIM = 1e-6
# The chains that share a seed. With fewer, more proposals are rejected by all and stay unknown.
_CHAINS_IN_A_GROUP = 4
# The chains of a group that are run again to see that its seed repeats. Each costs its length.
_CHAINS_REPEATED = 2

# The search for a flip begins at this log ratio, the median of ln u. Elsewhere it takes longer.
_MEDIAN_THRESHOLD = -0.7
# How near that it begins. A coarser start costs strides, and a finer one gains nothing.
_FIRST_TOLERANCE = 0.05
# The shift of the finite difference that gives the log ratio's slope. A larger one is not local.
_SLOPE_SHIFT = 1e-4
# The first stride changes the log ratio by this much, which passes most values of ln u. A shorter
# one takes more strides, and a longer one more bisections.
_FIRST_STRIDE = 1.5
# The most that the first stride shifts. Without it, a flat curve would be left in one stride.
_LONGEST_FIRST_SHIFT = 0.3
# Each stride is so many times the last. Slower growth takes more strides, faster more bisections.
_STRIDE_GROWTH = 3
# A bracket is halved at most so often. Fewer would leave it wider than the margin.
_MOST_BISECTIONS = 30
# Added to the slope before dividing by it. A larger one would shorten strides on a flat curve.
_FLAT = 1e-9

# A survey tries each seed at a log ratio of so many margins. Below 1, a rejection there would
# prove nothing. A larger one hides slighter faults.
_JUST_ABOVE_ZERO = 1.5
# A survey aims to within each log ratio divided by this. Below 3 it could land within the margin.
_SURVEY_ACCURACY = 10
# The largest shift of a survey. Farther out, a wrong density would be blamed on the rule.
_SURVEY_REACH = 1.0
# A threshold above zero is looked for up to this log ratio. A higher end leaves wider brackets.
_HIGHEST_THRESHOLD = 8.0
# The geometric bisections of that search. Each costs a step, and fewer blur a fault's size.
_BISECTIONS_ABOVE_ZERO = 5
# A survey cuts the range of u at these four log ratios, and a seed costs two or three steps. With
# fewer cuts, a wrong law of u would take more seeds to show.
_HIGH_CUT = -0.12  # u = 0.89.
_MIDDLE_CUT = -0.45  # u = 0.64.
_LOW_CUT = -1.5  # u = 0.22.
_LOWEST_CUT = -3.5  # u = 0.03.

_Item = TypeVar("_Item")
Step = Callable[[Array, float], Probe]  # One seed's step, from a base and a shift.


class Aim(NamedTuple):
    """An aim asks for a step by a known seed, from near a base, that has a given log ratio."""

    known: Probe  # Any probe of the seed.
    base: Array  # In ln θ. It is shifted until the log ratio is met.
    ratio: float  # The log ratio that is wanted.


class Prober:
    """A prober asks one port for steps, and counts them."""

    def __init__(self, lab: Lab) -> None:
        self.lab = lab
        self.rng = lab.rng("replay")
        self.right = Rule(Posterior())  # The paper's rule.
        self.bases = [*log_bank()[self.rng.choice(len(bank()), _BASES, replace=False)]]
        floor = benchmark(lab.options.rtol).least_margin(self.bases[0])
        self.replay = Replay(precision=Precision(floor=floor, rounding=np.zeros(N_THETA)))
        stock = 2 * lab.effort.replays + _SPARE_SEEDS
        self._seeds = iter(self.rng.choice(2**31, stock, replace=False))

    def _new_seed(self) -> int:
        return int(next(self._seeds))

    def discover(self, tries: int) -> list[Probe]:
        """Try new seeds from a start that is too soft or too stiff. Nearly half of them move."""
        starts = [
            (self._new_seed(), self.bases[n], float(self.rng.choice([-_STEEP_SHIFT, _STEEP_SHIFT])))
            for n in self.rng.integers(len(self.bases), size=tries)
        ]
        steps = _first_steps(self.lab, [(seed, base + shift) for seed, base, shift in starts])
        self.replay.steps += tries
        found = [
            Probe(
                seed=seed,
                xi=xi,
                base=base,
                shift=shift,
                accepted=True,
                ratio=self.right.ratio_curve(base, xi)(shift),
                rounding=np.zeros_like(xi),
            )
            for (seed, base, shift), xi in zip(starts, steps, strict=True)
            if abs(xi).max() > _CLEAR_MOVE * SAME_STEP
        ]
        self.replay.shown |= {probe.seed: probe for probe in found}
        return found

    def steepest_first(self, probes: Iterable[Probe]) -> list[Probe]:
        """Sort by how fast the log ratio changes with the shift, which brings a flip in reach."""

        def slope(probe: Probe) -> float:
            ratio_curve = self.right.ratio_curve(probe.base, probe.xi)
            return abs(ratio_curve(_RANKING_SHIFT) - ratio_curve(0))

        return sorted(probes, key=slope, reverse=True)

    def each(self, jobs: Iterable[tuple[Probe, Callable[[Step], _Item]]]) -> list[_Item]:
        """Do each job with the steps of its probe's seed, on whichever copy is free."""

        def work(
            port: Port, task: tuple[Probe, Callable[[Step], _Item]]
        ) -> tuple[_Item, list[Probe]]:
            known, job = task
            made = []

            def step(base: Array, shift: float) -> Probe:
                made.append(self._probe(port, known, base, shift))
                return made[-1]

            return job(step), made

        results = list(self.lab.copies.map(work, jobs))
        for _, made in results:
            self.replay.probes += made
            self.replay.steps += len(made)
        return [result for result, _ in results]

    def _probe(self, port: Port, known: Probe, base: Array, shift: float) -> Probe:
        """Take one step by a known seed. It must stay, or else move by that seed's ξ."""
        move = _step(port, known.seed, base + shift)
        accepted = bool(abs(move).max() > SMALLEST_MOVE)
        rounding = move - known.xi if accepted else move
        if abs(rounding).max() > SAME_STEP:
            if base is known.base and shift == known.shift:
                raise NotApplicableError(SeedDoesNotRepeat("step"))
            raise NotApplicableError(StepDependsOnTheStart())
        return Probe(
            seed=known.seed,
            xi=known.xi,
            base=base,
            shift=shift,
            accepted=accepted,
            ratio=self.right.ratio_curve(base, known.xi)(shift),
            rounding=rounding,
        )

    def at(self, aims: Iterable[Aim]) -> list[Probe]:
        """Take a step for each aim whose true log ratio is within reach of a shift."""
        tolerance = max(_AIM_SHARE * self.replay.margin, _FINEST_AIM)
        jobs = []
        for known, base, ratio in aims:
            shift = aim(self.right.ratio_curve(base, known.xi), ratio, tolerance)
            if shift is not None:
                jobs.append((known, partial(_step_from, base, shift)))
        return self.each(jobs)

    def repeats(self, probe: Probe, times: int) -> bool:
        """Tell whether the port decides as it did in this probe, so many times in a row."""

        def job(step: Step) -> bool:
            again = (step(probe.base, probe.shift) for _ in range(times))
            return all(other.accepted == probe.accepted for other in again)

        return self.each([(probe, job)])[0]

    def brackets(self, known: Probe, bases: Sequence[Array], width: float) -> list[Bracket]:
        """Find where the seed's decision flips near each base, to within a width in the log ratio.

        A base near which it never flips is left out.
        """
        jobs = [
            (known, partial(_bracket, base, self.right.ratio_curve(base, known.xi), width))
            for base in bases
        ]
        return [bracket for bracket in self.each(jobs) if bracket is not None]

    def survey(self, shown: list[Probe], rule: Rule, with_law: bool) -> None:
        """Try each seed where the rule's log ratio is just above 0.

        `with_law` also finds roughly where each seed's uniform lies, to test the law of u.
        """
        edge = _JUST_ABOVE_ZERO * self.replay.margin
        jobs = []
        for known in shown:
            ratio_curve = rule.ratio_curve(known.base, known.xi)
            jobs.append((known, partial(_survey, known.base, ratio_curve, edge, with_law)))
            self.replay.surveyed.append(known.seed)
        self.each(jobs)

    def group(self, n_steps: int) -> SharedSeed:
        """Run several chains from different bases with one new seed."""
        seed = self._new_seed()
        chosen = self.rng.choice(len(self.bases), _CHAINS_IN_A_GROUP, replace=False)
        paths = self._chains([self.bases[n] for n in chosen], n_steps, seed)
        self.replay.groups.append(SharedSeed(seed=seed, paths=paths))
        return self.replay.groups[-1]

    def repeats_group(self, seed: int) -> bool:
        """Tell whether the first chains of this seed's group come out the same again."""
        group = next(group for group in self.replay.groups if group.seed == seed)
        paths = group.paths[:_CHAINS_REPEATED]
        again = self._chains([*paths[:, 0]], paths.shape[1] - 1, seed)
        return bool(abs(again - paths).max() <= SAME_STEP)

    def _chains(self, starts: list[Array], n_steps: int, seed: int) -> Array:
        self.replay.steps += len(starts) * n_steps
        chains = self.lab.copies.map(lambda port, x: port.sample(np.exp(x), n_steps, seed), starts)
        return np.array([np.vstack([x, states]) for x, states in zip(starts, chains, strict=True)])


def _step(port: Port, seed: int, x: Array) -> Array:
    """Return the change in ln θ that one step from x makes."""
    return np.asarray(port.sample(np.exp(x), 1, seed)[0] - x)


def _first_steps(lab: Lab, starts: list[tuple[int, Array]]) -> Iterable[Array]:
    return lab.copies.map(lambda port, start: _step(port, *start), starts)


def _step_from(base: Array, shift: float, step: Step) -> Probe:
    return step(base, shift)


def _bracket(base: Array, ratio_curve: LogRatioCurve, width: float, step: Step) -> Bracket | None:
    """Take growing strides from where a right port would flip until it does, and then bisect."""
    first = aim(ratio_curve, _MEDIAN_THRESHOLD, _FIRST_TOLERANCE)
    if first is None:
        first = 0.0
    slope = (ratio_curve(first + _SLOPE_SHIFT) - ratio_curve(first)) / _SLOPE_SHIFT
    near = far = step(base, first)

    stride = math.copysign(min(_LONGEST_FIRST_SHIFT, _FIRST_STRIDE / (abs(slope) + _FLAT)), slope)
    if near.accepted:  # Then the flip lies at a lower log ratio.
        stride = -stride
    while far.accepted == near.accepted:
        if abs(far.shift + stride) > FARTHEST:
            return None
        near, far = far, step(base, far.shift + stride)
        stride *= _STRIDE_GROWTH

    for _ in range(_MOST_BISECTIONS):
        if abs(near.shift - far.shift) * max(1.0, abs(slope)) < width:
            break
        middle = step(base, (near.shift + far.shift) / 2)
        if middle.accepted == near.accepted:
            near = middle
        else:
            far = middle
    if near.accepted:
        return Bracket(rejected=far, accepted=near)
    return Bracket(rejected=near, accepted=far)


def _survey(
    base: Array, ratio_curve: LogRatioCurve, edge: float, with_law: bool, step: Step
) -> None:
    """Confine one seed's threshold. The probes that `step` records are the result."""

    def accepts(ratio: float) -> bool | None:
        """Return the port's decision at this log ratio, or None if that is out of reach."""
        shift = aim(ratio_curve, ratio, abs(ratio) / _SURVEY_ACCURACY, reach=_SURVEY_REACH)
        return None if shift is None else step(base, shift).accepted

    at_edge = accepts(edge)
    if at_edge is False:  # The threshold is above zero. How far above tells the fault's size.
        low, high = edge, _HIGHEST_THRESHOLD
        for _ in range(_BISECTIONS_ABOVE_ZERO):
            middle = math.sqrt(low * high)
            if accepts(middle):
                high = middle
            else:
                low = middle
    elif at_edge and with_law:
        if not accepts(_MIDDLE_CUT):
            accepts(_HIGH_CUT)
        elif accepts(_LOW_CUT):
            accepts(_LOWEST_CUT)
