"""Which chains are judged, and which of their rows: burn-in, short chains and copies go."""

from dataclasses import dataclass

import numpy as np

from ..read_options import ChainError
from ..traces import Trace, Traces, one_from_each

# This share of the rows is dropped where neither the user nor the file states a burn-in. Less would
# keep the way in of the paper's sampler, and more would waste draws.
BURN_IN_SHARE = 0.2
# A chain is left out if it is shorter than this share of the longest. All chains are cut into as
# many blocks as the shortest has, so a shorter one would coarsen all others.
_SHORTEST_SHARE = 0.25


def stated_burn_in(traces: Traces, trace: Trace) -> int | None:
    """Return the rows of burn-in that the user or the file states, if either does."""
    options = traces.options
    if options.burn_in is not None:
        return options.burn_in
    if traces.kind == "particles":
        return 0
    if trace.warm_up:
        return trace.warm_up
    if trace.rows_before or options.warm_up_evaluations:  # The warm-up came before these rows.
        return 0
    return None


def burn_in(traces: Traces, trace: Trace) -> int:
    stated = stated_burn_in(traces, trace)
    return int(BURN_IN_SHARE * trace.rows) if stated is None else stated


def rows_after_burn_in(traces: Traces, trace: Trace) -> int:
    return max(0, trace.rows - burn_in(traces, trace))


@dataclass(frozen=True, kw_only=True)
class Selection:
    every_chain: list[Trace]  # All that have a row. They were paid for, whether judged or not.
    chains: list[Trace]  # Those that are judged.
    copies: list[tuple[str, str]]  # The names of a chain that is judged, and of a copy of it.
    notes: list[str]


def select(traces: Traces) -> Selection:
    every_chain = [trace for trace in traces.chains if trace.rows]
    if not every_chain:
        raise ChainError("there are no draws to judge")
    longest = max(trace.rows for trace in every_chain)
    if (traces.options.burn_in or 0) >= longest:
        raise ChainError(f"a burn-in of {traces.options.burn_in:,} leaves none of {longest:,} rows")

    kept_rows = {trace: rows_after_burn_in(traces, trace) for trace in every_chain}
    least = _SHORTEST_SHARE * max(kept_rows.values())
    notes = []
    if short := [trace for trace in every_chain if kept_rows[trace] < least]:
        notes.append(
            f"{len(short)} of {len(every_chain)} chains, such as {short[0].name}, are left out for "
            "being under a quarter as long as the longest. Judge them by themselves."
        )
    chains, copies = _distinct([trace for trace in every_chain if kept_rows[trace] >= least])
    return Selection(every_chain=every_chain, chains=chains, copies=copies, notes=notes)


def _distinct(chains: list[Trace]) -> tuple[list[Trace], list[tuple[str, str]]]:
    """Return the chains less their copies, which would shrink the error bars and add nothing.

    A copy may be only the start of another chain, so the rows that all of them have are compared.
    """
    stride = max(trace.stride for trace in chains)
    count = min(trace.rows for trace in chains) // stride
    first_with: dict[bytes, Trace] = {}
    distinct, copies = [], []
    for trace in chains:
        cuts = np.arange(0, len(trace.place), stride // trace.stride)
        states = trace.given[one_from_each(trace.place, cuts)][count // 2 : count]
        has_moved = (states != states[:1]).any()
        first = first_with.setdefault(states.tobytes(), trace) if has_moved else trace
        if first is trace:
            distinct.append(trace)
        else:
            copies.append((first.name, trace.name))
    return distinct, copies
