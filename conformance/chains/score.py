"""How efficient a sampler is, beside the paper's."""

from typing import Any

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import ERROR_CONSTANT, squared_error

from .ensemble import Ensemble
from .traces import Trace

# Evaluations for one effective draw of ln θ by the paper's sampler (width 0.0725), averaged over
# the cells. `benchmarks/chain_calibration.py` measures it, and the coverage of the interval.
PAPER_COST = 5250.0
_FLATTERY = (
    "The paper's score flatters short runs: its constant comes from rare excursions (θ[18] alone "
    "makes up half), and a run that has met none looks accurate. Its own sampler beats it many "
    "times over in short runs, with or without the Hastings factor. Quote the speed-up instead."
)


def evaluations_per_row(ensemble: Ensemble) -> tuple[list[float] | None, str]:
    """For each chain, with a note if that had to be assumed or is not known."""
    reading, chains = ensemble.reading, ensemble.chains
    if reading.evaluations:
        return [reading.evaluations / sum(t.rows for t in ensemble.every_chain)] * len(chains), ""
    if all(trace.evaluations for trace in chains):
        return [(trace.evaluations or 0) / trace.rows for trace in chains], ""
    if reading.thin:
        return [float(reading.thin)] * len(chains), ""
    # Only a random walk that is saved in full repeats itself this often.
    if all(trace.repeats > trace.rows / 2 and not trace.is_thinned for trace in chains):
        return [1.0] * len(chains), "One evaluation a row is assumed; --evaluations states another."
    return None, "No score: state the cost with --thin (steps a row) or --evaluations (in all)."


def running_errors(ensemble: Ensemble, trace: Trace) -> tuple[Array, Array]:
    """Rows so far and the paper's e² there. Like the paper, this drops no burn-in unasked."""
    span = trace.blocks_after(ensemble.reading.burn_in or trace.warm_up)
    sums = np.cumsum(trace.sums[span, 1], axis=0)
    rows = trace.stride * np.arange(1.0, len(sums) + 1)
    return rows + span.start * trace.stride, squared_error(sums / rows[:, None])


def score(ensemble: Ensemble, agrees: bool) -> tuple[dict[str, Any], list[str]]:
    """Facts and notes. Only chains that agree get a speed-up."""
    if not ensemble.draws:
        return {}, []
    errors = [
        running_errors(ensemble, trace)[1][-1]
        if trace.running_mean is None or ensemble.reading.burn_in
        else squared_error(trace.running_mean)
        for trace in ensemble.chains
    ]
    facts: dict[str, Any] = {"squared_error": float(np.mean(errors))}
    costs, note = evaluations_per_row(ensemble)
    if costs is None:
        return facts, [note]
    spent = np.multiply(costs, [trace.rows for trace in ensemble.chains])
    facts |= {
        "evaluations": float(spent.sum()),
        "squared_error_of_the_papers_law": float(np.mean(ERROR_CONSTANT / spent)),
    }
    if not agrees:
        return facts, ["No speed-up is given for chains that do not agree.", _FLATTERY]
    judged = np.dot(costs, [ensemble.judged_rows(trace) for trace in ensemble.chains])
    cost = float(np.mean(judged / ensemble.cells.ess))
    # The tenth is for the bias of ESS estimates, which does not shrink with more chains.
    reach = np.exp(2 * np.hypot(0.1, 1 / np.sqrt(ensemble.slow_ess)))
    facts |= {
        "evaluations_per_effective_draw": cost,
        "speed_up": PAPER_COST / cost,
        "speed_up_interval": [PAPER_COST / cost / reach, PAPER_COST / cost * reach],
    }
    return facts, [*filter(None, [note]), _FLATTERY]
