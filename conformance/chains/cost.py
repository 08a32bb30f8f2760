"""What the draws cost, where that figure comes from, and whether the file belies it."""

from dataclasses import dataclass, field, replace
from statistics import median

import numpy as np

from poisson64 import fixtures

from ..posterior.likelihood import log_likelihoods
from .draws import PostWarmupDraws
from .traces import LOG_MEAN, PRECISION, Trace

# Measured: benchmarks/thresholds.py. In ln θ, a walk wider than this accepts under 1% of its steps.
_RANDOM_WALK = 0.3
# Judgement: in ln θ, as a root mean square over the cells. One leapfrog step of a well-tuned HMC
# moves half as far, and k of them at most k times that.
_FARTHEST = 0.5
# Judgement: a state is outside the bulk if it is further out than this share of the bank, or its
# log-likelihood is so many standard deviations too low. The first rows of so many chains are tried.
_BULK, _POOR_FIT, _FIRST_ROWS = 0.999, 6, 15
_ROUNDED = 0.99  # Judgement: a stated cost may be rounded down to this share.


WARM_UP_UNKNOWN = (
    "The cost of the warm-up is unknown: the first saved row is already in the posterior. The "
    "scores leave that cost out. State it with --warm-up-evaluations, which may be 0."
)


@dataclass(frozen=True)
class Cost:
    by_chain: list[float] | None  # Evaluations for the saved rows, burn-in included.
    origin: str
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    warm_up: float | None = None  # Before those rows, in all chains. None if that is unknown.
    warm_up_origin: str = ""

    @property
    def total(self) -> float:
        return sum(self.by_chain or ()) + (self.warm_up or 0)


def cost_of(draws: PostWarmupDraws) -> Cost:
    cost, notes = _with_warm_up(draws, *_of_the_rows(draws)), []
    if (draws.options.thin or 1) > 1 and "--thin" not in cost.origin:
        notes.append(f"--thin had no effect: the cost is taken from {cost.origin}.")
    if draws.options.warm_up_evaluations and not cost.by_chain:
        notes.append("--warm-up-evaluations counts only once the cost of the saved rows is known.")
    unknown = [WARM_UP_UNKNOWN] * bool(cost.by_chain and cost.warm_up is None)
    return replace(cost, notes=cost.notes + notes, warnings=cost.warnings + unknown)


def _with_warm_up(draws: PostWarmupDraws, cost: Cost, counted: Cost | None) -> Cost:
    """`counted` is the file's own count of the saved rows. --evaluations includes the warm-up."""
    if not cost.by_chain:
        return cost
    chains, origins, spent = draws.chains, draws.traces.origins, sum(cost.by_chain)
    stated, is_all = draws.options.warm_up_evaluations, cost.origin == "--evaluations"
    stated = stated and stated * len(chains) / len(draws.every_chain)
    is_total = all(trace.is_cost_complete for trace in chains)
    thin = draws.options.thin or 1
    before = [max(thin, _combined(draws, t.thin, t.steps_per_row_before)) for t in chains]
    share = float(np.dot([t.rows_before for t in chains], before)) / sum(
        t.rows * max(thin, steps_per_row(draws, t)) for t in chains
    )
    saved = 0 if is_total else float(np.dot([t.cost_before for t in chains], before))
    found: float | None
    if stated is not None and stated >= _ROUNDED * saved:
        found, origin = stated, "--warm-up-evaluations"
    elif saved or (share and not counted):
        found, origin = saved or spent * share / (1 + share * is_all), origins["warm-up"][0]
        if stated is not None:
            warning = "--warm-up-evaluations is less than the file's own count, which is used."
            cost = replace(cost, warnings=[*cost.warnings, warning])
    elif is_total or draws.kind == "particles" or _are_saved_from_their_start(chains):
        found, origin = 0, ""
    elif is_all:
        found = max(0, spent - counted.total) if counted else 0
        origin = "what --evaluations has beyond the file's own count"
    else:
        found, origin = None, ""
    rest = max(spent - (found or 0), counted.total if counted else 1) / spent if is_all else 1
    by_chain = [rest * each for each in cost.by_chain or ()]
    return replace(cost, by_chain=by_chain, warm_up=found, warm_up_origin=origin)


