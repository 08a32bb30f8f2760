"""Measuring one move in both directions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .. import Array
from ..reasons import (
    DirectionsDependOnTheState,
    MarginTooWide,
    NoNormals,
    NotApplicableError,
    NoWayBack,
    SeveralProposals,
    TooFewDigits,
    UnsuitableMoveError,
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
from .flows import Flow, Move, accept_tests
from .kernel import Kernel, Numbers, is_move
from .precision import COARSEST_MARGIN, DEVIATIONS, FLOAT32, SAME_STEP
from .proposal import Jacobian, Way, driving_normals, jacobian_of, way_to

# A choice of coordinates or directions must be the same from so many other starts.
_OTHER_STARTS = 4
# Of |w|² - |v|². A way back beyond this is e⁻²⁰⁰ times as likely, and so is another move's.
_MOST_IMPLAUSIBLE = 400
# A singular value below this share of the largest one is no direction of the proposal.
_LEAST_RANK = 1e-6
# So many fresh sets of the other normals must leave a decision as it is.
_OTHER_NORMALS = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Decision:
    """How the uniforms decide one outcome."""

    numbers: Numbers  # With each deciding uniform at its safest.
    held: list[int]  # Uniforms that choose a step size or coordinates. They are the same both ways.
    box: list[Interval]  # Those that make the outcome jump.

    def fills(self) -> Iterator[Numbers]:
        """Yield the numbers with all idle uniforms low, and high. One of them favours a move."""
        used = {*self.held, *(interval.index for interval in self.box)}
        idle = [n for n in range(len(self.numbers.uniforms)) if n not in used]
        for end in ENDS:
            yield self.numbers.with_uniforms(idle, end)


@dataclass(frozen=True, eq=False, kw_only=True)
class _FirstStage:
    """In delayed rejection, the proposal that was rejected on the way."""

    numbers: Numbers  # With these it is accepted.
    point: Array
    jacobian: Jacobian


class MoveMeter:
    """Measures moves of one kernel. `known` Jacobians save steps where they still hold."""

    def __init__(self, kernel: Kernel, known: Sequence[Jacobian]) -> None:
        self.kernel = kernel
        self.known = [*known]

    def moves(self, x: Array, numbers: Numbers, y: Array) -> Iterator[Move]:
        """Yield the move from x to y, and the one that its rejection leads to, if there is one."""
        move, decision = self._measure(x, numbers, y)
        yield move
        if move.has_rejected_proposal:
            return
        tests = accept_tests(decision.box, move.back.box)
        choices = [interval.index for interval in decision.box if interval not in tests]
        by_tests = replace(decision, held=[*decision.held, *choices], box=tests)
        for other, end in self._forks(x, by_tests):
            yield self.measure(x, other, end)

    def measure(self, x: Array, numbers: Numbers, y: Array) -> Move:
        """Measure the move from x to y that these numbers make."""
        return self._measure(x, numbers, y)[0]

    def _measure(self, x: Array, numbers: Numbers, y: Array) -> tuple[Move, Decision]:
        kernel = self.kernel
        forth = self._decision(x, numbers, y)
        for filled in forth.fills():
            if kernel.is_same(kernel(x, filled), y):
                forth = replace(forth, numbers=filled)
                break
        numbers = forth.numbers
        normals = driving_normals(kernel, x, numbers, y, self.known)
        if not normals:
            raise UnsuitableMoveError(NoNormals())
        has_two_proposals = len(normals) >= 2 * len(x)
        if has_two_proposals or self._depends_on_other_normals(x, forth, y, normals):
            return self._second_stage(x, forth, y, normals), forth
        jacobian = self._jacobian(x, numbers, y, normals)
        guess = numbers.with_normals(jacobian.normals, -numbers.normals[jacobian.normals])
        return self._with_way_back(x, forth, y, jacobian, guess), forth

    def _decision(self, x: Array, numbers: Numbers, y: Array, held: Sequence[int] = ()) -> Decision:
        kernel = self.kernel
        smooth, jumps = uniforms_that_matter(kernel, x, numbers, y, held)
        mask: list[int] = []
        if len(jumps) > MOST_TESTS:  # Each coordinate has a uniform that says whether it moves.
            mask, jumps = jumps[:-1], jumps[-1:]
        box = [interval_of(kernel, x, numbers, y, index) for index in jumps]
        check_box(kernel, x, numbers, y, box)
        safest = numbers.with_uniforms(jumps, [interval.safest for interval in box])
        decision = Decision(numbers=safest, held=[*held, *smooth, *mask], box=box)
        if mask:
            self._check_mask(decision, moving=abs(y - x) > kernel.tolerance)
        return decision

    def _check_mask(self, decision: Decision, moving: NDArray[np.bool_]) -> None:
        """A mask moves the same coordinates from any start. A sweep of accept tests does not."""
        changes = self._changes_elsewhere(next(decision.fills()))
        differences = [np.sum((abs(change) > SAME_STEP) != moving) for change in changes]
        if moving.all() or max(differences, default=0) > 1:
            raise NotApplicableError(SeveralProposals())

    def _changes_elsewhere(self, numbers: Numbers) -> list[Array]:
        """Return the moves from other starts, with other normals and the same uniforms."""
        kernel = self.kernel
        changes = []
        for x in kernel.rng.choice(kernel.target.draws, _OTHER_STARTS):
            y = kernel(x, replace(numbers, normals=kernel.fresh_numbers().normals))
            if is_move(x, y):
                changes.append(y - x)
        return changes

    def _jacobian(self, x: Array, numbers: Numbers, y: Array, normals: list[int]) -> Jacobian:
        jacobian = jacobian_of(self.kernel, x, numbers, y, normals, self.known)
        sizes = jacobian.singular_values
        if not len(sizes):
            raise UnsuitableMoveError(TooFewDigits())
        if len(jacobian.normals) > len(x):
            raise NotApplicableError(SeveralProposals())
        if sizes.min() < _LEAST_RANK * sizes.max():
            raise UnsuitableMoveError(SeveralProposals())
        self.known.insert(0, jacobian)
        return jacobian

    def _depends_on_other_normals(
        self, x: Array, decision: Decision, y: Array, normals: list[int]
    ) -> bool:
        """Tell whether a threshold depends on normals that do not move y."""
        kernel = self.kernel
        kernel(x, decision.numbers)
        others = [n for n in kernel.normals_used(decision.numbers) if n not in normals]
        if not others:
            return False
        for _ in range(_OTHER_NORMALS):
            numbers = decision.numbers.with_normals(others, kernel.rng.standard_normal(len(others)))
            for interval in decision.box:
                inside, beyond = [
                    kernel.is_same(kernel(x, numbers.with_uniforms([interval.index], u)), y)
                    for u in interval.threshold
                ]
                if beyond or not inside:
                    return True
        return False

    def _forks(self, x: Array, decision: Decision) -> list[tuple[Numbers, Array]]:
        """Find the other moves that are made beyond a threshold: their numbers and their ends."""
        found = []
        for interval in decision.box:
            inside, beyond = interval.threshold
            if None in interval.outside:  # It has one threshold, so all beyond that is alike.
                beyond = ENDS[1] if beyond > inside else ENDS[0]
            for filled in decision.fills():
                numbers = filled.with_uniforms([interval.index], beyond)
                end = self.kernel(x, numbers)
                if is_move(x, end):
                    found.append((numbers, end))
                    break
        return found

    def _with_way_back(
        self,
        x: Array,
        forth: Decision,
        y: Array,
        jacobian: Jacobian,
        guess: Numbers,
        rejected: Sequence[int] = (),
    ) -> Move:
        """Find the way back from a guess, and measure it. `rejected` is a first stage's."""
        kernel, at = self.kernel, jacobian.normals
        way = self._way_back(x, forth, y, jacobian, guess)
        end = kernel(y, way.numbers)
        back = self._decision(y, way.numbers, end, forth.held)
        if back.held != forth.held:
            raise UnsuitableMoveError(SeveralProposals())
        if self._depends_on_other_normals(y, back, end, [*at, *rejected]):
            raise UnsuitableMoveError(SeveralProposals())
        reverse = self._jacobian(y, way.numbers, end, at)
        if len(at) < len(x):
            self._check_parallel(jacobian, forth.numbers)

        densities, gradients = kernel.target.log_density_and_gradient(np.array([x, y]))
        there = Flow(
            start=x,
            numbers=forth.numbers,
            box=forth.box,
            jacobian=jacobian,
            log_density=densities[0],
        )
        home = Flow(
            start=y,
            numbers=replace(back.numbers, normals=way.numbers.normals),
            box=back.box,
            jacobian=reverse,
            log_density=densities[1],
        )
        noise = max(jacobian.noise, reverse.noise, way.residual / DEVIATIONS)
        margin = self._margin(there, home, gradients, noise)
        if margin > COARSEST_MARGIN:
            raise UnsuitableMoveError(MarginTooWide())
        return Move(
            forth=there,
            back=home,
            margin=margin,
            held=forth.held,
            has_rejected_proposal=bool(rejected),
        )

    def _way_back(
        self, x: Array, forth: Decision, y: Array, jacobian: Jacobian, guess: Numbers
    ) -> Way:
        at = jacobian.normals
        for filled in replace(forth, numbers=guess).fills():
            if way := way_to(self.kernel, y, filled, x, jacobian):
                w, v = way.numbers.normals[at], forth.numbers.normals[at]
                if np.sum(w**2 - v**2) > _MOST_IMPLAUSIBLE:
                    break
                return way
        raise UnsuitableMoveError(NoWayBack())

    def _check_parallel(self, jacobian: Jacobian, numbers: Numbers) -> None:
        """Volumes within a subspace compare only if the subspace is the same from every start."""
        span = np.linalg.qr(jacobian.matrix)[0]
        changes = self._changes_elsewhere(numbers)
        strays = any(abs(d - span @ (d @ span)).max() > SAME_STEP for d in changes)
        if strays or not changes:
            raise UnsuitableMoveError(DirectionsDependOnTheState())

    def _margin(self, there: Flow, home: Flow, gradients: Array, noise: float) -> float:
        """Add up the target's least margin, six deviations of the noise, and the error of ln α."""
        of_states = noise * np.linalg.norm(gradients, axis=1).sum()
        # A kernel that keeps its states in float32 may keep its densities so too.
        of_densities = min(noise, FLOAT32) * max(abs(there.log_density), abs(home.log_density))
        deviation = of_states + of_densities
        for flow in (there, home):
            v = flow.numbers.normals[there.jacobian.normals]
            deviation += replace(flow.jacobian, noise=noise).error(v)
        margin = self.kernel.target.least_margin(there.start) + DEVIATIONS * deviation
        return float(margin + volume_error(there.box + home.box, 2 * min(noise, FLOAT32)))

    def _second_stage(self, x: Array, forth: Decision, y: Array, normals: list[int]) -> Move:
        """Measure the second stage of delayed rejection.

        The way back has a rejected proposal too: the same point (Tierney and Mira, 1999), or the
        one with the opposite or the same normals (Green and Mira, 2001). One of these must balance.
        """
        first = self._first_stage(x, forth, y, normals)
        at = first.jacobian.normals
        own = [n for n in normals if n not in at]
        jacobian = self._jacobian(x, forth.numbers, y, own)
        guess = forth.numbers.with_normals(own, -forth.numbers.normals[own])
        v = forth.numbers.normals[at]
        unbalanced, unmeasured = list[Move](), None
        for w, log_rejected in (self._rejected_at_the_same_point(first, y, v), (-v, 0.0), (v, 0.0)):
            try:
                move = self._with_way_back(x, forth, y, jacobian, guess.with_normals(at, w), at)
            except UnsuitableMoveError as error:
                unmeasured = error
                continue
            move = replace(move, back=replace(move.back, log_rejected=log_rejected))
            if move.is_balanced:
                return move
            unbalanced.append(move)
        if unmeasured:  # It may be the one that balances.
            raise unmeasured
        return min(unbalanced, key=lambda move: move.excess)

    def _first_stage(self, x: Array, forth: Decision, y: Array, normals: list[int]) -> _FirstStage:
        forks = self._forks(x, forth)
        if not forks:
            raise UnsuitableMoveError(SeveralProposals())
        for numbers, point in forks:
            driving = driving_normals(self.kernel, x, numbers, point, self.known)
            jacobian = self._jacobian(x, numbers, point, driving)
            own = [n for n in normals if n not in jacobian.normals]
            if own and not self._depends_on_other_normals(x, forth, y, [*own, *jacobian.normals]):
                decision = self._decision(x, numbers, point, forth.held)
                if self._depends_on_other_normals(x, decision, point, jacobian.normals):
                    break
                return _FirstStage(numbers=numbers, point=point, jacobian=jacobian)
        raise NotApplicableError(SeveralProposals())

    def _rejected_at_the_same_point(
        self, first: _FirstStage, y: Array, v: Array
    ) -> tuple[Array, float]:
        """Return the normals from y to that point, and ln (its density from y / from x)."""
        at = first.jacobian.normals
        way = way_to(self.kernel, y, first.numbers, first.point, first.jacobian)
        if not way:
            raise UnsuitableMoveError(NoWayBack())
        w = way.numbers.normals[at]
        reverse = self._jacobian(y, way.numbers, self.kernel(y, way.numbers), at)
        return w, float(v @ v - w @ w) / 2 + first.jacobian.log_volume - reverse.log_volume
