"""Terms that a slip adds to a log density, and what their fitted weights mean."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import SIGMA, SIGMA_PRIOR, Z_HAT, log_likelihood_of

from ...results import Finding
from .variants import TAKES_LOGS, hint, scaled

_PRIOR_FIX, _LIKELIHOOD_FIX = Finding.of("prior-mean").fix, Finding.of("sigma").fix
_SAME_WEIGHT = 2e-3  # Judgement: fitted weights this near are equal, also in single precision.
_NO_LIKELIHOOD = 1e-7  # Judgement: a weight below this is zero.
_NO_PRIOR = 1e-6  # Judgement: the same, for the prior's far smaller term.
_DOMINANT = 100  # Judgement: a weight so many times another is the only one.


@dataclass(frozen=True)
class Terms:
    columns: list[Array]
    read: Callable[[Array], list[Finding]]
    cost: float = 1


NO_TERMS = Terms([], lambda _: [], cost=0)


def _near(value: float, target: float) -> bool:
    return abs(value - target) < _SAME_WEIGHT


def _other_sigma(weight: float) -> list[Finding]:
    """`weight` multiplies the right log-likelihood."""
    if abs(weight) < _NO_LIKELIHOOD:
        return [Finding.of("no-likelihood")]
    if weight < 0:
        return [Finding.of("sign", "the sign of the log-likelihood is flipped.", _LIKELIHOOD_FIX)]
    known = {
        2: "a missing ½",
        SIGMA: "σ not squared",
        SIGMA**-2: "the variance taken for σ",
        1 / 169: "a mean in place of the sum",
        1 / np.log(10): "a base-10 logarithm",
    }
    cause = f"the likelihood has σ = {SIGMA / np.sqrt(weight):.7g}, not 0.05{hint(weight, known)}."
    return [Finding.of("sigma", cause)]


def other_data(shift: Array) -> list[Finding]:
    size = np.sqrt(np.mean(shift**2))
    return [
        Finding.of(
            "data", f"the likelihood uses other data than the paper's ẑ, off by {size:.1e} (rms)."
        )
    ]


def likelihood_terms(z: Array) -> list[Terms]:
    squares, overlap = np.sum(z**2, axis=1) / (-2 * SIGMA**2), z @ Z_HAT / SIGMA**2

    def rescaled(weights: Array) -> list[Finding]:
        # -w‖kz - ẑ‖²/2σ² has the weights w k² and w k.
        quadratic, linear = 1 + weights
        if _near(quadratic, 1) and abs(weights[0]) < abs(weights[1]) / _DOMINANT:
            return other_data(weights[1] * Z_HAT)
        weight = linear**2 / quadratic
        return [scaled(quadratic / linear), *([] if _near(weight, 1) else _other_sigma(weight))]

    return [
        NO_TERMS,
        Terms([log_likelihood_of(z)], lambda weights: _other_sigma(1 + weights[0])),
        Terms([squares, overlap], rescaled, cost=1.5),
    ]


def data_terms(z: Array) -> list[Terms]:
    columns = list(z.T / SIGMA**2)

    def both(weights: Array) -> list[Finding]:
        return other_data(weights[1:] / (1 + weights[0])) + _other_sigma(1 + weights[0])

    return [Terms(columns, other_data), Terms([log_likelihood_of(z), *columns], both, cost=2)]


def _jacobian(surplus: float, in_logs: bool) -> Finding:
    if surplus > 0:
        what = "it has a term Σ ln θ too many, which makes it a density in ln θ"
        what = "it counts Σ ln θ twice" if in_logs else what
    elif in_logs:
        what = "it is N(0, 2²) in ln θ, where the benchmark's is N(4, 2²)"
    else:
        what = "it is a log-normal pdf, with a factor 1/θ that the benchmark's lacks"
    return Finding.of("prior-jacobian", f"the prior is off by the Jacobian: {what}.")


def _other_prior(square: float, surplus: float, in_logs: bool) -> list[Finding]:
    """The prior is -square · Σx²/8 + surplus · Σx, apart from the Jacobian that it should have."""
    if abs(square) < _NO_PRIOR:
        if _near(surplus, 0) or _near(surplus + in_logs, 0):
            return [Finding.of("no-prior")]
        return [Finding.of("prior-square")]
    if square < 0:
        return [Finding.of("sign", "the sign of the log-prior is flipped.", _PRIOR_FIX)]
    faults = []
    if square != 1:
        known = {
            0.25: "the variance taken for the standard deviation",
            2: "a missing square on σ, or a missing ½",
            np.log(10) ** -2: "base-10 logarithms",
        }
        width = SIGMA_PRIOR / np.sqrt(square)
        cause = f"the prior has the wrong width: σ = {width:.7g}, not 2{hint(square, known)}."
        faults.append(Finding.of("prior-width", cause))
    # In ln θ, a normal density that keeps its mean of 4 changes this term with its width.
    if surplus == 0 or (in_logs and faults and _near(surplus + 1, square)):
        return faults
    if _near(abs(surplus), 1):
        return [*faults, _jacobian(surplus, in_logs)]
    mean, right = (surplus + in_logs) * SIGMA_PRIOR**2 / square, in_logs * SIGMA_PRIOR**2
    cause = f"the prior has the wrong mean: it is centred at ln θ = {mean:.7g}, not {right:g}."
    return [*faults, Finding.of("prior-mean", cause)]


def prior_terms(op: str, x: Array, in_logs: bool) -> list[Terms]:
    total, squares = x.sum(axis=1), np.sum(x**2, axis=1) / (-2 * SIGMA_PRIOR**2)
    if op == "log_likelihood":
        stray = Finding.of("prior-in-likelihood")
        return [NO_TERMS, Terms([total, squares], lambda _: [stray], cost=1.5)]
    theta = np.exp(x)
    return [
        NO_TERMS,
        Terms([total], lambda w: _other_prior(1, w[0], in_logs), cost=0.9),
        Terms([squares], lambda w: _other_prior(1 + w[0], 0, in_logs), cost=0.9),
        Terms([squares, total], lambda w: _other_prior(1 + w[0], w[1], in_logs), cost=1.5),
        Terms(
            [total, squares, theta.sum(axis=1), np.sum(theta**2, axis=1)],
            lambda _: [
                Finding.of(TAKES_LOGS.id, "the prior uses θ where ln θ belongs.", _PRIOR_FIX)
            ],
            cost=2.5,
        ),
    ]
