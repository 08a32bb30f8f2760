"""Experiments on a port's model. Each calls the port and returns plain data."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from poisson64 import fixtures
from poisson64.adapters import Port, PortDownError, PortError
from poisson64.adapters.operations import OPERATIONS, RARE
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..harness.lab import Lab, bank, once
from .answers import Answer, Cases, DifferenceQuotient, Outcome
from .inputs import MOVES, generated_thetas
from .oracle import Truth
from .square import SYMMETRIES

Call = tuple[str, Array]  # An operation and its θ.
SYMMETRY_CASES = ("ramp", "random-1", "posterior-draw-1")
SERIES_LENGTH = len(MOVES) + 2
_FAR = 0.7  # Judgement: in ln θ. After a change by a factor 2, an iteration cannot stop at once.
_ROUNDING = 1e-9  # Judgement: θ = 10 may come back with its last digits changed.
_MIXED_CALLS = 0.5  # Judgement: the share of a series' calls that go to a random operation.


def model_operations(lab: Lab) -> tuple[str, ...]:
    return tuple(op for op in OPERATIONS if op != "sample" and lab.offers(op))


def truth(lab: Lab, theta: Array, isolated: bool = False) -> Truth:
    return _truth(lab, theta.tobytes(), isolated)


@once
def _truth(lab: Lab, theta: bytes, isolated: bool) -> Truth:
    return Truth(np.frombuffer(theta), lab.info.in_logs, lab.options.rtol, isolated=isolated)


def _attempt(port: Port, call: Call, in_place: bool = False) -> Outcome:
    try:
        return port.evaluate(*call, in_place)
    except PortError as error:
        return error


def _beside_truths(
    lab: Lab, calls: Sequence[Call], wait: Callable[[], list[Outcome]]
) -> list[Answer]:
    if down := lab.copies.first.down:
        raise PortDownError(down)
    truths = [truth(lab, theta) for _, theta in calls]  # While the port is at work.
    return [
        Answer(op, t, outcome) for (op, _), t, outcome in zip(calls, truths, wait(), strict=True)
    ]


def ask(lab: Lab, calls: Sequence[Call]) -> list[Answer]:
    """Calls that may go to any copy, in any order."""
    cases(lab)
    outcomes = lab.copies.map(_attempt, calls)
    return _beside_truths(lab, calls, lambda: list(outcomes))


def ask_in_turn(lab: Lab, calls: Sequence[Call], in_place: bool = False) -> list[Outcome]:
    """Calls that the first copy gets one after another."""
    cases(lab)
    return lab.copies.run(lambda port: [_attempt(port, call, in_place) for call in calls])


def case_names(lab: Lab, op: str) -> list[str]:
    if (recorded := lab.copies.first.recorded) is not None:
        return [name for name, (_, ops) in recorded.items() if op in ops]
    return [case.name for case in (*fixtures.golden_cases(), *fixtures.hard_cases())]


@once
def cases(lab: Lab) -> Cases:
    """These come first and in one order, since a solver may start from its last solution."""
    port, golden = lab.copies.first, fixtures.golden_cases()
    truths = {c.name: Truth(c.theta, lab.info.in_logs, lab.options.rtol, c.z) for c in golden}
    if port.recorded is None:
        ordinary = frozenset(truths)
        truths |= {case.name: truth(lab, case.theta) for case in fixtures.hard_cases()}
    else:
        thetas = {name: theta for name, (theta, _) in port.recorded.items()}
        ordinary, every = frozenset(thetas), np.array([*thetas.values()])
        truths = {name: truth(lab, t, _is_isolated(t, every)) for name, t in thetas.items()}

    def answer(op: str, name: str) -> Answer:
        outcome: Outcome
        try:
            if lab.live:
                outcome = lab.copies.run(lambda port: port.evaluate(op, truths[name].theta))
            else:
                outcome = port.checked(op, port.connection.recorded_answer(op, name))
        except (PortError, PortDownError) as error:  # The answers so far are kept.
            outcome = error
        return Answer(op, truths[name], outcome)

    answers = {
        op: {name: answer(op, name) for name in case_names(lab, op)} for op in model_operations(lab)
    }
    return Cases(answers, ordinary, lab.live)


def _is_isolated(theta: Array, every: Array) -> bool:
    distances = abs(np.log(every / theta)).max(axis=1)
    return bool(
        abs(np.log10(theta)).max() <= 1 + _ROUNDING and np.all(distances[distances > 0] > _FAR)
    )


@once
def _thetas(lab: Lab, purpose: str) -> list[Array]:
    return generated_thetas((1 + (purpose == "agreement")) * lab.effort.examples, lab.rng(purpose))


@once
def generated(lab: Lab, op: str, purpose: str = "agreement") -> list[Answer]:
    # Over UM-Bridge, a Jacobian takes 64 requests.
    return ask(lab, [(op, theta) for theta in _thetas(lab, purpose)[:: 6 if op in RARE else 1]])


def scaled(lab: Lab) -> list[tuple[Answer, float, Answer]]:
    """z(θ), a factor c, and z(cθ)."""
    plain = generated(lab, "forward", "scaling")
    factors = np.exp(lab.rng("factors").uniform(-3, 3, len(plain))).tolist()
    calls = [("forward", c * answer.truth.theta) for answer, c in zip(plain, factors, strict=True)]
    return list(zip(plain, factors, ask(lab, calls), strict=True))


@once
def moved(lab: Lab, op: str, motions: int) -> list[list[Answer]]:
    """For each of the first so many symmetries, the answers at the moved SYMMETRY_CASES."""
    thetas = [cases(lab).answers[op][case].truth.theta for case in SYMMETRY_CASES]
    answers = ask(lab, [(op, t[motion.cells]) for motion in SYMMETRIES[:motions] for t in thetas])
    return [answers[n : n + len(thetas)] for n in range(0, len(answers), len(thetas))]


def quotients(lab: Lab) -> list[DifferenceQuotient]:
    op, rng, found = "log_posterior", lab.rng("gradient"), []
    step = lab.options.rtol ** (1 / 3)  # Balances the error allowed in values against O(step²).
    for case in ("random-1", "random-2", "bump-26"):
        theta, direction = (
            cases(lab).answers[op][case].truth.theta,
            rng.standard_normal(N_THETA) / 8,
        )
        up, down = ask(lab, [(op, theta * np.exp(s * step * direction)) for s in (1, -1)])
        found.append(DifferenceQuotient(case, direction, step, up, down))
    return found


@once
def series(lab: Lab) -> list[Answer]:
    """Short walks of repeats and small changes, all on one copy and in one array."""
    ops = [op for op in model_operations(lab) if op not in RARE]
    rng, calls = lab.rng("call order"), list[Call]()
    for first in _thetas(lab, "series") if ops else ():
        theta, usual = first, ops[rng.integers(len(ops))]
        for move in ["same", *rng.permutation(list(MOVES)), "back"]:
            theta = first if move == "back" else MOVES[move](theta, rng)
            calls.append(
                (ops[rng.integers(len(ops))] if rng.random() < _MIXED_CALLS else usual, theta)
            )
    return _beside_truths(lab, calls, partial(ask_in_turn, lab, calls, in_place=True))


def overwritten(lab: Lab, op: str) -> list[str | None]:
    """What each of a few calls changed: its "input", an earlier "answer", or nothing."""
    thetas, arguments = _thetas(lab, "agreement")[:: lab.effort.examples // 6], {}
    if op in RARE:
        thetas = thetas[::3]
    if op == "sample":  # A sampler owes sensible behaviour only where the posterior is.
        walkers = lab.info.walkers
        starts = bank()[: 3 * (walkers or 1)].reshape(3, -1, N_THETA)
        thetas = [*(starts if walkers else starts[:, 0])]
        arguments = {
            "n_steps": 2 if walkers or lab.copies.first.connection.makes_sample else 12,
            "seed": 1,
        }
    cases(lab)
    return lab.copies.run(lambda port: [port.overwrites(op, t, **arguments) for t in thetas])
