"""What was made of the files, and where each thing came from. A report opens with this."""

import re

import numpy as np

from .cost import Cost, steps_per_row, thinning_origin
from .draws import PostWarmupDraws
from .logged import has_logged_values
from .traces import Traces

_MOST_NAMED = 40  # Judgement: for the reader.


def listed(items: list[str], separator: str = ", ") -> str:
    items = list(dict.fromkeys(items))
    text = separator.join(items[:_MOST_NAMED])
    return f"{text}, and {len(items) - _MOST_NAMED} more" if items[_MOST_NAMED:] else text


def passed_over_in(traces: Traces) -> list[str]:
    names = [*traces.origins.get("passed over", ())]
    if settings := traces.origins.get("settings passed over"):
        names.append(f"the settings {listed(settings)}")
    return names


def _cost(cost: Cost, is_replicate: bool) -> str:
    if not cost.by_chain:
        return cost.origin
    each = " in each run" if is_replicate else ""
    saved, origin = sum(cost.by_chain), f"from {cost.origin}".replace("from assumed", "assumed")
    if not cost.warm_up:
        return f"{saved:,.0f} evaluations{each}, {origin}"
    if cost.origin == "--evaluations":
        return (
            f"{cost.total:,.0f} evaluations{each}, {origin}. Of those, the warm-up took "
            f"{cost.warm_up:,.0f}, from {cost.warm_up_origin}"
        )
    return (
        f"{cost.total:,.0f} evaluations{each}: {cost.warm_up:,.0f} for the warm-up, from "
        f"{cost.warm_up_origin}, and {saved:,.0f} for the saved rows, {origin}"
    )


def understood(draws: PostWarmupDraws, cost: Cost) -> list[list[str]]:
    """Pairs of a topic and its text."""
    origins, chains = draws.traces.origins, draws.every_chain

    def said(topic: str, otherwise: str = "") -> str:
        separator = "; " if topic in ("chains", "cells") else ", "
        return listed(origins.get(topic) or [otherwise], separator)

    def spread(counts: list[int]) -> str:
        return f"{min(counts):,}" + (f" to {max(counts):,}" if max(counts) > min(counts) else "")

    each = " in each" * (len(chains) > 1)
    count, rows = f"{len(chains):,}", spread([trace.rows for trace in chains]) + each
    burn_in = f"{spread([min(t.rows, draws.burn_in(t)) for t in chains])} rows{each}, from "
    if draws.options.burn_in is not None:
        burn_in += "--burn-in"
    else:
        is_over = draws.stated_burn_in(chains[0]) == 0
        burn_in += said("burn-in", "a warm-up before them" if is_over else "the default of a fifth")
    burn_in = re.sub("^0 rows.*, from (a warm-up)", r"none, after \1", burn_in)
    if draws.kind == "walkers":
        count += " walkers of one ensemble"
    if draws.kind == "particles":
        count, burn_in = "none: the rows are particles", "none, since particles have no order"
        rows = f"{draws.traces.rows_read:,} rows, of which {rows} distinct ones are judged"
    kind = "repeat counts" if draws.traces.has_counts else "importance weights"
    if all(len(set(t.largest_log_weights)) == 1 and np.ptp(t.log_weight) == 0 for t in chains):
        kind = "all equal"
    logged = f"from {said('logged')}" if origins.get("logged") else "none saved"
    if origins.get("logged") and not any(map(has_logged_values, chains)):
        logged = f"none, since {said('logged')} never changes"
    lines = {
        "Chains": f"{count} ({said('chains', 'one in each file')})",
        "Draws": rows,
        "Cells": said("cells"),
        "Weights": f"{kind}, from {said('weights')}" if origins.get("weights") else "none",
        "Log-posterior": logged,
        "Burn-in": burn_in,
        "Cost": _cost(cost, draws.options.replicates),
        "Passed over": listed(passed_over_in(draws.traces)) or "nothing",
    }
    if (steps := steps_per_row(draws, chains[0])) > 1 and thinning_origin(draws):
        lines["Thinning"] = f"{steps:,.3g} steps a row or more, from {thinning_origin(draws)}"
    if origins.get("log-evidence") and not draws.options.log_evidence:
        lines["Log-evidence"] = f"from {said('log-evidence')}"
    if origins.get("selected"):
        lines["Selected"] = said("selected")
    if left_out := draws.traces.rows_left_out:
        lines["Selected"] += f", which leaves out {left_out:,} rows"
    return [[topic, text] for topic, text in lines.items()]
