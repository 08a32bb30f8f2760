"""Single rows that the posterior cannot have produced."""

import numpy as np

from poisson64 import fixtures
from poisson64.fixtures import Array

from ..harness.budget import SHARES_OF_DRAWS
from ..posterior.likelihood import is_implausible, log_likelihoods
from ..results import Finding, Measurement, Result
from .draws import PostWarmupDraws
from .traces import Trace

_FARTHEST = 300  # Judgement: rows that are solved for lying far out, beside the thinned ones.
_PROBES, _MOST_CHAINS = 32, 20  # Judgement: states of a chain, and chains, searched for an arrival.


def outliers(draws: PostWarmupDraws, rate: float) -> Result:
    """No row lies where the posterior has next to no mass.

    A row with the share w of the weight is an outlier if it lies in a region of mass below α w. By
    the union bound, right draws then have one with the probability α at most, however they mix. A
    chain may still be on its way in, so rows count only once it has had a likelihood above average.
    """
    rate *= SHARES_OF_DRAWS["outliers"] / len(draws.chains)
    found: dict[Trace, list[int]] = {}
    for trace, numbers in _implausible_rows(draws, rate)[:_MOST_CHAINS]:
        if late := sorted({int(n) + 1 for n in numbers[numbers >= _arrival(draws, trace)]}):
            found[trace] = late
    count = sum(map(len, found.values()))
    result = Result.of([Measurement("implausible rows", count, 0)])
    for trace, rows in [*found.items()][:1]:
        listed = ", ".join(map(str, rows[:8])) + " and more" * (count > len(rows[:8]))
        result.message = (
            f"at least {count} rows lie where the posterior has no mass. In {trace.name} they are "
            f"the rows {listed}, counted from 1."
        )
        result.findings = [Finding.of("outliers", result.message)]
    return result


def _implausible_rows(draws: PostWarmupDraws, rate: float) -> list[tuple[Trace, Array]]:
    """Among the thinned states, and the rows that are farthest from the posterior's mean."""
    tables = [trace.farthest[draws.span(trace)] for trace in draws.chains]
    cut = np.sort(np.concatenate([table[:, 0] for table in tables]))[-_FARTHEST:][0]
    (thinned, at), found = draws.thinned(), []
    likelihoods = draws.solved[1].reshape(thinned.weights.shape)
    for n, (trace, table) in enumerate(zip(draws.chains, tables, strict=True)):
        far = table[table[:, 0] >= cut][:_FARTHEST]
        is_out = is_implausible(
            np.r_[thinned.values[n], far[:, 3:]],
            np.r_[likelihoods[n], log_likelihoods(far[:, 3:])],
            rate
            * np.r_[draws.states.weights[n, at] / trace.rows, trace.share_of_weight(far[:, 2])],
        )
        if is_out.any():
            found.append((trace, np.r_[draws.numbers[n, at], far[:, 1]][is_out]))
    return found


def _arrival(draws: PostWarmupDraws, trace: Trace) -> float:
    """The number of a row by which a chain has reached the posterior."""
    if draws.kind == "particles":
        return 0
    at = np.unique(np.geomspace(1, len(trace.x), _PROBES).astype(int)) - 1
    is_there = log_likelihoods(trace.x[at]) > fixtures.posterior_summary("log_likelihood_mean")[0]
    return float(trace.number[at][is_there].min(initial=np.inf))
