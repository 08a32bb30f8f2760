"""Whether the chains have run long enough to be judged, and if not, how much longer they need."""

import numpy as np

from poisson64 import fixtures

from ..posterior.faults import SHARED_SEED, STILL, stuck
from ..results import Finding, Measurement, Result
from .judged import FEWEST_DRAWS, Judged
from .traces import Trace

# Effective draws in each chain's slowest cells. A chain that only wanders off scores about 2.
_LEAST_ESS = 6.0
_COMFORTABLE_ESS = 20
_PAPERS_NEED = "the paper's sampler needs about 250,000 steps"


def mixing(judged: Judged) -> Result:
    """Every chain moves, and has crossed the posterior several times."""
    if judged.draws < FEWEST_DRAWS:
        rows = max(trace.rows for trace in judged.chains)
        return Result(
            "inconclusive",
            f"{rows:,} rows are too few. Run at least {max(2, 200 // rows)} times longer, even "
            f"with independent draws; {_PAPERS_NEED}.",
        )
    for trace in judged.chains:
        if finding := _standstill(trace, judged.span(trace)):
            return _stuck(trace.name, finding)
    each = judged.slow_ess / len(judged.chains)
    measured = [
        Measurement("the share of a chain that one effective draw takes", 1 / each, 1 / _LEAST_ESS)
    ]
    if each < _LEAST_ESS:
        lead = f"too short: the slowest cells have about {each:.1f} effective draws in a chain."
        return Result("inconclusive", f"{lead} {run_longer(judged)}", measured)
    cramped = judged.cells.sd < 0.2 * fixtures.posterior_summary("log_sd")[0]
    if cells := np.flatnonzero(cramped & (judged.cells.ess < _COMFORTABLE_ESS)).tolist():
        cause = f"the chain is stuck in {len(cells)} coordinates: θ{cells[:8]} barely move."
        return _stuck("the sampler", Finding("stuck", cause, "widen the proposal for them."))
    return Result.of(measured)


def _stuck(name: str, finding: Finding) -> Result:
    message = f"{name} is stuck, and running longer will not help. Once it moves, {_PAPERS_NEED}."
    return Result("inconclusive", message, findings=[finding])


def _standstill(trace: Trace, span: slice) -> Finding | None:
    x = trace.x[span]
    if len(x) * trace.stride < 200:  # Too short to tell from a run of rejections.
        return None
    if frozen := np.flatnonzero(np.ptp(x, axis=0) <= STILL).tolist():
        # A sampler that updates one cell at a time may not have come round to all yet.
        return stuck(frozen) if len(frozen) == 64 or len(x) * trace.stride > 5000 else None
    waits = np.diff(np.flatnonzero(np.r_[True, np.diff(x, axis=0).any(axis=1), True]))
    if waits.max() > max(len(x) / 10, 40 * np.median(waits), 200 / trace.stride):
        cause = f"the chain is stuck for {waits.max() * trace.stride:,} rows on end."
        return Finding(
            "stuck", cause, "look for a NaN density or a step size that is far too large."
        )
    return None


def run_longer(judged: Judged) -> str:
    """Advice from how fast the widest cells diffuse, which even a short chain shows."""
    sd = fixtures.posterior_summary("log_sd")[0]
    widest, lag = np.argsort(sd)[-12:], max(1, judged.draws // 16)
    x = judged.x[..., widest] / sd[widest]
    decay = np.clip(np.mean((x[:, lag:] - x[:, :-lag]) ** 2) / 2, 1e-9, 0.9)
    draws_for_one = 2 * lag / -np.log1p(-decay)
    factor = float(f"{max(2, _COMFORTABLE_ESS * draws_for_one / judged.draws):.2g}")
    rows = float(f"{factor * max(trace.rows for trace in judged.chains):.2g}")
    return f"Run about {factor:,.0f} times longer, some {rows:,.0f} rows in each chain."


def distinct(judged: Judged) -> Result:
    """No chain is a copy of another."""
    measured = [Measurement("chains that copy another", len(judged.copies), 0)]
    if not judged.copies:
        return Result.of(measured)
    message = "{} and {} are identical, so they count as one.".format(*judged.copies[0])
    return Result("inconclusive", message, measured, [SHARED_SEED])
