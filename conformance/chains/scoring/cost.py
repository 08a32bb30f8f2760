"""Works out the whole cost of a run: that of its saved rows, and of the warm-up before them."""

from dataclasses import dataclass, field, replace
from statistics import median

import numpy as np

from poisson64 import fixtures

from ...posterior.likelihood import log_likelihoods
from ..judging.draws import PostWarmupDraws
from ..traces import LOG_MEAN, PRECISION, Trace, Traces
from .cost_of_rows import ROUNDED, CostOfRows, cost_of_rows, counted_by_the_file
from .thinning import steps_per_row, steps_per_row_of_warm_up

# No step of one solve moves ln θ further, as a root mean square over the cells. One leapfrog step
# of a well-tuned HMC moves half as far, and k of them at most k times that.
_FARTHEST = 0.5
# A first row shows that its chain was saved from the start if it lies outside the posterior's bulk.
# With narrower limits, a run that hides its warm-up would be taken to have had none.
_BULK = 0.999  # The bulk reaches as far from the mean as this share of the bank.
_POOR_FIT = 6  # Its log-likelihood reaches so many standard deviations below the mean.
_FIRST_ROWS = 15  # The first rows of so many chains are tried. Each takes a solve.


@dataclass(frozen=True, kw_only=True)
class WarmUp:
    evaluations: float  # Spent before the first saved row, in all chains.
    origin: str = ""  # Where that figure comes from, in words that may follow "from".
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Cost:
    rows: CostOfRows | None  # None if it is unknown.
    warm_up: WarmUp | None  # None if it is unknown.
    notes: list[str]
    warnings: list[str]

    @property
    def before_rows(self) -> float:
        """An unknown warm-up counts as none."""
        return self.warm_up.evaluations if self.warm_up else 0

    @property
    def total(self) -> float:
        return (self.rows.total if self.rows else 0) + self.before_rows


def cost_of(draws: PostWarmupDraws) -> Cost:
    if draws.traces.budget:
        return _counted_by_the_suite(draws.chains)
    options, counted = draws.options, counted_by_the_file(draws)
    rows = cost_of_rows(draws, counted)
    if rows is None:
        notes = []
        if options.warm_up_evaluations:
            notes = ["--warm-up-evaluations counts only once the cost of the saved rows is known."]
        return Cost(rows=None, warm_up=None, notes=notes, warnings=[])

    warm_up = _warm_up(draws, rows, counted)
    notes, warnings = [*rows.notes], [*rows.warnings]
    if (options.thin or 1) > 1 and "--thin" not in rows.origin:
        notes.append(f"--thin had no effect: the cost is taken from {rows.origin}.")
    if warm_up is None:
        warnings.append(
            "The cost of the warm-up is unknown, and the scores leave it out: the first saved row "
            "is already in the posterior. State it with --warm-up-evaluations, which may be 0."
        )
    else:
        warnings += warm_up.warnings
        if rows.source == "--evaluations":  # It includes the warm-up.
            rest = max(rows.total - warm_up.evaluations, counted.total if counted else 1)
            rows = replace(rows, by_chain=[rest / rows.total * each for each in rows.by_chain])
    return Cost(rows=rows, warm_up=warm_up, notes=notes, warnings=warnings)


def _counted_by_the_suite(chains: list[Trace]) -> Cost:
    by_chain = [trace.evaluations or 0 for trace in chains]
    return Cost(
        rows=CostOfRows(by_chain=by_chain, source="the suite", origin="the suite's own count"),
        warm_up=WarmUp(evaluations=sum(trace.cost_before for trace in chains)),
        notes=[],
        warnings=[],
    )


