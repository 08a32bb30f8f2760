"""From a model operation that failed a check to the faults behind it."""

import contextlib
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from poisson64.adapters import PortDownError, PortError
from poisson64.adapters.info import Info
from poisson64.adapters.operations import DENSITIES, OPERATIONS, RARE
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA, log_likelihood_of

from ...harness.lab import bank
from ...results import Finding, distinct
from ..answers import Answer, Cases, Outcome
from ..oracle import GRADIENT_FACTOR, Constant, Truth
from ..shrinking import shrunk
from .clues import SINGLE_PRECISION, Clues
from .densities import explain_density
from .derivatives import explain_hessian, explain_jacobian
from .forward import explain_forward
from .gradient import explain_gradient
from .parts import OF_THE_POSTERIOR, wrong_part, wrong_terms
from .recall import Call, Recall, recall
from .unexplained import broken_call, huge_constant, locate, some_inputs

REMEMBERS = Finding.of("memory")
_MOST_CASES = 24  # Judgement: enough for any fit but that of other data.
_EXPLAIN_DERIVATIVE = {
    "grad_log_posterior": explain_gradient,
    "jac_forward": explain_jacobian,
    "hvp_log_posterior": explain_hessian,
}
_UNEXPLAINED_SHARE = 0.1  # Judgement: of an error, that its parts may leave.


