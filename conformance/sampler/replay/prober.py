"""The single steps that replay asks of a port. All that they show goes into one `Replay`."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from poisson64.adapters import Port
from poisson64.fixtures import Array

from ...harness.lab import Lab, bank, log_bank
from ...posterior.faults import SMALLEST_MOVE
from ..densities import FARTHEST, LogRatioCurve, Posterior, Rule, aim
from ..exactness import SAME_STEP, NotApplicableError, benchmark
from .record import Bracket, Precision, Probe, Replay

_STEEP = 0.08  # Judgement: a shift of the start at which the sign of the ratio, and not u, decides.
_Item = TypeVar("_Item")
Step = Callable[[Array, float], Probe]  # One seed's step from base + s.
_CLEAR_MOVE = 10  # Judgement: in SAME_STEPs. A smaller move shows too few digits of ξ.


class Prober:
    def __init__(self, lab: Lab) -> None:
        self.lab, self.rng, self.right = lab, lab.rng("replay"), Rule(Posterior())
        self.bases = [*log_bank()[self.rng.choice(len(bank()), 48, replace=False)]]
        self.replay = Replay(
            Precision.seen_in([], benchmark(lab.options.rtol).least_margin(self.bases[0]))
        )
        self._seeds = iter(self.rng.choice(2**31, 2 * lab.effort.replays + 20_000, replace=False))

    def new_seed(self) -> int:
        return int(next(self._seeds))

    def discover(self, tries: int) -> list[Probe]:
        """Try new seeds from a start that is too soft or too stiff. Nearly half of them move."""
        starts = [
            (self.new_seed(), self.bases[n], float(self.rng.choice([-_STEEP, _STEEP])))
            for n in self.rng.integers(len(self.bases), size=tries)
        ]
        steps = _first_steps(self.lab, [(seed, base + s) for seed, base, s in starts])
        self.replay.steps += tries
        found = []
        for (seed, base, s), xi in zip(starts, steps, strict=True):
            if abs(xi).max() > _CLEAR_MOVE * SAME_STEP:
                ratio = self.right.ratio_curve(base, xi)(s)
                found.append(Probe(seed, xi, base, s, True, ratio, np.zeros_like(xi)))
        self.replay.shown |= {probe.seed: probe for probe in found}
        return found

    def steepest_first(self, probes: Iterable[Probe]) -> list[Probe]:
        """By how fast the ratio changes as the start slides, which brings thresholds in reach."""

        def slope(probe: Probe) -> float:
            ratio_curve = self.right.ratio_curve(probe.base, probe.xi)
            return abs(ratio_curve(0.01) - ratio_curve(0))

        return sorted(probes, key=slope, reverse=True)

    def each(self, jobs: Iterable[tuple[Probe, Callable[[Step], _Item]]]) -> list[_Item]:
        """Do each job with the steps of its probe's seed, on whichever copy is free."""

        def work(
            port: Port, job: tuple[Probe, Callable[[Step], _Item]]
        ) -> tuple[_Item, list[Probe]]:
            known, made = job[0], []

            def step(base: Array, s: float) -> Probe:
                move = _step(port, known.seed, base + s)
                accepted = bool(abs(move).max() > SMALLEST_MOVE)
                rounding = move - accepted * known.xi
                if abs(rounding).max() > SAME_STEP:
                    same_start = base is known.base and s == known.s
                    raise NotApplicableError(
                        "the same seed does not repeat its step"
                        if same_start
                        else "the step that a seed takes depends on the start"
                    )
                ratio = self.right.ratio_curve(base, known.xi)(s)
                made.append(Probe(known.seed, known.xi, base, s, accepted, ratio, rounding))
                return made[-1]

            return job[1](step), made

        results = list(self.lab.copies.map(work, jobs))
        for _, made in results:
            self.replay.probes += made
            self.replay.steps += len(made)
        return [result for result, _ in results]

    def at(self, rule: Rule, aims: Iterable[tuple[Probe, Array, float]]) -> list[Probe]:
        """A step by each probe's seed from near a base, where the rule gives this log ratio."""
        tolerance, jobs = max(self.replay.margin / 8, 1e-6), []
        for known, base, ratio in aims:
            if (s := aim(rule.ratio_curve(base, known.xi), ratio, tolerance)) is not None:
                jobs.append((known, partial(_step_from, base, s)))
        return self.each(jobs)

    def repeats(self, probe: Probe, times: int) -> bool:
        def job(step: Step) -> bool:
            return all(step(probe.base, probe.s).accepted == probe.accepted for _ in range(times))

        return self.each([(probe, job)])[0]

    def brackets(self, known: Probe, bases: Sequence[Array], width: float) -> list[Bracket | None]:
        """Where the seed's decision flips near each base, to within a width in the log ratio."""
        curves = [self.right.ratio_curve(base, known.xi) for base in bases]
        return self.each(
            (known, partial(_bracket, base, ratio_curve, width))
            for base, ratio_curve in zip(bases, curves, strict=True)
        )

    def survey(self, shown: list[Probe], rule: Rule, with_law: bool) -> None:
        """Try each seed at a log ratio just above 0. `with_law` also brackets its uniform."""
        edge, jobs = 1.5 * self.replay.margin, []
        for known in shown:
            ratio_curve = rule.ratio_curve(known.base, known.xi)
            jobs.append((known, partial(_survey, known.base, ratio_curve, edge, with_law)))
            self.replay.surveyed.append(known.seed)
        self.each(jobs)

    def repeats_group(self, seed: int) -> bool:
        """Whether two of its chains come out the same again."""
        paths = dict(self.replay.groups)[seed][:2]
        again = self._chains([*paths[:, 0]], paths.shape[1] - 1, seed)
        return bool(abs(again - paths).max() <= SAME_STEP)

    def group(self, n_steps: int) -> None:
        """Four chains from one seed."""
        seed, chosen = self.new_seed(), self.rng.choice(len(self.bases), 4, replace=False)
        paths = self._chains([self.bases[n] for n in chosen], n_steps, seed)
        self.replay.groups.append((seed, paths))

    def _chains(self, starts: list[Array], n_steps: int, seed: int) -> Array:
        self.replay.steps += len(starts) * n_steps
        chains = self.lab.copies.map(lambda port, x: port.sample(np.exp(x), n_steps, seed), starts)
        return np.array([np.vstack([x, states]) for x, states in zip(starts, chains, strict=True)])


