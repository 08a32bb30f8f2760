"""How efficient a sampler is, beside the paper's."""

from typing import Any

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import ERROR_CONSTANT, squared_error

from .judged import Judged
from .traces import Trace

# Evaluations for one effective draw of ln θ by the paper's sampler (width 0.0725), averaged over
# the cells. `benchmarks/chain_calibration.py` measures it, and the coverage of the interval.
PAPER_COST = 5250.0
_FLATTERY = (
    "The paper's score flatters short runs: its constant comes from rare excursions (θ[18] alone "
    "makes up half), and a run that has met none looks accurate. Its own sampler beats it many "
    "times over in short runs, with or without the Hastings factor. Quote the speed-up instead."
)


def evaluations_per_row(judged: Judged) -> tuple[list[float] | None, str]:
    """For each chain, with a note if that had to be assumed or is not known."""
    reading, chains = judged.reading, judged.chains
    if reading.evaluations:
        return [reading.evaluations / sum(t.rows for t in judged.every_chain)] * len(chains), ""
    if all(trace.evaluations for trace in chains):
        return [(trace.evaluations or 0) / trace.rows for trace in chains], ""
    if reading.thin:
        return [float(reading.thin)] * len(chains), ""
    # Only a random walk that is saved in full repeats itself this often.
    if all(trace.repeats > trace.rows / 2 and not trace.is_thinned for trace in chains):
        return [1.0] * len(chains), "One evaluation a row is assumed; --evaluations states another."
    return None, "No score: state the cost with --thin (steps a row) or --evaluations (in all)."


def running_errors(judged: Judged, trace: Trace) -> tuple[Array, Array]:
    """Rows so far and the paper's e² there. Like the paper, this drops no burn-in unasked."""
    span = trace.blocks_after(judged.reading.burn_in or trace.warm_up)
    sums = np.cumsum(trace.sums[span, 1], axis=0)
    rows = trace.stride * np.arange(1.0, len(sums) + 1)
    return rows + span.start * trace.stride, squared_error(sums / rows[:, None])


def score(judged: Judged, agrees: bool) -> tuple[dict[str, Any], list[str]]:
    """Facts and notes. Only chains that agree get a speed-up."""
    if not judged.draws:
        return {}, []
    errors = [
        running_errors(judged, trace)[1][-1]
        if trace.running_mean is None or judged.reading.burn_in
        else squared_error(trace.running_mean)
        for trace in judged.chains
    ]
    facts: dict[str, Any] = {"squared_error": float(np.mean(errors))}
    costs, note = evaluations_per_row(judged)
    if costs is None:
        return facts, [note]
    spent = np.multiply(costs, [trace.rows for trace in judged.chains])
    facts |= {
        "evaluations": float(spent.sum()),
        "squared_error_of_the_papers_law": float(np.mean(ERROR_CONSTANT / spent)),
    }
    if not agrees:
        return facts, ["No speed-up is given for chains that do not agree.", _FLATTERY]
    spent_on_judged = np.dot(costs, [judged.judged_rows(trace) for trace in judged.chains])
    cost = float(np.mean(spent_on_judged / judged.cells.ess))
    # The tenth is for the bias of ESS estimates, which does not shrink with more chains.
    reach = np.exp(2 * np.hypot(0.1, 1 / np.sqrt(judged.slow_ess)))
    facts |= {
        "evaluations_per_effective_draw": cost,
        "speed_up": PAPER_COST / cost,
        "speed_up_interval": [PAPER_COST / cost / reach, PAPER_COST / cost * reach],
    }
    return facts, [*filter(None, [note]), _FLATTERY]
