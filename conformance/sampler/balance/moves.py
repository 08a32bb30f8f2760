"""One move, measured in both directions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA, log_prior_of, score_of

from ...posterior.likelihood import log_likelihood_and_gradient
from ..exactness import (
    COARSEST_MARGIN,
    DEVIATIONS,
    FLOAT32,
    SAME_STEP,
    NotApplicableError,
    least_margin,
)
from .acceptance import (
    ENDS,
    MOST_TESTS,
    Interval,
    check_box,
    interval_of,
    uniforms_that_matter,
    volume_error,
)
from .kernel import Kernel, Numbers, UnsuitableMoveError, is_move
from .proposal import Jacobian, driving_normals, jacobian_of, normals_leading_to
from .record import Flow, Move

_OTHER_STARTS = 4  # Judgement: from which a choice of cells or directions must be the same.
_MOST_IMPLAUSIBLE = 400  # Derived: |w|² - |v|². Such a way back is e⁻²⁰⁰ as likely, or another's.
_LEAST_RANK = 1e-6  # Judgement: of the largest singular value. A smaller one is no direction.
# Cited: the rejected proposal's normals on the way back, as a multiple, or 0 for its point.
_PAIRINGS = 0, -1, 1
SEVERAL = (
    "a step makes several proposals, or has more normals than directions. Sweeps, thinning, "
    "slice samplers, multiple tries and NUTS are right without this balance: declare sampler = "
    '"markov" for them. Otherwise, draw the step size from a uniform'
)
_NO_NORMALS = (
    "a move does not depend on the suite's normals. Make the proposal of standard normals, drawn "
    "from np.random.default_rng(seed) in Python, or from `normals` in a program"
)
_NO_WAY_BACK = (
    "no normals were found that undo a move. If the sampler follows trajectories, fewer leaps "
    "would let the test apply"
)


@dataclass(frozen=True, eq=False)
class Decision:
    """How the uniforms decide one outcome."""

    numbers: Numbers  # With each deciding uniform at its safest.
    held: list[int]  # Uniforms that choose a step size or cells. They are the same both ways.
    box: list[Interval]

    def fills(self) -> Iterator[Numbers]:
        """The same with all idle uniforms low, and high. One of the two favours any move."""
        used = {*self.held, *(interval.index for interval in self.box)}
        idle = [n for n in range(len(self.numbers.uniforms)) if n not in used]
        return (self.numbers.with_uniforms(idle, end) for end in ENDS)


class Surveyor:
    """Measures moves of one kernel. `known` Jacobians save steps where they still hold."""

    def __init__(
        self, kernel: Kernel, rtol: float, draws: Array, known: Sequence[Jacobian]
    ) -> None:
        self.kernel, self._rtol, self._draws, self.known = kernel, rtol, draws, [*known]

    def moves(self, x: Array, numbers: Numbers, y: Array) -> Iterator[Move]:
        """The move from x to y, and the one that its rejection leads to, if there is one."""
        move, forth = self.measure(x, numbers, y)
        yield move
        # A choice has the same intervals both ways. Any other fork may be a sweep.
        tests = [i for i in forth.box if not any(map(i.is_like, move.back.box))]
        held = [*forth.held, *(i.index for i in forth.box if i not in tests)]
        if not move.has_rejected_proposal:
            for other, end in self.forks(x, Decision(forth.numbers, held, tests), y):
                yield self.measure(x, other, end)[0]

    def measure(self, x: Array, numbers: Numbers, y: Array) -> tuple[Move, Decision]:
        forth = self._decision(x, numbers, y)
        numbers = next(
            (n for n in forth.fills() if self.kernel.is_same(self.kernel(x, n), y)), forth.numbers
        )
        forth = replace(forth, numbers=numbers)
        normals = driving_normals(self.kernel, x, numbers, y, self.known)
        if not normals:
            raise UnsuitableMoveError(_NO_NORMALS)
        if len(normals) >= 2 * N_THETA or self._looks_aside(x, forth, y, normals):
            return self._past_a_rejection(x, forth, y, normals), forth
        jacobian = self._jacobian(x, numbers, y, normals)
        start = numbers.with_normals(jacobian.normals, -numbers.normals[jacobian.normals])
        return self._closed(x, forth, y, jacobian, start), forth

    def _decision(self, x: Array, numbers: Numbers, y: Array, held: Sequence[int] = ()) -> Decision:
        kernel, outcome = self.kernel, partial(self.kernel, x)
        continuous, jumps = uniforms_that_matter(kernel, outcome, numbers, y, held)
        is_mask, choices = len(jumps) > MOST_TESTS, list[int]()
        if is_mask:
            choices, jumps = jumps[:-1], jumps[-1:]
        box = [interval_of(kernel, outcome, numbers, y, index) for index in jumps]
        check_box(kernel, outcome, numbers, y, box)
        safest = numbers.with_uniforms(jumps, [interval.safest for interval in box])
        decision = Decision(safest, [*held, *continuous, *choices], box)
        if is_mask:
            cells = abs(y - x) > kernel.tolerance
            changes = self._changes_elsewhere(next(decision.fills()))
            if cells.all() or any(((abs(d) > SAME_STEP) != cells).sum() > 1 for d in changes):
                raise NotApplicableError(SEVERAL)
        return decision

    def _changes_elsewhere(self, numbers: Numbers) -> list[Array]:
        """The moves from other starts, with other normals and the same uniforms."""
        changes = []
        for x in self.kernel.rng.choice(self._draws, _OTHER_STARTS):
            y = self.kernel(x, replace(numbers, normals=Numbers.drawn(self.kernel.rng).normals))
            changes += [y - x] if is_move(x, y) else []
        return changes

    def _jacobian(self, x: Array, numbers: Numbers, y: Array, normals: list[int]) -> Jacobian:
        jacobian = jacobian_of(self.kernel, x, numbers, y, normals, self.known)
        sizes = jacobian.singular_values
        if not len(sizes):
            raise UnsuitableMoveError("the states have too few digits")
        if len(jacobian.normals) > N_THETA:
            raise NotApplicableError(SEVERAL)
        if sizes.min() < _LEAST_RANK * sizes.max():
            raise UnsuitableMoveError(SEVERAL)
        self.known.insert(0, jacobian)
        return jacobian

    def _looks_aside(self, x: Array, decision: Decision, y: Array, normals: list[int]) -> bool:
        """Whether the decision depends on normals that do not move y."""
        others = [n for n in range(len(decision.numbers.normals)) if n not in normals]
        for _ in range(2):
            numbers = decision.numbers.with_normals(
                others, self.kernel.rng.standard_normal(len(others))
            )
            for interval in decision.box:
                edges = (numbers.with_uniforms([interval.index], u) for u in interval.threshold)
                if [self.kernel.is_same(self.kernel(x, edge), y) for edge in edges] != [
                    True,
                    False,
                ]:
                    return True
        return False

    def forks(self, x: Array, decision: Decision, y: Array) -> list[tuple[Numbers, Array]]:
        """The deciding uniforms beyond whose thresholds another move is made, and that move."""
        found = []
        for interval in decision.box:
            inside, beyond = interval.threshold
            far = ENDS[beyond > inside] if None in interval.outside else beyond
            tries = (numbers.with_uniforms([interval.index], far) for numbers in decision.fills())
            ends = ((numbers, self.kernel(x, numbers)) for numbers in tries)
            if other := next(((n, end) for n, end in ends if is_move(x, end)), None):
                found.append(other)
        return found

    def _closed(
        self,
        x: Array,
        forth: Decision,
        y: Array,
        jacobian: Jacobian,
        start: Numbers,
        rejected: Sequence[int] = (),
    ) -> Move:
        """Find the way back from these numbers, and measure it."""
        kernel, at = self.kernel, jacobian.normals
        tries = replace(forth, numbers=start).fills()
        found = next(
            filter(None, (normals_leading_to(kernel, y, n, x, jacobian) for n in tries)), None
        )
        if (
            not found
            or np.sum(found[0].normals[at] ** 2 - forth.numbers.normals[at] ** 2)
            > _MOST_IMPLAUSIBLE
        ):
            raise UnsuitableMoveError(_NO_WAY_BACK)
        end = kernel(y, found[0])
        back = self._decision(y, found[0], end, forth.held)
        if back.held != forth.held or self._looks_aside(y, back, end, [*at, *rejected]):
            raise UnsuitableMoveError(SEVERAL)
        reverse = self._jacobian(y, found[0], end, at)
        if len(at) < N_THETA:  # Volumes within a subspace compare only if all are parallel.
            span = np.linalg.qr(jacobian.matrix)[0]
            changes = self._changes_elsewhere(forth.numbers)
            if any(abs(d - span @ (d @ span)).max() > SAME_STEP for d in changes) or not changes:
                raise UnsuitableMoveError("a step moves in directions that depend on the state")

        ends = np.array([x, y])
        likelihood, gradient = log_likelihood_and_gradient(ends)
        density = likelihood + log_prior_of(ends) + ends.sum(axis=1)
        flows = (
            Flow(x, forth.numbers, forth.box, jacobian, density[0]),
            Flow(y, replace(back.numbers, normals=found[0].normals), back.box, reverse, density[1]),
        )
        noise = max(jacobian.noise, reverse.noise, found[1] / DEVIATIONS)
        deviation = noise * np.linalg.norm(score_of(ends, gradient), axis=1).sum()
        deviation += min(noise, FLOAT32) * abs(density).max()  # It may hold its densities so too.
        for flow in flows:
            deviation += replace(flow.jacobian, noise=noise).error(flow.numbers.normals[at])
        margin = least_margin(x, self._rtol) + DEVIATIONS * deviation
        margin += volume_error(forth.box + back.box, min(2 * noise, 2 * FLOAT32))
        if margin > COARSEST_MARGIN:
            raise UnsuitableMoveError(
                "the states have too few digits, or the tolerance is too wide"
            )
        return Move(*flows, float(margin), bool(rejected), len(forth.held) >= MOST_TESTS)

    def _past_a_rejection(self, x: Array, forth: Decision, y: Array, normals: list[int]) -> Move:
        """The second stage of delayed rejection.

        The way back has a rejected proposal too: the same point (Tierney and Mira, 1999), or the
        one with the same or the opposite normals (Green and Mira, 2001). One of these must balance.
        """
        kernel, forks = self.kernel, self.forks(x, forth, y)
        for numbers, point in forks:
            first = self._jacobian(
                x, numbers, point, driving_normals(kernel, x, numbers, point, self.known)
            )
            own = [n for n in normals if n not in first.normals]
            if own and not self._looks_aside(x, forth, y, [*own, *first.normals]):
                break
        else:
            raise NotApplicableError(SEVERAL) if forks else UnsuitableMoveError(SEVERAL)
        if self._looks_aside(
            x, self._decision(x, numbers, point, forth.held), point, first.normals
        ):
            raise NotApplicableError(SEVERAL)

        jacobian, v = self._jacobian(x, forth.numbers, y, own), forth.numbers.normals[first.normals]
        start, moves = forth.numbers.with_normals(own, -forth.numbers.normals[own]), []
        for sign in _PAIRINGS:
            w, shift = np.asarray(sign * v), 0.0
            if not sign:
                found = normals_leading_to(kernel, y, numbers, point, first)
                if not found:
                    raise UnsuitableMoveError(_NO_WAY_BACK)
                w = found[0].normals[first.normals]
                reverse = self._jacobian(y, found[0], kernel(y, found[0]), first.normals)
                shift = float(v @ v - w @ w) / 2 + first.log_volume - reverse.log_volume
            try:
                move = self._closed(
                    x, forth, y, jacobian, start.with_normals(first.normals, w), first.normals
                )
            except UnsuitableMoveError as error:
                unmeasured = error
                continue
            moves.append(replace(move, back=replace(move.back, log_rejected=shift)))
            if moves[-1].excess <= 1:
                return moves[-1]
        if len(moves) < len(_PAIRINGS):
            raise unmeasured
        return min(moves, key=lambda move: move.excess)