def _are_saved_from_their_start(chains: list[Trace]) -> bool:
    """As the file says, or as most first rows show by lying outside the posterior's bulk."""
    if all(trace.warm_up or trace.running_mean is not None for trace in chains):
        return True
    first = np.array([trace.first for trace in chains[:_FIRST_ROWS]])
    far = np.quantile((np.log(fixtures.posterior_draws()) - LOG_MEAN) ** 2 @ PRECISION, _BULK)
    mean, sd = (fixtures.posterior_summary(f"log_likelihood_{n}")[0] for n in ("mean", "sd"))
    is_out = ((first - LOG_MEAN) ** 2 @ PRECISION > far) | (
        log_likelihoods(first) < mean - _POOR_FIT * sd
    )
    return bool(is_out.mean() > 1 / 2)


def _rows(draws: PostWarmupDraws, trace: Trace) -> float:
    """Return the rows that a chain would have if each repeat had a row of its own."""
    if draws.kind == "particles":
        return draws.traces.rows_read
    return trace.steps or trace.rows if draws.traces.has_counts else trace.rows


def _combined(draws: PostWarmupDraws, stated: float, counted: float) -> float:
    """Return the steps a row, from the thinning that a file states and the rise of its counter.

    A counter called `draw` numbers the rows that the sampler saved. If it rises by another number
    than the sampler's thinning, those rows were thinned again.
    """
    if draws.traces.counter_numbers_draws and counted != stated:
        return max(1, stated) * max(1, counted)
    return max(1, stated, counted)


def steps_per_row(draws: PostWarmupDraws, trace: Trace) -> float:
    """Return the least number of steps behind a row, as the file shows it."""
    has_weights = len(trace.largest_log_weights) > 0  # `steps` then holds their repeat counts.
    counted = 1 if has_weights else (trace.steps or 0) / _rows(draws, trace)
    return _combined(draws, trace.thin, counted)


def thinning_origin(draws: PostWarmupDraws) -> str:
    origins = draws.traces.origins
    return " and ".join([*origins.get("thinning", ()), *origins.get("steps", ())])


def _counted_by_the_file(draws: PostWarmupDraws) -> Cost | None:
    chains, traces, option = draws.chains, draws.traces, draws.options.thin or 1
    if not all(trace.evaluations for trace in chains):
        return None
    factors = [1 if t.is_cost_complete else max(option, steps_per_row(draws, t)) for t in chains]
    origin, warnings = ", ".join(traces.origins.get("cost", [])), []
    if max(factors) > 1:
        why = "--thin" if max(factors) == option else f"the thinning in {thinning_origin(draws)}"
        origin += f", times {max(factors):.3g} for {why}"
    elif draws.kind != "particles" and not (chains[0].is_cost_complete or draws.options.thin):
        warnings = [
            f"The cost counts only the saved rows, but {name!r} rises by {rise:g} in each. If it "
            f"counts steps, the scores are {rise:g} times too good: state --thin {rise:g}, or else "
            "--thin 1."
            for name, rise in [*traces.possible_counters.items()][:1]
        ]
    return Cost(
        by_chain=[(t.evaluations or 0) * factor for t, factor in zip(chains, factors, strict=True)],
        origin=origin,
        notes=traces.origins.get("cost assumed", []),
        warnings=warnings,
    )


def _of_the_rows(draws: PostWarmupDraws) -> tuple[Cost, Cost | None]:
    """Their cost, and the file's own count of it."""
    options, chains, shown = draws.options, draws.chains, _counted_by_the_file(draws)

    def rows(trace: Trace) -> float:
        return _rows(draws, trace)

    def steps(trace: Trace) -> float:
        return rows(trace) * steps_per_row(draws, trace)

    if options.evaluations:
        share = options.evaluations / sum(map(rows, draws.every_chain))
        stated = Cost([share * rows(trace) for trace in chains], "--evaluations")
    elif shown:
        return shown, shown
    elif options.thin:
        stated = Cost([options.thin * rows(trace) for trace in chains], "--thin")
    elif draws.kind != "particles" and all(_is_a_whole_walk(draws, t, steps(t)) for t in chains):
        note = "One evaluation a step is assumed; --evaluations states another."
        return Cost(
            [*map(rows, chains)], "assumed, since most steps repeat the state", [note]
        ), None
    else:
        return Cost(
            None, "not known. State it with --thin (steps a row) or --evaluations (in all)"
        ), None
    return _held_against_the_file(draws, stated, shown, [*map(steps, chains)]), shown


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
        return Cost(steps, thinning_origin(draws) or "the file", [], [warning])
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
