"""Finds single rows that the posterior cannot have produced."""

import numpy as np

from poisson64 import fixtures
from poisson64.fixtures import Array

from ...harness.budget import SHARES_OF_DRAWS
from ...posterior.likelihood import is_implausible, log_likelihoods
from ...results import Finding, Measurement, Result
from ..traces import Trace
from .draws import PostWarmupDraws

# So many rows are solved for lying far out, beside the thinned ones. More would only take time.
_FARTHEST = 300
_PROBES = 32  # So many states of a chain are solved, to see when it arrived in the posterior.
_MOST_CHAINS = 20  # That is done for so many chains with implausible rows. One is enough to fail.
_ROWS_NAMED = 8  # The message names so many rows.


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
    measured = Measurement(name="implausible rows", value=count, limit=0)
    if not found:
        return Result.of([measured])
    trace, rows = next(iter(found.items()))
    listed = ", ".join(map(str, rows[:_ROWS_NAMED]))
    if count > len(rows[:_ROWS_NAMED]):
        listed += " and more"
    message = (
        f"at least {count} rows lie where the posterior has no mass. In {trace.name} they are "
        f"the rows {listed}, counted from 1."
    )
    return Result(
        status="fail",
        message=message,
        measurements=[measured],
        findings=[Finding.of("outliers", cause=message)],
    )


def _implausible_rows(draws: PostWarmupDraws, rate: float) -> list[tuple[Trace, Array]]:
    """Return their numbers, among the thinned states and the rows farthest from the mean."""
    farthest = [trace.farthest[draws.span(trace)] for trace in draws.chains]
    cut = np.sort(np.concatenate([rows["distance"] for rows in farthest]))[-_FARTHEST:][0]
    thinned, at = draws.thinned()
    likelihoods = draws.solved.log_likelihood.reshape(thinned.weights.shape)
    found = []
    for n, (trace, rows) in enumerate(zip(draws.chains, farthest, strict=True)):
        far = rows[rows["distance"] >= cut][:_FARTHEST]
        shares_of_weight = np.r_[
            draws.states.weights[n, at] / trace.rows, trace.share_of_weight(far["log_weight"])
        ]
        is_out = is_implausible(
            np.r_[thinned.values[n], far["x"]],
            np.r_[likelihoods[n], log_likelihoods(far["x"])],
            rate * shares_of_weight,
        )
        if is_out.any():
            found.append((trace, np.r_[draws.row_numbers[n, at], far["number"]][is_out]))
    return found


def _arrival(draws: PostWarmupDraws, trace: Trace) -> float:
    """Return the number of a row by which a chain has reached the posterior."""
    if draws.kind == "particles":
        return 0
    at = np.unique(np.geomspace(1, len(trace.x), _PROBES).astype(int)) - 1
    is_there = log_likelihoods(trace.x[at]) > fixtures.posterior_summary("log_likelihood_mean")[0]
    return float(trace.number[at][is_there].min(initial=np.inf))