class Examiner:
    """Works from the answers on the fixed cases. `ask` and `series` are further experiments."""

    def __init__(
        self,
        cases: Cases,
        info: Info,
        truth: Callable[..., Truth],
        ask: Callable[..., list[Outcome]] | None = None,
        series: Callable[[], list[Answer]] = list,
    ) -> None:
        self._cases, self._info, self._truth = cases, info, truth
        self._ask, self._series = ask, series
        self._known: dict[str, list[Finding]] = {}
        self._recalls: dict[str, Recall] = {}  # How an operation was shown to remember.
        self._shrunk: list[Array] = []
        self._simplest: dict[tuple[str, bool], Array] = {}  # By operation, and whether it raises.

    def explain(self, ops: Sequence[str], theta: Array | None = None) -> list[Finding]:
        """The faults of these operations. `theta` is where they failed, if right elsewhere."""
        if findings := distinct(f for op in ops for f in self.general_faults(op)):
            return findings
        if theta is None or not self._ask:
            return []
        for op in ops:
            if not self._is_right_afresh(op, theta):
                still_right = self._is_right_afresh(op, self._theta_of(op, "ramp"))
                if not still_right:
                    return [REMEMBERS]
                return [some_inputs(op, self.simplest_input(op, theta))]
        return [REMEMBERS]

    def failing_op(self, ops: Sequence[str], theta: Array) -> str | None:
        """Find the first of these operations that fails at θ, whatever came before."""
        return next((op for op in ops if not self._is_right_afresh(op, theta)), None)

    def simplest_input(self, op: str, theta: Array, raises: bool = False) -> Array:
        """Shrink an input at which the operation is wrong, or at which it `raises`.

        One fault fails many checks, so an input that was shrunk before is tried first.
        """

        def fails(trial: Array, before: Sequence[Call] = ()) -> bool:
            assert self._ask
            outcome = self._ask([*before, (op, trial)])[-1]
            if isinstance(outcome, Exception):
                return raises
            return not raises and not self._cases.is_right(op, self._truth(trial), outcome)

        if (op, raises) not in self._simplest:
            simplest = next(filter(fails, self._shrunk), None)
            if simplest is None:
                self._shrunk.append(simplest := shrunk(theta, fails))
            # The calls of the search itself may have caused that failure.
            is_confirmed = fails(simplest, before=[self._unrelated(op)])
            self._simplest[op, raises] = simplest if is_confirmed else theta
        return self._simplest[op, raises]

    def calls_that_show_memory(self, ops: Sequence[str]) -> list[Call]:
        """Give calls that end in a wrong answer, or none if only the whole run does."""
        if shown := [self._recalls[op].calls for op in ops if op in self._recalls]:
            return shown[0]
        return [] if all(op in RARE for op in ops) else self._failing_series  # It omits those.

    def explain_call(self, op: str, error: PortError) -> list[Finding]:
        # A port that misreads its input often fails outright on most of it.
        misread = [f for f in self.general_faults(op) if f.id.startswith("takes-")]
        return misread or [broken_call(op, error)]

    def never_answers(self, op: str) -> bool:
        """Whether not one of the ordinary cases got numbers back."""
        return not self._cases.basic(op) and not self.general_faults(op)

    @cached_property
    def _failing_series(self) -> list[Call]:
        """The fewest calls found that end in a wrong answer when they are made again."""
        assert self._ask
        answers = self._series()
        wrong = [
            n for n, a in enumerate(answers) if not self._cases.is_right(a.op, a.truth, a.outcome)
        ]
        for end in wrong[:3]:
            last = answers[end]
            for count in (2, 3, 4, 8):
                calls = [(a.op, a.truth.theta) for a in answers[max(0, end + 1 - count) : end + 1]]
                # A fresh port answers its first θ rightly, so one θ repeated shows nothing.
                if all(np.array_equal(theta, last.truth.theta) for _, theta in calls):
                    calls.insert(0, self._unrelated(last.op))
                outcome = self._ask([self._unrelated(last.op), *calls], in_place=True)[-1]
                if not self._cases.is_right(last.op, last.truth, outcome):
                    return calls if self._depends_on_recent_calls(last) else []
        return []

    def _depends_on_recent_calls(self, answer: Answer) -> bool:
        """False for a port that has gone wrong for good, which no short series would show."""
        basic = self._cases.basic(answer.op).values()
        began_wrong = not all(self._cases.is_right(answer.op, *pair) for pair in basic)
        return began_wrong or self._is_right_afresh(answer.op, answer.truth.theta)

    def _theta_of(self, op: str, case: str) -> Array:
        return self._cases.answers[op][case].truth.theta

    def _unrelated(self, op: str) -> Call:
        return op, 3 * self._theta_of(op, "random-1")

    def _is_right_afresh(self, op: str, theta: Array) -> bool:
        assert self._ask
        outcome = self._ask([self._unrelated(op), (op, theta)])[-1]
        return self._cases.is_right(op, self._truth(theta), outcome)

    def evaluate(self, op: str, theta: Array) -> Array:
        assert self._ask
        if isinstance(outcome := self._ask([(op, theta)])[0], Exception):
            raise outcome
        return outcome

    def general_faults(self, op: str) -> list[Finding]:
        """What is wrong with an operation on ordinary inputs; nothing if it is right on them."""
        if op not in self._known:
            self._known[op] = self._general_faults(op) if op in self._cases.answers else []
        return self._known[op]

    def _general_faults(self, op: str) -> list[Finding]:
        cases, basic = self._cases, self._cases.basic(op)
        wrong = [name for name, answer in basic.items() if not cases.is_right(op, *answer)]
        if not wrong and basic.keys() == cases.ordinary & cases.answers[op].keys():
            return []
        if wrong and _lags(op, basic, wrong, cases):
            return [REMEMBERS]
        if op in DENSITIES and (huge := huge_constant(op, basic)):
            return [huge]
        clues, findings = None, list[Finding]()
        with contextlib.suppress(PortError, PortDownError):
            if clues := self._gather(op, wrong):
                findings = self._from(clues)
        if findings or not wrong:
            return findings
        inherited = distinct(f for part in OPERATIONS[op].parts for f in self.general_faults(part))
        remembers = any(finding.id == REMEMBERS.id for finding in inherited)
        if inherited and (remembers or self._parts_account_for(op)):
            return inherited
        if found := self._recall(op, basic[wrong[-1]][0].theta):
            return [*inherited, found.finding]
        if self._is_erratic(op):
            return [*inherited, REMEMBERS]
        if clues is None or op not in OF_THE_POSTERIOR:
            return [*inherited, locate(op, basic, wrong)]
        if terms := wrong_terms(clues):
            return [*inherited, *terms]
        return [*inherited, locate(op, basic, wrong, wrong_part(clues, self._truth))]

    def _recall(self, op: str, theta: Array) -> Recall | None:
        with contextlib.suppress(PortDownError):
            if self._ask and (found := recall(op, theta, self._cases, self._truth, self._ask)):
                self._recalls[op] = found
        return self._recalls.get(op)

    def _parts_account_for(self, op: str) -> bool:
        """Whether the error is no larger than that of the parts, which must not hide another."""

        def errors(part: str) -> dict[str, Array]:
            found = self._cases.basic(part).items()
            if part == "forward":
                return {n: log_likelihood_of(z) - log_likelihood_of(t.z) for n, (t, z) in found}
            return {name: value - truth.value(part) for name, (truth, value) in found}

        def relative(part: str) -> float:
            constant, found = self._cases.constant(part), self._cases.basic(part).values()
            return float(np.median([t.error(part, value, constant) for t, value in found] or [0]))

        if op not in DENSITIES:
            return relative(op) < GRADIENT_FACTOR * max(map(relative, OPERATIONS[op].parts))
        offered = [part for part in OPERATIONS[op].parts if part in self._cases.answers]
        parts = [errors(p) for p in offered if p != "forward" or "log_likelihood" not in offered]
        own = errors(op)
        names = [name for name in own if all(name in part for part in parts)]
        whole = np.array([own[name] for name in names])
        left = whole - [sum(part[name] for part in parts) for name in names]
        largest = max((abs(t.value(op)) for t, _ in self._cases.basic(op).values()), default=0)
        # A port that computes in single precision also sums in it.
        return len(names) < 2 or bool(
            np.ptp(left) < max(_UNEXPLAINED_SHARE * np.ptp(whole), SINGLE_PRECISION * largest)
        )

    def _gather(self, op: str, wrong: list[str]) -> Clues | None:
        basic = self._cases.basic(op)
        names = [*wrong, *(name for name in basic if name not in wrong)][:_MOST_CASES]
        answers = [basic[name] for name in basic if name in names]
        if self._ask:
            # These stay valid whether the port takes their logarithm or their exponential.
            count = 9 if op in (*DENSITIES, "grad_log_posterior") else 3
            given = np.random.default_rng(0).uniform(1.2, 7, (count, N_THETA))
            probes = [*(np.exp(given) if self._info.in_logs else given)]
            if op in DENSITIES:  # Only here does a density not underflow.
                probes += [theta * (1 + 1e-3) for theta in bank()[:5]]
            for theta in probes:
                with contextlib.suppress(PortError, PortDownError):
                    answers.append((self._truth(theta, isolated=True), self.evaluate(op, theta)))
        if not answers:
            return None
        truths, observed = [t for t, _ in answers], np.array([value for _, value in answers])
        constant = Constant(self._cases.constant(op).value)
        allowance = np.array([truth.allowance(op, constant) for truth in truths])
        ask = partial(self.evaluate, op) if self._ask else None
        return Clues(op, truths, observed, allowance, ask)

    def _from(self, clues: Clues) -> list[Finding]:
        if clues.op == "forward":
            return explain_forward(clues, self._info.z_order == "x_fastest")
        if clues.op not in DENSITIES:
            explain = _EXPLAIN_DERIVATIVE.get(clues.op)
            return explain(clues) if explain else []
        if self._ask and clues.op != "log_prior" and (faults := self.general_faults("forward")):
            with contextlib.suppress(PortError):
                return explain_density(clues, (partial(self.evaluate, "forward"), faults))
        return explain_density(clues)

    def _is_erratic(self, op: str) -> bool:
        """Whether the same inputs, in another order, get other answers."""
        with contextlib.suppress(PortError, PortDownError):
            for truth, before in reversed(self._cases.basic(op).values()) if self._ask else ():
                change = truth.size(op, self.evaluate(op, truth.theta) - before)
                if change > 2 * self._truth(truth.theta).allowance(op, self._cases.constant(op)):
                    return True
        return False


def _lags(op: str, basic: dict[str, tuple[Truth, Array]], wrong: list[str], cases: Cases) -> bool:
    """Whether each wrong z is the right one for an earlier θ, as from a stale factorization."""
    truths = [truth for truth, _ in basic.values()]
    return op == "forward" and all(
        any(cases.is_right(op, earlier, z) for earlier in truths[:n])
        for n, (name, (_, z)) in enumerate(basic.items())
        if name in wrong
    )
