"""What the draws cost, where that figure comes from, and whether the file belies it."""

from dataclasses import dataclass, field, replace
from statistics import median

from .draws import PostWarmupDraws
from .traces import Trace

# Measured: benchmarks/thresholds.py. In ln θ, a walk wider than this accepts under 1% of its steps.
_RANDOM_WALK = 0.3
# Judgement: in ln θ, as a root mean square over the cells. One leap of a well-tuned HMC moves half
# as far, and k leaps at most k times that.
_FARTHEST = 0.5
_ROUNDED = 0.99  # Judgement: a stated cost may be rounded down to this share.


@dataclass(frozen=True)
class Cost:
    by_chain: list[float] | None  # Evaluations, burn-in included.
    origin: str
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def cost_of(draws: PostWarmupDraws) -> Cost:
    cost = _cost(draws)
    if draws.options.thin and "--thin" not in cost.origin:
        note = f"--thin had no effect: the cost is taken from {cost.origin}."
        return replace(cost, notes=[*cost.notes, note])
    return cost


def _cost(draws: PostWarmupDraws) -> Cost:
    options, chains, origins = draws.options, draws.chains, draws.traces.origins

    def rows(trace: Trace) -> float:
        if draws.kind == "particles":
            return draws.traces.rows_read
        return trace.steps or trace.rows if draws.traces.has_counts else trace.rows

    def steps(trace: Trace) -> float:
        """As the file shows them. Weights that are no counts show nothing."""
        counted = (
            trace.steps if draws.traces.has_counts or not len(trace.largest_log_weights) else None
        )
        return max(counted or 0, rows(trace) * max(1, trace.thin))

    def thinning(trace: Trace) -> float:
        return trace.thin or max(options.thin or 1, steps(trace) / rows(trace))

    shown = None
    if all(trace.evaluations for trace in chains):
        origin = ", ".join(origins.get("cost", []))
        is_total = "a running total" in origins.get("cost", [])  # It covers the thinned steps too.
        if (thin := thinning(chains[0])) > 1 and not is_total:
            why = "--thin" if thin == options.thin else "the thinning"
            origin += f", times {thin:.3g} for " + (origins.get("thinning") or [why])[0]
        is_whole = chains[0].running_mean is not None or chains[0].warm_up or is_total
        notes = (
            []
            if is_whole
            else ["The cost is that of the saved rows: any warm-up before them is left out."]
        )
        shown = Cost(
            [(trace.evaluations or 0) * (1 if is_total else thinning(trace)) for trace in chains],
            origin,
            notes,
        )

    if options.evaluations:
        share = options.evaluations / sum(map(rows, draws.every_chain))
        stated = Cost([share * rows(trace) for trace in chains], "--evaluations")
    elif shown:
        return shown
    elif options.thin:
        stated = Cost([options.thin * rows(trace) for trace in chains], "--thin")
    elif draws.kind != "particles" and all(_is_a_whole_walk(draws, t, steps(t)) for t in chains):
        note = "One evaluation a step is assumed; --evaluations states another."
        return Cost([*map(rows, chains)], "assumed, since most steps repeat the state", [note])
    else:
        return Cost(None, "not known. State it with --thin (steps a row) or --evaluations (in all)")
    return _held_against_the_file(draws, stated, shown, [*map(steps, chains)])


def _is_a_whole_walk(draws: PostWarmupDraws, trace: Trace, steps: float) -> bool:
    """Only a random walk that is saved in full repeats itself this often, between small moves."""
    if not 0 < trace.step_size < _RANDOM_WALK:
        return False
    if draws.traces.has_counts:
        return steps > 2 * (trace.rows - trace.repeats)
    return trace.repeats > trace.rows / 2 and steps == trace.rows


def _held_against_the_file(
    draws: PostWarmupDraws, stated: Cost, shown: Cost | None, steps: list[float]
) -> Cost:
    total = sum(stated.by_chain or ())
    if shown and total < _ROUNDED * sum(shown.by_chain or ()):
        warning = f"{stated.origin} is less than the file's own count, which is used instead."
        return Cost(shown.by_chain, shown.origin, shown.notes, [warning])
    if stated.origin == "--thin" and total < _ROUNDED * sum(steps):
        warning = "--thin is less than the file's counters show. They are used, and may be too low."
        return Cost(
            steps, ", ".join(draws.traces.origins.get("steps", ["the file"])), [], [warning]
        )
    # A coarse mesh, or a fitted Gaussian, does give draws for less than a solve each.
    if total < _ROUNDED * (distinct := sum(trace.rows - trace.repeats for trace in draws.chains)):
        warning = (
            f"{stated.origin} gives {total:,.0f} evaluations for {distinct:,} distinct draws, "
            "less than one each. The score rests on that figure."
        )
        return Cost(stated.by_chain, stated.origin, [], [warning])
    return stated


def too_far(draws: PostWarmupDraws, cost: Cost) -> list[str]:
    """A warning, if the rows lie further apart than their cost can carry a chain."""
    if draws.kind == "particles" or not cost.by_chain:
        return []
    solves = sum(cost.by_chain) / sum(trace.rows for trace in draws.chains)
    jump = median(t.step_size * (1 - t.repeats / t.rows) ** 0.5 for t in draws.chains)
    if jump <= _FARTHEST * max(1, solves):
        return []
    return [
        f"Each row costs {solves:.2g} evaluations and moves ln θ by {jump:.2g}, but no step of one "
        f"solve moves further than about {_FARTHEST}. If a step takes several solves, as in HMC, "
        "the scores are too good: count them all with --evaluations."
    ]
