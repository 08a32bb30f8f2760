"""One move, measured in both directions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from poisson64.fixtures import Array

from ..exactness import (
    COARSEST_MARGIN,
    DEVIATIONS,
    FLOAT32,
    SAME_STEP,
    NotApplicableError,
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
SEVERAL_PROPOSALS = "a step is not one proposal, made of standard normals, that is accepted or not"
_NO_NORMALS = "its moves do not depend on the suite's normals"
_NO_WAY_BACK = "no normals were found that undo a move, as happens with long trajectories"
# With these obstacles the port does take the suite's numbers, so its later steps can be compared.
OF_THE_PROPOSAL = SEVERAL_PROPOSALS, _NO_NORMALS, _NO_WAY_BACK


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


class MoveMeter:
    """Measures moves of one kernel. `known` Jacobians save steps where they still hold."""

    def __init__(self, kernel: Kernel, known: Sequence[Jacobian]) -> None:
        self.kernel, self.known = kernel, [*known]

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
        if len(normals) >= 2 * len(x) or self._depends_on_other_normals(x, forth, y, normals):
            return self._second_stage(x, forth, y, normals), forth
        jacobian = self._jacobian(x, numbers, y, normals)
        start = numbers.with_normals(jacobian.normals, -numbers.normals[jacobian.normals])
        return self._with_way_back(x, forth, y, jacobian, start), forth

    def _decision(self, x: Array, numbers: Numbers, y: Array, held: Sequence[int] = ()) -> Decision:
        kernel = self.kernel
        continuous, jumps = uniforms_that_matter(kernel, x, numbers, y, held)
        is_mask, choices = len(jumps) > MOST_TESTS, list[int]()
        if is_mask:
            choices, jumps = jumps[:-1], jumps[-1:]
        box = [interval_of(kernel, x, numbers, y, index) for index in jumps]
        check_box(kernel, x, numbers, y, box)
        safest = numbers.with_uniforms(jumps, [interval.safest for interval in box])
        decision = Decision(safest, [*held, *continuous, *choices], box)
        if is_mask:
            cells = abs(y - x) > kernel.tolerance
            changes = self._changes_elsewhere(next(decision.fills()))
            if cells.all() or any(((abs(d) > SAME_STEP) != cells).sum() > 1 for d in changes):
                raise NotApplicableError(SEVERAL_PROPOSALS)
        return decision

    def _changes_elsewhere(self, numbers: Numbers) -> list[Array]:
        """The moves from other starts, with other normals and the same uniforms."""
        changes = []
        for x in self.kernel.rng.choice(self.kernel.target.draws, _OTHER_STARTS):
            y = self.kernel(x, replace(numbers, normals=Numbers.drawn(self.kernel.rng).normals))
            changes += [y - x] if is_move(x, y) else []
        return changes

    def _jacobian(self, x: Array, numbers: Numbers, y: Array, normals: list[int]) -> Jacobian:
        jacobian = jacobian_of(self.kernel, x, numbers, y, normals, self.known)
        sizes = jacobian.singular_values
        if not len(sizes):
            raise UnsuitableMoveError("the states have too few digits")
        if len(jacobian.normals) > len(x):
            raise NotApplicableError(SEVERAL_PROPOSALS)
        if sizes.min() < _LEAST_RANK * sizes.max():
            raise UnsuitableMoveError(SEVERAL_PROPOSALS)
        self.known.insert(0, jacobian)
        return jacobian

    def _depends_on_other_normals(
        self, x: Array, decision: Decision, y: Array, normals: list[int]
    ) -> bool:
        """Whether the decision depends on normals that do not move y."""
        self.kernel(x, decision.numbers)
        others = [n for n in self.kernel.used(decision.numbers)[0] if n not in normals]
        for _ in range(2 * bool(others)):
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

    def _with_way_back(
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
        if back.held != forth.held or self._depends_on_other_normals(
            y, back, end, [*at, *rejected]
        ):
            raise UnsuitableMoveError(SEVERAL_PROPOSALS)
        reverse = self._jacobian(y, found[0], end, at)
        if len(at) < len(x):  # Volumes within a subspace compare only if all are parallel.
            span = np.linalg.qr(jacobian.matrix)[0]
            changes = self._changes_elsewhere(forth.numbers)
            if any(abs(d - span @ (d @ span)).max() > SAME_STEP for d in changes) or not changes:
                raise UnsuitableMoveError("a step moves in directions that depend on the state")

        ends = np.array([x, y])
        density, score = kernel.target.log_density_and_score(ends)
        flows = (
            Flow(x, forth.numbers, forth.box, jacobian, density[0]),
            Flow(y, replace(back.numbers, normals=found[0].normals), back.box, reverse, density[1]),
        )
        noise = max(jacobian.noise, reverse.noise, found[1] / DEVIATIONS)
        deviation = noise * np.linalg.norm(score, axis=1).sum()
        deviation += min(noise, FLOAT32) * abs(density).max()  # It may hold its densities so too.
        for flow in flows:
            deviation += replace(flow.jacobian, noise=noise).error(flow.numbers.normals[at])
        margin = kernel.target.least_margin(x) + DEVIATIONS * deviation
        margin += volume_error(forth.box + back.box, min(2 * noise, 2 * FLOAT32))
        if margin > COARSEST_MARGIN:
            raise UnsuitableMoveError(
                "the states have too few digits, or the tolerance is too wide"
            )
        return Move(*flows, float(margin), bool(rejected))

    def _second_stage(self, x: Array, forth: Decision, y: Array, normals: list[int]) -> Move:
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
            if own and not self._depends_on_other_normals(x, forth, y, [*own, *first.normals]):
                break
        else:
            raise (
                NotApplicableError(SEVERAL_PROPOSALS)
                if forks
                else UnsuitableMoveError(SEVERAL_PROPOSALS)
            )
        if self._depends_on_other_normals(
            x, self._decision(x, numbers, point, forth.held), point, first.normals
        ):
            raise NotApplicableError(SEVERAL_PROPOSALS)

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
                move = self._with_way_back(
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