def _step(port: Port, seed: int, x: Array) -> Array:
    return np.asarray(port.sample(np.exp(x), 1, seed)[0] - x)


def _first_steps(lab: Lab, starts: list[tuple[int, Array]]) -> Iterable[Array]:
    return lab.copies.map(lambda port, start: _step(port, *start), starts)


def _step_from(base: Array, s: float, step: Step) -> Probe:
    return step(base, s)


def _bracket(base: Array, ratio_curve: LogRatioCurve, width: float, step: Step) -> Bracket | None:
    """Gallop from where a right port would flip, and then bisect."""
    first = aim(ratio_curve, -0.7, 0.05) or 0.0
    slope = (ratio_curve(first + 1e-4) - ratio_curve(first)) / 1e-4
    near = far = step(base, first)
    stride = (-1 if near.accepted else 1) * math.copysign(
        min(0.3, 1.5 / (abs(slope) + 1e-9)), slope
    )
    while far.accepted == near.accepted:
        if abs(far.s + stride) > FARTHEST:
            return None
        near, far, stride = far, step(base, far.s + stride), 3 * stride
    for _ in range(30):
        if abs(near.s - far.s) * max(1.0, abs(slope)) < width:
            break
        middle = step(base, (near.s + far.s) / 2)
        near, far = (middle, far) if middle.accepted == near.accepted else (near, middle)
    return (far, near) if near.accepted else (near, far)


def _survey(
    base: Array, ratio_curve: LogRatioCurve, edge: float, with_law: bool, step: Step
) -> None:
    def accepts(ratio: float) -> bool | None:
        s = aim(ratio_curve, ratio, abs(ratio) / 10, reach=1.0)
        return None if s is None else step(base, s).accepted

    if (at_edge := accepts(edge)) is False:
        low, high = edge, 8.0
        for _ in range(5):
            middle = math.sqrt(low * high)
            low, high = (low, middle) if accepts(middle) else (middle, high)
    elif at_edge and with_law:
        if not accepts(-0.45):
            accepts(-0.12)
        elif accepts(-1.5):
            accepts(-3.5)
