"""Works out how many steps of the sampler stand behind a saved row, as far as the file shows."""

from ..traces import Trace, Traces


def rows_with_repeats(traces: Traces, trace: Trace) -> float:
    """Return the rows that a chain would have if each copy and repeat had a row of its own."""
    if traces.kind == "particles":
        return traces.rows_read
    if traces.has_counts and trace.steps:
        return trace.steps
    return trace.rows


def steps_per_row(traces: Traces, trace: Trace) -> float:
    """Return the least number of steps behind a row."""
    if trace.has_weights:  # Its `steps` are then their repeat counts, and no counter's.
        return _combined(traces, stated=trace.thin, counted=1)
    return _combined(traces, stated=trace.thin, counted=(trace.steps or 0) / trace.rows)


def steps_per_row_of_warm_up(traces: Traces, trace: Trace) -> float:
    """Return the same for a warm-up that is saved apart from the draws."""
    return _combined(traces, stated=trace.thin, counted=trace.steps_per_row_before)


def thinning_origin(traces: Traces) -> str:
    """Return the names that show the thinning."""
    return " and ".join([*traces.told("thinning"), *traces.told("steps")])


def _combined(traces: Traces, stated: float, counted: float) -> float:
    """Return the steps a row, from the thinning that a file states and the rise of its counter.

    A counter called `draw` numbers the rows that the sampler saved. If it rises by another number
    than the sampler's thinning, those rows were thinned again.
    """
    if traces.counter_numbers_draws and counted != stated:
        return max(1, stated) * max(1, counted)
    return max(1, stated, counted)
