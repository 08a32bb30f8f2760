"""The paper's analysis of chains (its section 3), as the numbers behind a report's pictures."""

from typing import Any

import numpy as np
from scipy import linalg

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from .arrangement import lagged_products
from .cost import Cost
from .draws import FEWEST_DRAWS, PostWarmupDraws
from .running_moments import RunningMoments

_TRACED = (0, 9, 36, 54, 63)  # Judgement: a cell of each kind, along the diagonal.
_PAIRS = ((45, 46), (53, 54))
_POINTS = 300  # Judgement: of a curve.
_WINDOW_END = 0.01  # Cited: the paper's section 3 sums the autocovariance until it falls to 1%.


def figures(draws: PostWarmupDraws, runs: list[RunningMoments], spent: Cost) -> dict[str, Any]:
    if draws.length < FEWEST_DRAWS:
        return {}
    x, bank = draws.states.resampled().reshape(-1, N_THETA), np.log(fixtures.posterior_draws())
    summary = {
        name: fixtures.posterior_summary(name)[0] for name in ("sd", "log_sd", "log_correlation")
    }
    cost = sum(spent.by_chain or ()) / sum(trace.rows for trace in draws.chains) or None
    with np.errstate(all="ignore"):
        covariance, sd = np.cov(x.T), summary["log_sd"]
        found = {
            "means": _beside(draws.means.mean, fixtures.reference_means()[0]),
            "variances": _beside(np.exp(x).var(axis=0), summary["sd"] ** 2),
            "correlation": _beside(np.corrcoef(x.T), summary["log_correlation"]),
            "spectrum": _beside(
                linalg.eigvalsh(covariance)[::-1],
                linalg.eigvalsh(summary["log_correlation"] * np.outer(sd, sd))[::-1],
            ),
            "marginals": _marginals(x, bank),
            "pairs": [_pair(cells, x, bank) for cells in _PAIRS],
        }
        if draws.kind != "particles":
            by_run = cost and cost * len(draws.chains) / len(runs)
            found |= {
                "traces": _traces(draws),
                "autocovariance": _autocovariance(draws) | {"evaluations_per_row": cost},
                "convergence": _convergence(runs)
                | {
                    "evaluations_per_row": by_run,
                    "evaluations_before": (spent.warm_up or 0) / len(runs),
                },
            }
    return dict(shortened(found))


def _beside(chains: Array, reference: Array) -> dict[str, Any]:
    return {"chains": chains, "reference": reference}


def shortened(value: Any) -> Any:
    """Four digits draw as well as seventeen."""
    if isinstance(value, dict):
        return {key: shortened(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [shortened(item) for item in value]
    return float(f"{value:.4g}") if isinstance(value, float) else value


def _traces(draws: PostWarmupDraws) -> dict[str, Any]:
    first = draws.chains[0]
    rows = np.unique(np.linspace(0, min(t.rows for t in draws.chains) - 1, _POINTS).astype(int))
    states = np.array([trace.x[rows // trace.stride][:, _TRACED] for trace in draws.chains])
    return {
        "cells": _TRACED,
        "rows": rows.tolist(),
        "first_chain": states[0],
        "across_chains": states.mean(axis=0),
        "reference": fixtures.posterior_summary("log_mean")[0][list(_TRACED)],
        "burn_in": draws.burn_in(first),
    }


def _autocovariance(draws: PostWarmupDraws) -> dict[str, Any]:
    """tr AC(s) / tr AC(0), and the paper's n / λ_max(C⁻¹ IAC), both for θ itself."""
    n = draws.length

    def centred(values: Array) -> Array:
        return np.asarray(values - values.mean(axis=(0, 1)))

    def decay(values: Array) -> Array:
        lagged = np.sum([lagged_products(chain)[: n // 2] for chain in values], axis=0)
        return np.asarray(lagged / lagged[0])

    theta = centred(np.exp(draws.x))
    in_theta, in_logs = decay(theta), decay(centred(draws.x))
    window = int(np.argmax(np.r_[in_theta, 0] < _WINDOW_END))  # The paper's rule of thumb.
    theta = theta / (theta.std(axis=(0, 1)) + 1e-300)
    running = np.concatenate([np.zeros_like(theta[:, :1]), np.cumsum(theta, axis=1)], axis=1)
    at = np.arange(n)
    nearby = running[:, np.minimum(at + window + 1, n)] - running[:, np.maximum(at - window, 0)]
    flat = theta.reshape(-1, N_THETA)
    integrated = flat.T @ nearby.reshape(-1, N_THETA)
    try:
        slowest = linalg.eigvalsh((integrated + integrated.T) / 2, flat.T @ flat)[-1]
    except (linalg.LinAlgError, ValueError):  # Fewer draws than cells, or a stuck cell.
        slowest = np.nan
    lags = np.unique(np.linspace(0, min(n // 2 - 1, max(10, 3 * window)), _POINTS).astype(int))
    rows = np.mean([draws.rows_after_burn_in(trace) for trace in draws.chains]) / n
    return {
        "rows": lags * rows,
        "theta": in_theta[lags],
        "log_theta": in_logs[lags],
        "matrix_ess_per_chain": n / slowest,
    }


def _marginals(x: Array, bank: Array) -> dict[str, Any]:
    edges = np.linspace(-6, 13, 77)

    def densities(values: Array) -> Array:
        return np.array([np.histogram(column, edges)[0] * 4 / len(values) for column in values.T])

    return {"edges": edges} | _beside(densities(x), densities(bank))


def _pair(cells: tuple[int, int], x: Array, bank: Array) -> dict[str, Any]:
    edges = np.linspace(-2, 11, 27)
    shares = [np.histogram2d(v[:, cells[0]], v[:, cells[1]], edges)[0] / len(v) for v in (x, bank)]
    return {"cells": cells, "edges": edges} | _beside(*shares)


def _convergence(runs: list[RunningMoments]) -> dict[str, Any]:
    curves = [run.squared_error() for run in runs]
    first, last = max(rows[0] for rows, _ in curves), min(rows[-1] for rows, _ in curves)
    rows = np.geomspace(first, max(first, last), 80)
    errors = np.array([np.interp(rows, *curve) for curve in curves])
    return {"rows": rows, "mean": errors.mean(axis=0), "chains": errors[:12]}
