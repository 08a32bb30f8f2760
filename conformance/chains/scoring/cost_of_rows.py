"""Works out what the saved rows cost, where that figure comes from, and if the file belies it."""

from dataclasses import dataclass, field, replace
from typing import Literal

from ..judging.draws import PostWarmupDraws
from ..traces import Trace
from .thinning import rows_with_repeats, steps_per_row, thinning_origin

# A random walk's moves are shorter than this, in ln θ. benchmarks/thresholds.py shows that a wider
# one accepts under 1% of its steps.
_RANDOM_WALK = 0.3
ROUNDED = 0.99  # A stated cost may be rounded down to this share of the file's, without a warning.


@dataclass(frozen=True, kw_only=True)
class CostOfRows:
    """The evaluations behind the saved rows, burn-in included."""

    by_chain: list[float]
    source: Literal["--evaluations", "--thin", "the file", "the suite", "assumed"]
    origin: str  # The source in full, in words that may follow "from".
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def total(self) -> float:
        return sum(self.by_chain)


def cost_of_rows(draws: PostWarmupDraws, counted: CostOfRows | None) -> CostOfRows | None:
    """Return it from --evaluations, the file's own count or --thin, whichever comes first."""
    options, traces = draws.options, draws.traces
    rows = [rows_with_repeats(traces, trace) for trace in draws.chains]
    if options.evaluations:
        each = options.evaluations / sum(rows_with_repeats(traces, t) for t in draws.every_chain)
        stated = CostOfRows(
            by_chain=[each * n for n in rows], source="--evaluations", origin="--evaluations"
        )
        return _held_against_the_file(draws, stated, counted)
    if counted:
        return counted
    if options.thin:
        stated = CostOfRows(
            by_chain=[options.thin * n for n in rows], source="--thin", origin="--thin"
        )
        return _held_against_the_file(draws, stated, counted)
    if draws.kind != "particles" and all(_is_a_whole_walk(draws, t) for t in draws.chains):
        return CostOfRows(
            by_chain=rows,
            source="assumed",
            origin="the number of steps",
            notes=[
                "Most rows repeat the one before, as in a random walk, so each step is assumed to "
                "take one evaluation. State any other cost with --evaluations."
            ],
        )
    return None


def counted_by_the_file(draws: PostWarmupDraws) -> CostOfRows | None:
    """Return the file's own count, scaled up for the steps that were thinned out."""
    chains, traces, option = draws.chains, draws.traces, draws.options.thin or 1
    if not all(trace.evaluations for trace in chains):
        return None
    factors = [1 if t.is_cost_complete else max(option, steps_per_row(traces, t)) for t in chains]
    origin, warnings = ", ".join(traces.told("cost")), []
    may_be_thinned = draws.kind != "particles" and not chains[0].is_cost_complete
    if max(factors) > 1:
        why = "--thin" if max(factors) == option else f"the thinning in {thinning_origin(traces)}"
        origin += f", times {max(factors):.3g} for {why}"
    elif may_be_thinned and traces.possible_counters and not draws.options.thin:
        name, rise = next(iter(traces.possible_counters.items()))
        warnings.append(
            f"The cost counts only the saved rows, but {name!r} rises by {rise:g} in each. If it "
            f"counts steps, the scores are {rise:g} times too good: state --thin {rise:g}, or else "
            "--thin 1."
        )
    return CostOfRows(
        by_chain=[(t.evaluations or 0) * factor for t, factor in zip(chains, factors, strict=True)],
        source="the file",
        origin=origin,
        notes=traces.told("cost assumed"),
        warnings=warnings,
    )


def _steps(draws: PostWarmupDraws, trace: Trace) -> float:
    return rows_with_repeats(draws.traces, trace) * steps_per_row(draws.traces, trace)


def _is_a_whole_walk(draws: PostWarmupDraws, trace: Trace) -> bool:
    """Return whether it mostly repeats itself between small moves, as an unthinned walk does."""
    if not 0 < trace.step_size < _RANDOM_WALK:
        return False
    if draws.traces.has_counts:
        return _steps(draws, trace) > 2 * (trace.rows - trace.repeats)
    return trace.repeats > trace.rows / 2 and _steps(draws, trace) == trace.rows


def _held_against_the_file(
    draws: PostWarmupDraws, stated: CostOfRows, counted: CostOfRows | None
) -> CostOfRows:
    if counted and stated.total < ROUNDED * counted.total:
        warning = f"{stated.origin} is less than the file's own count, which is used instead."
        return replace(counted, warnings=[warning])
    steps = [_steps(draws, trace) for trace in draws.chains]
    if stated.source == "--thin" and stated.total < ROUNDED * sum(steps):
        warning = "--thin is less than the file's counters show. They are used, and may be too low."
        origin = thinning_origin(draws.traces) or "the file"
        return CostOfRows(by_chain=steps, source="the file", origin=origin, warnings=[warning])
    # A coarse mesh, or a fitted Gaussian, does give draws for less than a solve each.
    distinct = sum(trace.rows - trace.repeats for trace in draws.chains)
    if stated.total < ROUNDED * distinct:
        warning = (
            f"{stated.origin} gives {stated.total:,.0f} evaluations for {distinct:,} distinct "
            "draws, less than one each. The score rests on that figure."
        )
        return replace(stated, warnings=[warning])
    return stated
