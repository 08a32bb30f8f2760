"""From a model operation that failed a check to the faults behind it."""

import contextlib
from functools import partial

import numpy as np

from poisson64.adapters import PortError
from poisson64.adapters.connection import DENSITIES
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ...results import Finding
from ...trial import Trial, once
from ..oracle import Constant, Truth, point_name
from .densities import explain_density
from .evidence import Evidence
from .forward import explain_forward
from .gradient import explain_gradient

REMEMBERS = Finding(
    "memory",
    "answers depend on earlier calls: the same θ gives different results.",
    "look for a cache with a loose key, a kept reference to the input, a matrix that is not "
    "cleared, or added noise.",
)
_MOST_CASES = 24
# What each operation is made of. A fault there is taken to be its fault too.
_PARTS = {
    "forward": (),
    "log_prior": (),
    "log_likelihood": ("forward",),
    "log_posterior": ("log_prior", "log_likelihood", "forward"),
    "grad_log_posterior": ("log_posterior", "log_prior", "log_likelihood", "forward"),
}


def diagnose_model(trial: Trial, op: str, theta: Array | None = None) -> list[Finding]:
    """The operation's faults. `theta` is where it failed, in case it is right elsewhere."""
    if findings := general_faults(trial, op):
        return findings
    if theta is None or not trial.live:
        return []
    with contextlib.suppress(PortError):
        trial.port.evaluate(op, trial.cases["random-1"].theta)
        if trial.is_right(op, trial.truth(theta), trial.port.evaluate(op, theta)):
            return [REMEMBERS]
        if not trial.is_right(
            op, trial.cases["ramp"], trial.port.evaluate(op, trial.cases["ramp"].theta)
        ):
            return [REMEMBERS]
    return [
        Finding(
            "some-inputs",
            f"{op} is right on the golden cases and wrong only for some θ, such as this one, "
            f"which runs from {theta.min():.3g} to {theta.max():.3g}.",
            "look for clipped coefficients, special cases, and a solver that gives up at high "
            "contrast. Samplers do visit such θ.",
            named=False,
        )
    ]


@once
def general_faults(trial: Trial, op: str) -> list[Finding]:
    """What is wrong with an operation on ordinary inputs; nothing if it is right on them."""
    if not trial.offers(op):
        return []
    basic = trial.basic_answers(op)
    wrong = [name for name, answer in basic.items() if not trial.is_right(op, *answer)]
    if not wrong and len(basic) == (10 if trial.live else len(trial.case_names(op))):
        return []
    findings: list[Finding] = []
    with contextlib.suppress(PortError), np.errstate(all="ignore"):
        if evidence := _gather(trial, op, wrong):
            findings = _explain(trial, evidence)
    if findings or not wrong:
        return findings
    inherited = [finding for part in _PARTS[op] for finding in general_faults(trial, part)]
    if inherited := list({finding.id: finding for finding in inherited}.values()):
        return inherited
    return [REMEMBERS if _is_erratic(trial, op, basic) else _locate(op, basic, wrong)]


def _gather(trial: Trial, op: str, wrong: list[str]) -> Evidence | None:
    basic = trial.basic_answers(op)
    names = [*wrong, *(name for name in basic if name not in wrong)][:_MOST_CASES]
    answers = [basic[name] for name in basic if name in names]
    if trial.live:
        # These stay valid whether the port takes their logarithm or their exponential.
        given = np.random.default_rng(0).uniform(1.2, 7, (3 if op == "forward" else 9, N_THETA))
        probes = [*(np.exp(given) if trial.port.info.in_logs else given)]
        if op in DENSITIES:  # Only here does a density not underflow.
            probes += [theta * (1 + 1e-3) for theta in trial.bank[:5]]
        for theta in probes:
            with contextlib.suppress(PortError):
                answers.append((trial.truth(theta), trial.port.evaluate(op, theta)))
    if not answers:
        return None
    truths, observed = [truth for truth, _ in answers], np.array([value for _, value in answers])
    constant = Constant(trial.constant(op).value)
    allowance = np.array([truth.allowance(op, constant) for truth in truths])
    ask = partial(trial.port.evaluate, op) if trial.live else None
    return Evidence(op, truths, observed, allowance, ask)


def _explain(trial: Trial, evidence: Evidence) -> list[Finding]:
    if evidence.op == "forward":
        return explain_forward(evidence, trial.port.info.z_order == "x_fastest")
    if evidence.op == "grad_log_posterior":
        return explain_gradient(evidence)
    own_z = None
    if trial.live and evidence.op != "log_prior" and (faults := general_faults(trial, "forward")):
        with contextlib.suppress(PortError):
            z = [trial.port.evaluate("forward", truth.theta) for truth in evidence.truths]
            own_z = np.array(z), faults
    return explain_density(evidence, own_z)


def _is_erratic(trial: Trial, op: str, basic: dict[str, tuple[Truth, Array]]) -> bool:
    """Whether the same inputs, in another order, get other answers."""
    with contextlib.suppress(PortError):
        for truth, before in reversed(basic.values()) if trial.live else ():
            change = truth.size(op, trial.port.evaluate(op, truth.theta) - before)
            if change > 2 * truth.allowance(op, trial.constant(op)):
                return True
    return False


def _locate(op: str, basic: dict[str, tuple[Truth, Array]], wrong: list[str]) -> Finding:
    """No cause explains the numbers, so say where the error lies."""
    right = [name for name in basic if name not in wrong]
    where = f"{op} is wrong on {len(wrong)} of {len(basic)} cases"
    where += f", and right on {', '.join(right[:4])}." if right else "."
    if op == "forward":
        errors = np.array(
            [abs(z - t.z) / t.allowance(op) for t, z in map(basic.__getitem__, wrong)]
        )
        worst = np.minimum(errors, 1e300).mean(axis=0)
        points = np.count_nonzero(worst > max(worst.max() / 1000, min(0.1, worst.max() / 2)))
        where += (
            f" The error is in {points} of 169 values, most in {point_name(int(worst.argmax()))}."
        )
        uniform_is_right = {"ones", "tens"} <= set(right)
        advice = (
            "uniform θ is right, so look at how θ is mapped to the elements."
            if uniform_is_right
            else "compare the element matrix, load, boundary and interpolation with the paper's."
        )
    elif op == "grad_log_posterior":
        advice = "compare its likelihood and prior parts with difference quotients, one by one."
    else:
        advice = (
            "compare its terms one by one with poisson64.reference_impl: the formula, the data ẑ "
            "and the z behind it."
        )
    return Finding(f"where-{op}", f"{where} No known fault explains it.", advice, named=False)
