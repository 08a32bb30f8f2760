"""The right answers at one input, and how far from them a right port may be."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from poisson64.adapters.operations import DERIVATIVES
from poisson64.adapters.port import direction_at
from poisson64.fixtures import Array
from poisson64.reference_impl.derivatives import hessian_times
from poisson64.reference_impl.model import grad_log_prior
from poisson64.reference_impl.plain import plain_solver
from poisson64.reference_impl.precise import EPSILON, refined
from poisson64.reference_impl.problem import POINTS, SIGMA, Z_HAT, log_likelihood_of, log_prior_of

from ..options import RTOL

# Derived: the bound is for one rounding of each matrix entry, and a thousand steps of CG make about
# √1000.
ROUNDINGS = 32
# Cited: the authors stop CG at this relative residual, and start it from the last solution, which
# stays below 10.
RESIDUAL, START = 1e-10, 10.0
# Judgement: a gradient divides the error in z by σ², and near the mode its terms cancel.
GRADIENT_FACTOR = 1000
# Derived: the normalizing constants of the likelihood and the prior are below 400 each, so a larger
# one buys no more tolerance.
_LARGEST_CONSTANT = 1000.0
# Judgement: rounding beside this constant costs a density 1e-6. No more is allowed for.
HUGE_CONSTANT = 1e9
USELESS_LIMIT = 1e-3  # Judgement: a relative limit on z that a wrong mesh might meet.


@dataclass(frozen=True)
class Constant:
    """What a port adds to a log density, and how well that is known."""

    value: float = 0.0
    uncertainty: float = 0.0


NO_CONSTANT = Constant()


class Truth:
    """`exact_z` marks a golden case, for which the tolerance is never widened.

    `isolated` marks an input like the authors' vectors: moderate, and far from the one before it.
    An iteration leaves far less than its bound there, so only rounding is allowed for.
    """

    def __init__(
        self,
        theta: Array,
        in_logs: bool,
        rtol: float = RTOL,
        exact_z: Array | None = None,
        isolated: bool = False,
    ) -> None:
        self.theta, self.in_logs, self.rtol = theta, in_logs, rtol
        self._golden = exact_z is not None
        if exact_z is None:
            solution = refined(theta)
            self.z = solution.z
            # Whoever accepts more error than 1e-11 accepts coarser rounding with it.
            self.z_limit = rtol + ROUNDINGS * solution.rounding * max(1, rtol / RTOL)
            if not isolated:
                self.z_limit += RESIDUAL * solution.by_residual + START * solution.by_start
        else:
            self.z, self.z_limit = exact_z, rtol

    @cached_property
    def likelihood_gradient(self) -> Array:
        """With respect to θ."""
        return np.asarray(plain_solver().forward_and_gradient(self.theta[None])[1][0])

    @cached_property
    def direction(self) -> Array:
        return direction_at(self.theta, self.in_logs)

    def hessian_times(self, v: Array, by_logs: bool) -> Array:
        """By ln θ the Hessian is diag(θ) H diag(θ) + diag(θ g), with g and H taken by θ."""
        if not by_logs:
            return hessian_times(plain_solver(), self.theta, v)
        gradient = self.likelihood_gradient + grad_log_prior(self.theta)
        by_theta = hessian_times(plain_solver(), self.theta, self.theta * v)
        return self.theta * (by_theta + gradient * v)

    def value(self, op: str) -> Array:
        """In the port's own parameterization. Each operation has a property of its name below."""
        return np.asarray(getattr(self, op))

    @property
    def forward(self) -> Array:
        return self.z

    @cached_property
    def log_prior(self) -> Array:
        x = np.log(self.theta)
        return log_prior_of(x) + x.sum() if self.in_logs else log_prior_of(x)

    @cached_property
    def log_likelihood(self) -> Array:
        return log_likelihood_of(self.z)

    @property
    def log_posterior(self) -> Array:
        return self.log_prior + self.log_likelihood

    @property
    def grad_log_posterior(self) -> Array:
        gradient = self.likelihood_gradient + grad_log_prior(self.theta)
        return self.theta * gradient + 1 if self.in_logs else gradient

    @cached_property
    def jac_forward(self) -> Array:
        by_theta: Array = plain_solver().jacobian(self.theta[None])[0]
        return by_theta * (self.theta if self.in_logs else 1)

    @cached_property
    def hvp_log_posterior(self) -> Array:
        return self.hessian_times(self.direction, self.in_logs)

    def size(self, op: str, values: Array) -> float:
        """The norm in which errors are measured. Derivatives are compared in ln θ."""
        weighted = op in DERIVATIVES and not self.in_logs
        with np.errstate(over="ignore"):
            return float(np.linalg.norm(self.theta * values if weighted else values))

    def scale(self, op: str) -> float:
        """What errors are relative to."""
        size = self.size(op, self.value(op))
        return size if op.endswith("forward") else max(1.0, size)

    def error(self, op: str, observed: Array, constant: Constant = NO_CONSTANT) -> float:
        return self.size(op, observed - constant.value - self.value(op)) / self.scale(op)

    def limit(self, op: str, constant: Constant = NO_CONSTANT) -> float:
        """The relative error allowed. docs/checks.md derives each term.

        For z it is rtol + 32 b(θ) + c(θ), where b bounds rounding and c an iteration that stops
        early. A density gets rtol, plus what its constant and the error in z imply.
        """
        if op == "forward":
            return self.z_limit
        if op in DERIVATIVES:
            return GRADIENT_FACTOR * self.z_limit
        extra = constant.uncertainty + 4 * EPSILON * min(abs(constant.value), HUGE_CONSTANT)
        extra += self.rtol * min(abs(constant.value), _LARGEST_CONSTANT)
        if op != "log_prior" and not self._golden:
            extra += self.implied_by_z()
        return self.rtol + extra / self.scale(op)

    def allowance(self, op: str, constant: Constant = NO_CONSTANT) -> float:
        """The limit as an absolute error."""
        return self.limit(op, constant) * self.scale(op)

    def implied_by_z(self) -> float:
        """How far an error δ in z can move the log-likelihood: (‖z - ẑ‖ + δ/2) δ / σ²."""
        shift = self.allowance("forward")
        return float(np.linalg.norm(self.z - Z_HAT) + shift / 2) * shift / SIGMA**2


def find_constant(op: str, answers: list[tuple[Truth, Array]]) -> Constant:
    """The constant that most answers share: zero if that will do, else the best known.

    Two offsets agree if they differ by no more than the sum of their allowances.
    """
    offsets = np.array([observed - truth.value(op) for truth, observed in answers])
    slack = np.array(
        [t.allowance(op, Constant(c)) for (t, _), c in zip(answers, offsets, strict=True)]
    )
    if len(answers) == 0:
        return NO_CONSTANT
    support = np.sum(abs(offsets - offsets[:, None]) <= slack + slack[:, None], axis=1)
    best = np.lexsort((slack, -support))[0]
    if np.sum(abs(offsets) <= slack) >= support[best] or support[best] == 1 < len(answers):
        return NO_CONSTANT
    return Constant(float(offsets[best]), float(slack[best]))


def point_name(k: int) -> str:
    i, j = divmod(k, POINTS)
    return f"z[{k}] at x={i + 1}/14, y={j + 1}/14"