def cost_of_estimates(traces: Traces, share_kept: float) -> Cost:
    """Return the cost of estimates, of which `share_kept` are no copies, warm-up included."""
    options, notes = traces.options, []
    in_rows = sum(float(rows.cost.sum()) for rows in traces.estimates if rows.cost is not None)
    if counted := max(in_rows, traces.cost_of_all_rows):
        counted += options.warm_up_evaluations or 0
    if options.evaluations and options.evaluations >= counted:
        total = options.evaluations * share_kept
        rows = CostOfRows(by_chain=[total], source="--evaluations", origin="--evaluations")
    elif counted:
        origin = ", ".join(traces.told("cost"))
        rows = CostOfRows(by_chain=[counted * share_kept], source="the file", origin=origin)
        if options.evaluations:
            notes.append("--evaluations is less than the file's own count, which is used instead.")
    else:
        rows = None
    return Cost(rows=rows, warm_up=None, notes=notes, warnings=[])


def _warm_up(draws: PostWarmupDraws, rows: CostOfRows, counted: CostOfRows | None) -> WarmUp | None:
    """Return it as the user states it, as the file shows it, or as the first rows imply."""
    chains, is_total = draws.chains, rows.source == "--evaluations"
    is_complete = all(trace.is_cost_complete for trace in chains)
    saved, length = _saved_warm_up(draws)
    if is_complete:
        saved = 0
    stated = draws.options.warm_up_evaluations
    if stated is not None:
        stated *= len(chains) / len(draws.every_chain)
        if stated >= ROUNDED * saved:
            return WarmUp(evaluations=stated, origin="--warm-up-evaluations")
    if saved or (length and not counted):
        # Without a count of its own, a step of the warm-up is taken to cost what a later one does.
        by_length = rows.total * (length / (1 + length) if is_total else length)
        warnings = []
        if stated is not None:
            warnings = ["--warm-up-evaluations is less than the file's own count, which is used."]
        origin = draws.traces.told("warm-up")[0]
        return WarmUp(evaluations=saved or by_length, origin=origin, warnings=warnings)
    if is_complete or draws.kind == "particles" or _are_saved_from_their_start(chains):
        return WarmUp(evaluations=0)
    if is_total:
        return WarmUp(
            evaluations=max(0, rows.total - counted.total) if counted else 0,
            origin="what --evaluations has beyond the file's own count",
        )
    return None


def _saved_warm_up(draws: PostWarmupDraws) -> tuple[float, float]:
    """Return the cost of a warm-up that is saved apart, and its steps over those of the rows."""
    traces, option = draws.traces, draws.options.thin or 1
    cost = steps = later_steps = 0.0
    for trace in draws.chains:
        thinning = max(option, steps_per_row_of_warm_up(traces, trace))
        cost += trace.cost_before * thinning
        steps += trace.rows_before * thinning
        later_steps += trace.rows * max(option, steps_per_row(traces, trace))
    return cost, steps / later_steps


def _are_saved_from_their_start(chains: list[Trace]) -> bool:
    """Return whether the file says so, or most first rows lie outside the posterior's bulk."""
    if all(trace.warm_up for trace in chains):
        return True
    first = np.array([trace.first for trace in chains[:_FIRST_ROWS]])
    far = np.quantile((np.log(fixtures.posterior_draws()) - LOG_MEAN) ** 2 @ PRECISION, _BULK)
    mean, sd = (fixtures.posterior_summary(f"log_likelihood_{n}")[0] for n in ("mean", "sd"))
    is_far = (first - LOG_MEAN) ** 2 @ PRECISION > far
    fits_poorly = log_likelihoods(first) < mean - _POOR_FIT * sd
    return bool(np.mean(is_far | fits_poorly) > 1 / 2)


def too_far(draws: PostWarmupDraws, cost: CostOfRows) -> list[str]:
    """Return a warning if the rows lie further apart than their cost can carry a chain."""
    if draws.kind == "particles" or cost.source == "the suite":
        return []
    solves = cost.total / sum(trace.rows for trace in draws.chains)
    jump = median(t.step_size * (1 - t.repeats / t.rows) ** 0.5 for t in draws.chains)
    if jump <= _FARTHEST * max(1, solves):
        return []
    return [
        f"Each row costs {solves:.2g} evaluations and moves ln θ by {jump:.2g}, but no step of one "
        f"solve moves further than about {_FARTHEST}. If a step takes several solves, as in HMC, "
        "the scores are too good: count them all with --evaluations."
    ]
