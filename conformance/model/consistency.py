"""A port's operations against each other. These show which part of a wrong port is at fault."""

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA, log_likelihood_of

from ..results import Measurement, Result
from ..trial import Trial


def shared_cases(trial: Trial, *ops: str) -> list[str]:
    return [name for name in trial.cases if all(name in trial.case_names(op) for op in ops)]


def _up_to_a_constant(name: str, gaps: list[Array], slack: list[float]) -> Result:
    """Some constant must lie within `slack` of every gap."""
    gap, room = np.array(gaps), np.array(slack)
    spread, allowed = gap - gap[:, None], room + room[:, None]
    worst = np.unravel_index(np.argmax(spread / allowed), spread.shape)
    return Result.of([Measurement(name, float(spread[worst]), float(allowed[worst]))])


def likelihood(trial: Trial) -> Result:
    """The log-likelihood follows from the port's own z."""
    op, gaps, slack = "log_likelihood", [], []
    for case in shared_cases(trial, "forward", op):
        truth, own = trial.cases[case], log_likelihood_of(trial.answer("forward", case))
        gaps.append(trial.answer(op, case) - own)
        slack.append(truth.allowance(op, trial.constant(op)) + truth.implied_by_z())
    return _up_to_a_constant("the variation of log_likelihood + ‖z - ẑ‖²/2σ²", gaps, slack)


def posterior(trial: Trial) -> Result:
    """The log-posterior is the log-prior plus the log-likelihood."""
    ops, gaps, slack = ("log_posterior", "log_prior", "log_likelihood"), [], []
    for case, truth in trial.cases.items():
        whole, prior, likelihood = (trial.answer(op, case) for op in ops)
        gaps.append(whole - prior - likelihood)
        slack.append(sum(truth.allowance(op, trial.constant(op)) for op in ops))
    return _up_to_a_constant("the variation of posterior - prior - likelihood", gaps, slack)


def gradient(trial: Trial) -> Result:
    """The gradient is the slope of the port's own log-posterior."""
    op, rng, measurements = "log_posterior", trial.rng("gradient"), []
    step = trial.options.rtol ** (1 / 3)  # Balances the error allowed in values against O(step²).
    for case in ("random-1", "random-2", "bump-26"):
        truth, direction = trial.cases[case], rng.standard_normal(N_THETA) / 8
        up, down = (truth.theta * np.exp(sign * step * direction) for sign in (1, -1))
        slope = (trial.port.evaluate(op, up) - trial.port.evaluate(op, down)) / (2 * step)
        claimed = trial.answer("grad_log_posterior", case) * (1 if truth.in_logs else truth.theta)
        noise = truth.allowance(op, trial.constant(op)) + truth.implied_by_z()
        limit = noise / step + truth.scale(op) * step**2 + 2 * truth.allowance("grad_log_posterior")
        gap = float(abs(slope - claimed @ direction))
        measurements.append(Measurement(f"the gap to a difference quotient at {case}", gap, limit))
    return Result.of(measurements)
