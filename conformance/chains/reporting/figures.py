"""Computes the numbers behind a report's pictures: the analysis in the paper's section 3."""

from typing import Any

import numpy as np
from scipy import linalg

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..judging.draws import FEWEST_DRAWS, PostWarmupDraws
from ..kinship import lagged_products
from ..scoring.cost import Cost
from ..scoring.running_moments import RunningMoments

_TRACED = (0, 9, 36, 54, 63)  # These cells get a trace: one of each kind, along the diagonal.
_PAIRS = ((45, 46), (53, 54))  # The paper shows the joint marginals of these.
_POINTS = 300  # A trace or an autocovariance has so many points. More would only swell a report.
_POINTS_OF_ERROR = 80  # And a curve of e(n)², which is smoother.
_CHAINS_SHOWN = 12  # So many chains get such a curve of their own.
_WINDOW_END = 0.01  # The paper sums the autocovariance until it has fallen to this share.
_EDGES = np.linspace(-6, 13, 77)  # Of the bins of a marginal, in ln θ.
_EDGES_OF_PAIRS = np.linspace(-2, 11, 27)


def figures(draws: PostWarmupDraws, runs: list[RunningMoments], cost: Cost) -> dict[str, Any]:
    """Return the numbers for each picture, by its name."""
    if draws.length < FEWEST_DRAWS:
        return {}
    x, bank = draws.states.resampled().reshape(-1, N_THETA), np.log(fixtures.posterior_draws())
    sd, log_sd, correlation = (
        fixtures.posterior_summary(name)[0] for name in ("sd", "log_sd", "log_correlation")
    )
    with np.errstate(all="ignore"):
        found = {
            "means": _beside(draws.means.mean, fixtures.reference_means()[0]),
            "variances": _beside(np.exp(x).var(axis=0), sd**2),
            "correlation": _beside(np.corrcoef(x.T), correlation),
            "spectrum": _beside(
                linalg.eigvalsh(np.cov(x.T))[::-1],
                linalg.eigvalsh(correlation * np.outer(log_sd, log_sd))[::-1],
            ),
            "marginals": _marginals(x, bank),
            "pairs": [_pair(cells, x, bank) for cells in _PAIRS],
        }
        if draws.kind != "particles":
            found |= _in_time(draws, runs, cost)
    return dict(shortened(found))


def shortened(value: Any) -> Any:
    """Return nested values with four digits, which draw as well as seventeen."""
    if isinstance(value, dict):
        return {key: shortened(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [shortened(item) for item in value]
    return float(f"{value:.4g}") if isinstance(value, float) else value


def _beside(chains: Array, reference: Array) -> dict[str, Any]:
    return {"chains": chains, "reference": reference}


def _in_time(draws: PostWarmupDraws, runs: list[RunningMoments], cost: Cost) -> dict[str, Any]:
    """Return the figures that need the rows to have an order."""
    row_of_a_chain = row_of_a_run = None
    if cost.rows:
        row_of_a_chain = cost.rows.total / sum(trace.rows for trace in draws.chains)
        row_of_a_run = row_of_a_chain * len(draws.chains) / len(runs)
    costs = {
        "evaluations_per_row": row_of_a_run,
        "evaluations_before": cost.before_rows / len(runs),
    }
    return {
        "traces": _traces(draws),
        "autocovariance": _autocovariance(draws) | {"evaluations_per_row": row_of_a_chain},
        "convergence": _convergence(runs) | costs,
    }


def _traces(draws: PostWarmupDraws) -> dict[str, Any]:
    length = min(trace.rows for trace in draws.chains)
    rows = np.unique(np.linspace(0, length - 1, _POINTS).astype(int))
    states = np.array([trace.x[rows // trace.stride][:, _TRACED] for trace in draws.chains])
    return {
        "cells": _TRACED,
        "rows": rows.tolist(),
        "first_chain": states[0],
        "across_chains": states.mean(axis=0),
        "reference": fixtures.posterior_summary("log_mean")[0][list(_TRACED)],
        "burn_in": draws.burn_in(draws.chains[0]),
    }


def _autocovariance(draws: PostWarmupDraws) -> dict[str, Any]:
    """Return tr AC(s) / tr AC(0) for θ and for ln θ, and the paper's matrix ESS."""
    n = draws.length

    def centred(values: Array) -> Array:
        return np.asarray(values - values.mean(axis=(0, 1)))

    def decay(values: Array) -> Array:
        lagged = np.sum([lagged_products(chain)[: n // 2] for chain in values], axis=0)
        return np.asarray(lagged / lagged[0])

    theta = centred(np.exp(draws.x))
    in_theta, in_logs = decay(theta), decay(centred(draws.x))
    window = int(np.argmax(np.r_[in_theta, 0] < _WINDOW_END))
    longest_lag = min(n // 2 - 1, max(10, 3 * window))
    lags = np.unique(np.linspace(0, longest_lag, _POINTS).astype(int))
    rows_in_a_block = np.mean([draws.rows_after_burn_in(trace) for trace in draws.chains]) / n
    return {
        "rows": lags * rows_in_a_block,
        "theta": in_theta[lags],
        "log_theta": in_logs[lags],
        "matrix_ess_per_chain": _matrix_ess(theta, window),
    }


def _matrix_ess(centred: Array, window: int) -> float:
    """Return the paper's n / λ_max(C⁻¹ IAC), where IAC sums the autocovariances in the window."""
    n = centred.shape[1]
    theta = centred / (centred.std(axis=(0, 1)) + 1e-300)
    running = np.concatenate([np.zeros_like(theta[:, :1]), np.cumsum(theta, axis=1)], axis=1)
    at = np.arange(n)
    nearby = running[:, np.minimum(at + window + 1, n)] - running[:, np.maximum(at - window, 0)]
    flat = theta.reshape(-1, N_THETA)
    integrated = flat.T @ nearby.reshape(-1, N_THETA)
    try:
        return float(n / linalg.eigvalsh((integrated + integrated.T) / 2, flat.T @ flat)[-1])
    except (linalg.LinAlgError, ValueError):  # There are fewer draws than cells, or one is stuck.
        return np.nan


def _marginals(x: Array, bank: Array) -> dict[str, Any]:
    def densities(values: Array) -> Array:
        counts = np.array([np.histogram(column, _EDGES)[0] for column in values.T])
        return np.asarray(counts / np.diff(_EDGES) / len(values))

    return {"edges": _EDGES} | _beside(densities(x), densities(bank))


def _pair(cells: tuple[int, int], x: Array, bank: Array) -> dict[str, Any]:
    def shares(values: Array) -> Array:
        counts = np.histogram2d(values[:, cells[0]], values[:, cells[1]], _EDGES_OF_PAIRS)[0]
        return counts / len(values)

    return {"cells": cells, "edges": _EDGES_OF_PAIRS} | _beside(shares(x), shares(bank))


def _convergence(runs: list[RunningMoments]) -> dict[str, Any]:
    curves = [run.squared_error() for run in runs]
    first, last = max(rows[0] for rows, _ in curves), min(rows[-1] for rows, _ in curves)
    rows = np.geomspace(first, max(first, last), _POINTS_OF_ERROR)
    errors = np.array([np.interp(rows, *curve) for curve in curves])
    return {"rows": rows, "mean": errors.mean(axis=0), "chains": errors[:_CHAINS_SHOWN]}
