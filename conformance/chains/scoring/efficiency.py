"""Scores a sampler by its error against its cost, and by its speed beside the paper's sampler."""

from typing import Any

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import ERROR_CONSTANT, squared_error

from ...harness.intervals import interval
from ..judging.draws import PostWarmupDraws
from .cost import Cost, too_far
from .cost_of_rows import CostOfRows
from .paper_speed_up import paper_facts
from .running_moments import BiasCurve, RunningMoments, figure_of, median_curve, pooled_squared_bias
from .scores import Scores

# The paper's sampler (width 0.0725) takes so many evaluations for one effective draw of ln θ, on
# average over the cells. benchmarks/chain_calibration.py measures it.
PAPER_COST = 5250.0
# An ESS has this relative bias, which does not shrink with more chains. That benchmark shows it.
_ESS_BIAS = 0.1
# If less than this share of the cost comes after the burn-in, the speed-up earns a warning. It is
# just under a half, so that the usual warm-up of half a run does not.
_LEAST_SHARE_KEPT = 0.499
_POINTS_SHOWN = 100  # A report keeps so many points of the curve of b².


def efficiency(
    draws: PostWarmupDraws, runs: list[RunningMoments], cost: Cost, agrees: bool
) -> Scores:
    """Return the scores. All draws get their b², but only those that agree get a speed-up."""
    scores = Scores(
        facts={"squared_bias": None, "evaluations_to_low_error": None, "paper_speed_up": None},
        notes=cost.notes,
        warnings=cost.warnings,
    )
    terms = [run.squared_bias() for run in runs]
    if not draws.length or not all(len(shares) for shares, _ in terms):
        return scores
    scores += _squared_bias(draws, runs, last_terms=[each[-1] for _, each in terms])
    scores += _error_of_means(draws, runs, cost)
    if cost.rows is None:
        return scores
    scores += _against_cost(draws, terms, cost, cost.rows)
    if agrees:
        scores += _speed_up(draws, cost.rows, cost.total)
    return scores + Scores(warnings=too_far(draws, cost.rows))


def _squared_bias(
    draws: PostWarmupDraws, runs: list[RunningMoments], last_terms: list[Array]
) -> Scores:
    rows = [draws.rows_after_burn_in(trace) for trace in draws.chains]
    rows_of_a_run = sum(rows) if len(runs) == 1 else float(np.median(rows))
    facts: dict[str, Any] = {"squared_bias_of_independent_draws": 1 / rows_of_a_run}
    for name, summary in (("squared_bias", np.mean), ("worst_squared_bias", np.max)):
        by_run = [float(summary(terms)) for terms in last_terms]
        facts[name] = float(np.median(by_run))
        facts[f"{name}_interval"] = interval(name, facts[name], by_run)
    facts["pooled_squared_bias"] = pooled_squared_bias(runs, rows)
    return Scores(facts=facts)


def _error_of_means(draws: PostWarmupDraws, runs: list[RunningMoments], cost: Cost) -> Scores:
    if (own := draws.own_estimates) is None:
        errors, notes = np.array([run.squared_error()[1][-1] for run in runs]), []
    else:
        errors = squared_error(own)
        notes = [
            "e(n)² is that of the run's own estimates, which use every step after its own burn-in. "
            "With --burn-in it is that of the saved rows."
        ]
    return Scores(facts=paper_facts(errors, cost.total / len(runs)), notes=notes)


def _against_cost(
    draws: PostWarmupDraws, terms: list[tuple[Array, Array]], cost: Cost, of_rows: CostOfRows
) -> Scores:
    """Return the curve of b² and the cost to low error. `terms` are each run's `squared_bias`."""
    spent = np.array([of_rows.total] if len(terms) == 1 else of_rows.by_chain)
    before = cost.before_rows / len(terms)
    shown = slice(-1, None) if draws.kind == "particles" else slice(None)  # They come all at once.
    curves = [
        BiasCurve(costs=before + own * shares[shown], squared_bias=each[shown].mean(axis=(1, 2)))
        for own, (shares, each) in zip(spent, terms, strict=True)
    ]
    median = median_curve(curves)
    facts: dict[str, Any] = {
        "evaluations_to_low_error": median.cost_to_low_error,
        "evaluations": cost.total,
        "warm_up_evaluations": cost.warm_up.evaluations if cost.warm_up else None,
        "squared_error_of_the_papers_law": float(np.mean(ERROR_CONSTANT / (before + spent))),
    }
    if low := median.cost_to_low_error:
        by_run = [curve.cost_to_low_error for curve in curves]
        facts["evaluations_to_low_error_interval"] = interval(
            "evaluations_to_low_error", low, by_run
        )
    at = np.unique(np.linspace(0, len(median.costs) - 1, _POINTS_SHOWN).astype(int))
    return Scores(facts=facts, figures={"bias": figure_of(curves, median.costs[at])})


def _speed_up(draws: PostWarmupDraws, of_rows: CostOfRows, total: float) -> Scores:
    """Return PAPER_COST / (the mean over the cells of the cost after burn-in / ESS).

    Its 95% interval is a factor exp(2 √(_ESS_BIAS² + 2/degrees of freedom)) either way.
    """
    shares_kept = [draws.rows_after_burn_in(trace) / trace.rows for trace in draws.chains]
    after_burn_in = np.dot(of_rows.by_chain, shares_kept)
    of_one_draw = float(np.mean(after_burn_in / draws.cells.ess))
    speed_up = PAPER_COST / of_one_draw
    reach = np.exp(2 * np.hypot(_ESS_BIAS, np.sqrt(2 / draws.degrees_of_freedom)))
    warnings = []
    if (share := after_burn_in / total) < _LEAST_SHARE_KEPT:
        warnings.append(
            f"The speed-up leaves out a warm-up that took {1 - share:.0%} of the cost. With "
            f"that cost counted, the speed-up is {share * speed_up:.3g}."
        )
    facts = {
        "evaluations_per_effective_draw": of_one_draw,
        "speed_up": speed_up,
        "speed_up_interval": [speed_up / reach, speed_up * reach],
    }
    return Scores(facts=facts, warnings=warnings)
