"""Says what was made of the files, and where each thing came from."""

from collections.abc import Sequence

import numpy as np

from ...reports.text import number
from ..judging.draws import PostWarmupDraws
from ..judging.logged import has_logged_values
from ..scoring.cost import Cost
from ..scoring.thinning import steps_per_row, thinning_origin
from ..traces import Traces

_MOST_NAMED = 40  # A list names so many things, and counts the rest. Nobody would read more.


def listed(items: Sequence[str], separator: str = ", ") -> str:
    items = [*dict.fromkeys(items)]
    text = separator.join(items[:_MOST_NAMED])
    return f"{text}, and {len(items) - _MOST_NAMED} more" if items[_MOST_NAMED:] else text


def passed_over_in(traces: Traces) -> list[str]:
    """Return the names of what was not used. Whole files come first, since they matter most."""
    names = traces.told("files passed over") + traces.told("passed over")
    if settings := traces.told("settings passed over"):
        names.append(f"the settings {listed(settings)}")
    return names


def understood_of_draws(draws: PostWarmupDraws, cost: Cost) -> dict[str, str]:
    """Return a text for each topic."""
    traces = draws.traces
    if traces.budget:
        return {"Draws": _of_a_live_run(draws)}
    lines = {
        "Chains": _chains(draws),
        "Draws": _rows(draws),
        "Cells": listed(traces.told("cells"), "; "),
        "Weights": _weights(draws),
        "Log-posterior": _logged(draws),
        "Burn-in": _burn_in(draws),
    }
    steps = steps_per_row(traces, draws.every_chain[0])
    if steps > 1 and thinning_origin(traces):
        lines["Thinning"] = (
            f"at least {number(steps)} steps for each row, from {thinning_origin(traces)}"
        )
    lines["Cost"] = _cost(cost, draws.options.replicates)
    if traces.told("log-evidence") and not draws.options.log_evidence:
        lines["Log-evidence"] = f"from {listed(traces.told('log-evidence'))}"
    if traces.told("selected"):
        lines["Selected"] = listed(traces.told("selected"))
    if traces.rows_left_out:
        lines["Selected"] += f", which leaves out {traces.rows_left_out:,} rows"
    return lines


def understood_of_estimates(traces: Traces, count: int, cost: Cost) -> dict[str, str]:
    spent = "not known. State it with --evaluations"
    if cost.rows:
        spent = f"{cost.total:,.0f} evaluations in all, from {cost.rows.origin}"
    return {
        "Estimates": f"{count:,}, each of the 64 means of θ, taken to be independent",
        "Cells": listed(traces.told("cells"), "; ") or "in their order",
        "Cost": spent,
    }


def _in_each(counts: list[int], unit: str = "") -> str:
    """Return the range of a count over the chains, such as "10 to 12 rows in each"."""
    text = f"{min(counts):,}"
    if max(counts) > min(counts):
        text += f" to {max(counts):,}"
    if unit:
        text += f" {unit}"
    return f"{text} in each" if len(counts) > 1 else text


def _of_a_live_run(draws: PostWarmupDraws) -> str:
    chains = draws.every_chain
    noun = "walkers" if draws.kind == "walkers" else "chains"
    text = f"{len(chains):,} {noun} of " if len(chains) > 1 else ""
    text += _in_each([trace.rows for trace in chains], "rows").removesuffix(" in each")
    if (thin := max(trace.thin for trace in chains)) > 1:
        text += f", one for every {thin:,} steps"
    return f"{text}. The first fifth is dropped."


def _chains(draws: PostWarmupDraws) -> str:
    count = f"{len(draws.every_chain):,}"
    if draws.kind == "walkers":
        count += " walkers of one ensemble"
    elif draws.kind == "particles":
        count = "none, since the rows are particles"
    return f"{count} ({listed(draws.traces.told('chains'), '; ') or 'one in each file'})"


def _rows(draws: PostWarmupDraws) -> str:
    rows = _in_each([trace.rows for trace in draws.every_chain])
    if draws.kind == "particles":
        return f"{draws.traces.rows_read:,} rows, of which {rows} distinct ones are judged"
    return rows


def _weights(draws: PostWarmupDraws) -> str:
    if not (names := draws.traces.told("weights")):
        return "none"
    if all(
        len(set(trace.largest_log_weights)) == 1 and np.ptp(trace.log_weight) == 0
        for trace in draws.every_chain
    ):
        kind = "all equal"
    elif draws.traces.has_counts:
        kind = "repeat counts"
    else:
        kind = "importance weights"
    return f"{kind}, from {listed(names)}"


def _logged(draws: PostWarmupDraws) -> str:
    if not (names := draws.traces.told("logged")):
        return "none saved"
    if not any(map(has_logged_values, draws.every_chain)):
        return f"none, since {listed(names)} never changes"
    return f"from {listed(names)}"


def _burn_in(draws: PostWarmupDraws) -> str:
    if draws.kind == "particles":
        return "none, since particles have no order"
    rows = _in_each([min(t.rows, draws.burn_in(t)) for t in draws.every_chain], "rows")
    if draws.options.burn_in is not None:
        return f"{rows}, from --burn-in"
    if names := draws.traces.told("burn-in"):
        return f"{rows}, from {listed(names)}"
    if draws.stated_burn_in(draws.every_chain[0]) == 0:
        return "none, since the warm-up came before the saved rows"
    return f"{rows}: a fifth, since --burn-in was not given"


def _cost(cost: Cost, is_replicate: bool) -> str:
    if cost.rows is None:
        return "not known. --thin states the steps for each row, and --evaluations the whole cost"
    total = f"{cost.total:,.0f} evaluations"
    if is_replicate:
        total += " in each run"
    if not (cost.warm_up and cost.warm_up.evaluations):
        return f"{total}, from {cost.rows.origin}"
    before, origin = f"{cost.warm_up.evaluations:,.0f}", cost.warm_up.origin
    if cost.rows.source == "--evaluations":
        return f"{total}, from --evaluations. Of those, the warm-up took {before}, from {origin}"
    return (
        f"{total}: {before} for the warm-up, from {origin}, and {cost.rows.total:,.0f} for the "
        f"saved rows, from {cost.rows.origin}"
    )
