"""Whether the chains have run long enough to be judged, and if not, how much longer they need."""

import numpy as np

from poisson64 import fixtures

from ..posterior.faults import SMALLEST_MOVE, stuck
from ..posterior.stalls import holding_times
from ..results import Finding, Measurement, Result
from .draws import FEWEST_DRAWS, PostWarmupDraws
from .particles import fingerprints
from .traces import Trace

# Effective draws in each chain's slowest cells. A chain that only wanders off scores about 2.
_LEAST_ESS = 6.0
_COMFORTABLE_ESS = 20
_FEWEST_INDEPENDENT = 300  # Draws that it takes to agree.
_AVERAGES = Finding.of("averages")
_PAPERS_NEED = "the paper's sampler needs about 250,000 steps"


def mixing(draws: PostWarmupDraws) -> Result:
    """Every chain moves, and has crossed the posterior several times."""
    if draws.kind == "particles":
        return _enough_particles(draws)
    if draws.length < FEWEST_DRAWS:
        rows = max(trace.rows for trace in draws.chains)
        factor = max(2, _FEWEST_INDEPENDENT // (rows * len(draws.chains)), -(-15 // rows))
        return Result(
            "inconclusive",
            f"{rows:,} rows are too few. Run at least {factor} times longer, even "
            f"with independent draws; {_PAPERS_NEED}.",
        )
    for trace in draws.chains:
        if finding := _standstill(trace, draws.span(trace)):
            return _stuck(trace.name, finding)
    if draws.kind == "chains" and (
        name := next((t.name for t in draws.chains if _returns(t)), None)
    ):
        message = (
            f"{name} returns to states that it left long before, so some of its rows are copies. "
            "Save each row once, or say --particles if they were resampled."
        )
        return Result("inconclusive", message)
    if draws.ess_per_chain < _COMFORTABLE_ESS and _are_averages(draws):
        return Result(
            "inconclusive", f"{_AVERAGES.cause} {_AVERAGES.fix.capitalize()}", findings=[_AVERAGES]
        )
    each = draws.ess_per_chain
    measured = [
        Measurement("the share of a chain that one effective draw takes", 1 / each, 1 / _LEAST_ESS)
    ]
    if each < _LEAST_ESS:
        lead = f"too short: the slowest cells have about {each:.1f} effective draws in a chain."
        return Result(
            "inconclusive", f"{lead} {run_longer(draws, _factor_to_mix(draws))}", measured
        )
    is_narrow = draws.cells.sd < 0.2 * fixtures.posterior_summary("log_sd")[0]
    if cells := np.flatnonzero(is_narrow & (draws.cells.ess < _COMFORTABLE_ESS)).tolist():
        cause = f"the chain is stuck in {len(cells)} coordinates: θ{cells[:8]} barely move."
        return _stuck("the sampler", Finding.of("stuck", cause, "widen the proposal for them."))
    return Result.of(measured)


def _enough_particles(draws: PostWarmupDraws) -> Result:
    effective = draws.slow_ess if draws.length >= FEWEST_DRAWS else float(draws.length)
    measured = [
        Measurement(
            "the share that one effective particle takes", 1 / effective, 1 / _COMFORTABLE_ESS
        )
    ]
    if measured[0].within:
        return Result.of(measured)
    if effective > (rows := draws.traces.rows_read) / 2:
        message = f"{rows} particles are too few: some {_FEWEST_INDEPENDENT} are needed."
        return Result("inconclusive", message, measured)
    message = (
        f"the particles have collapsed: {rows:,} rows are worth about "
        f"{effective:.0f} independent draws, where some {_FEWEST_INDEPENDENT} are needed. Use more "
        "particles or smaller steps between targets, and move them after resampling."
    )
    return Result("inconclusive", message, measured)


def _returns(trace: Trace) -> bool:
    marks = fingerprints(trace.given)
    marks = marks[np.diff(marks, prepend=0) != 0]
    _, first, copy_of = np.unique(marks, return_index=True, return_inverse=True)
    return bool(np.mean(np.arange(len(marks)) - first[copy_of] > max(20, len(marks) / 10)) > 0.2)


def _are_averages(draws: PostWarmupDraws) -> bool:
    """Every row moves, but far too near the posterior's mean, or smoothly and ever less."""
    if any(trace.repeats > trace.rows / 20 for trace in draws.chains):
        return False
    mean, sd = (fixtures.posterior_summary(name)[0] for name in ("log_mean", "log_sd"))
    x = draws.chains[0].x
    relative_sd = np.median(draws.cells.sd / sd)
    # The mean of θ itself lies far above that of ln θ.
    centres = mean, np.log(fixtures.posterior_summary("mean")[0])
    if (
        relative_sd < 0.35
        and min(np.sqrt(np.mean(((x[-1] - c) / sd) ** 2)) for c in centres) < 0.45
    ):
        return True
    steps = np.linalg.norm(np.diff(x, axis=0), axis=1)
    early, late = (np.median(part) for part in np.array_split(steps, 8)[::7])
    return bool(relative_sd < 0.35 and 0 < late < early / 6)


def _stuck(name: str, finding: Finding) -> Result:
    message = f"{name} is stuck, and running longer will not help. Once it moves, {_PAPERS_NEED}."
    return Result("inconclusive", message, findings=[finding])


def _standstill(trace: Trace, span: slice) -> Finding | None:
    x = trace.x[span]
    if len(x) * trace.stride < 200:  # Too short to tell from a run of rejections.
        return None
    if frozen := np.flatnonzero(np.ptp(x, axis=0) <= SMALLEST_MOVE).tolist():
        # A sampler that updates one cell at a time may not have come round to all yet.
        return stuck(frozen) if len(frozen) == 64 or len(x) * trace.stride > 5000 else None
    waits = holding_times(np.diff(x, axis=0).any(axis=1))
    if waits.max() > max(len(x) / 10, 40 * np.median(waits), 200 / trace.stride):
        cause = f"the chain is stuck for {waits.max() * trace.stride:,} rows on end."
        return Finding.of(
            "stuck", cause, "look for a NaN density or a step size that is far too large."
        )
    return None


def _factor_to_mix(draws: PostWarmupDraws) -> float:
    """From how fast the widest cells diffuse, which even a short chain shows."""
    sd = fixtures.posterior_summary("log_sd")[0]
    widest, lag = np.argsort(sd)[-12:], max(1, draws.length // 16)
    x = draws.x[..., widest] / sd[widest]
    decay = np.clip(np.mean((x[:, lag:] - x[:, :-lag]) ** 2) / 2, 1e-9, 0.9)
    draws_for_one = 2 * lag / -np.log1p(-decay)
    return float(max(2, _COMFORTABLE_ESS * draws_for_one / draws.length))


def run_longer(draws: PostWarmupDraws, factor: float) -> str:
    factor = float(f"{factor:.2g}")
    rows = float(f"{factor * max(trace.rows for trace in draws.chains):.2g}")
    if draws.kind == "particles":
        return f"Use about {factor:,g} times as many particles."
    return f"Run about {factor:,g} times longer, some {rows:,.0f} rows in each chain."


def distinct(draws: PostWarmupDraws) -> Result:
    """No chain is a copy of another."""
    measured = [Measurement("chains that copy another", len(draws.copies), 0)]
    if not draws.copies:
        return Result.of(measured)
    message = "{} and {} are identical, so they count as one.".format(*draws.copies[0])
    return Result("inconclusive", message, measured, [Finding.of("shared-seed")])
