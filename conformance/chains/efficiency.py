"""How efficient a sampler is: its error against its cost, and its speed beside the paper's."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from poisson64.reference_impl.problem import ERROR_CONSTANT, squared_error

from ..harness.intervals import interval
from .cost import Cost, too_far
from .draws import PostWarmupDraws
from .paper_speed_up import paper_facts
from .running_moments import RunningMoments, cost_to_low_error, median_bias, pooled_squared_bias

# Measured: benchmarks/chain_calibration.py. Evaluations for one effective draw of ln θ by the
# paper's sampler (width 0.0725), averaged over the cells.
PAPER_COST = 5250.0
_FLATTERY = (
    "Quote b² or the speed-up, and not the paper's e(n)². That one flatters short runs, even wrong "
    "ones, since most of its error comes from rare excursions that they have not met."
)
_OWN_SUMS = (
    "e(n)² is that of the run's own estimates, which use every step after its own burn-in. With "
    "--burn-in it is that of the saved rows."
)
_LEAST_SHARE_KEPT = 0.499  # Judgement: a burn-in of more than half the cost earns a warning.
# Measured: benchmarks/chain_calibration.py. The relative bias of an ESS, which does not shrink with
# more chains.
_ESS_BIAS = 0.1


@dataclass
class Efficiency:
    facts: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    figures: dict[str, Any] = field(default_factory=dict)


def efficiency(
    draws: PostWarmupDraws, runs: list[RunningMoments], cost: Cost, agrees: bool
) -> Efficiency:
    """Every run gets its b². Only one that agrees gets a speed-up."""
    found = Efficiency(
        dict.fromkeys(["squared_bias", "evaluations_to_low_error", "paper_speed_up"]),
        [*cost.notes],
        [*cost.warnings],
    )
    terms = [run.squared_bias() for run in runs]
    if not draws.length or not all(len(share) for share, _ in terms):
        return found
    curves = [(share, each.mean(axis=(1, 2))) for share, each in terms]
    rows = [draws.rows_after_burn_in(trace) for trace in draws.chains]
    independent = 1 / (sum(rows) if len(runs) == 1 else float(np.median(rows)))
    found.facts["squared_bias_of_independent_draws"] = independent
    for name, summary in (("squared_bias", np.mean), ("worst_squared_bias", np.max)):
        by_run = [float(summary(each[-1])) for _, each in terms]
        found.facts[name] = float(np.median(by_run))
        found.facts[f"{name}_interval"] = interval(name, found.facts[name], by_run)
    found.facts["pooled_squared_bias"] = pooled_squared_bias(runs, rows)
    errors = np.array([run.squared_error()[1][-1] for run in runs])
    if (own := draws.own_estimates) is not None:
        errors = squared_error(own)
        found.notes.append(_OWN_SUMS)
    found.facts |= paper_facts(errors, cost.total / len(runs))
    if cost.by_chain is None:
        return found
    spent = np.array([sum(cost.by_chain)] if len(runs) == 1 else cost.by_chain)
    if draws.kind == "particles":  # They come all at once.
        curves = [(share[-1:], bias[-1:]) for share, bias in curves]
    before = (cost.warm_up or 0) / len(runs)
    curves = [(before + s * share, bias) for s, (share, bias) in zip(spent, curves, strict=True)]
    costs, biases = median_bias(curves)
    shown = np.unique(np.linspace(0, len(costs) - 1, 100).astype(int))
    found.figures = {"bias": {"evaluations": costs[shown], "squared_bias": biases[shown]}}
    if low := cost_to_low_error(costs, biases):
        each = [cost_to_low_error(*curve) for curve in curves]
        found.facts["evaluations_to_low_error_interval"] = interval(
            "evaluations_to_low_error", low, each
        )
    found.facts |= {
        "evaluations_to_low_error": low,
        "evaluations": cost.total,
        "warm_up_evaluations": cost.warm_up,
        "squared_error_of_the_papers_law": float(np.mean(ERROR_CONSTANT / (before + spent))),
    }
    found.notes += [_FLATTERY] * (not found.facts["paper_speed_up"])
    found.notes += ["Only draws that agree get a speed-up."] * (not agrees)
    if agrees:
        _add_speed_up(found, draws, cost.by_chain, cost.total)
    found.warnings += too_far(draws, cost)
    return found


def _add_speed_up(
    found: Efficiency, draws: PostWarmupDraws, spent: list[float], total: float
) -> None:
    """speed-up = PAPER_COST / mean over the cells of (cost after burn-in / ESS).

    Its 95% interval is a factor exp(2 √(_ESS_BIAS² + 2/degrees of freedom)) either way.
    """
    after_burn_in = np.dot(spent, [draws.rows_after_burn_in(t) / t.rows for t in draws.chains])
    cost = float(np.mean(after_burn_in / draws.cells.ess))
    reach = np.exp(2 * np.hypot(_ESS_BIAS, np.sqrt(2 / draws.degrees_of_freedom)))
    found.facts |= {
        "evaluations_per_effective_draw": cost,
        "speed_up": PAPER_COST / cost,
        "speed_up_interval": [PAPER_COST / cost / reach, PAPER_COST / cost * reach],
    }
    if (share := after_burn_in / total) < _LEAST_SHARE_KEPT:
        found.warnings.append(
            f"The speed-up leaves out a warm-up that took {1 - share:.0%} of the cost. With "
            f"that cost counted, the speed-up is {share * PAPER_COST / cost:.3g}."
        )
