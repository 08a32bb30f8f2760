"""Whether the draws have mixed well enough to be judged, and if not, how many more it takes.

Nothing here can make draws disagree, so nothing here has a share of the false alarms.
"""

import numpy as np

from poisson64 import fixtures
from poisson64.reference_impl.problem import N_THETA

from ..posterior.faults import stuck
from ..posterior.stalls import holding_times, surely_frozen
from ..results import Finding, Measurement, Result
from .convergence import unconverged_cell
from .draws import FEWEST_DRAWS, SLOW_CELLS, PostWarmupDraws
from .particles import fingerprints
from .power import DRAWS_TO_AGREE, factor_for_power, run_longer
from .traces import Trace

# Measured: benchmarks/chain_calibration.py. Effective draws in each chain's slowest cells. A chain
# that only wanders off scores about 2.
LEAST_ESS = 6.0
_COMFORTABLE_ESS = 20  # Judgement: what advice aims at, and what particles must be worth.
# Derived: rows. At an acceptance rate of 10%, so many rejections have the chance 1e-9.
_LONG_WAIT = 200
# Judgement: a wait is a stall if it also takes this share of the chain, and so many median waits.
_STALL_SHARE, _STALL_WAITS = 0.1, 40
# Judgement: a chain copies itself if this share of its states were last seen so long before: a
# share of the chain, and a number of states.
_COPIED_SHARE, _LONG_BEFORE, _FEWEST_STATES_BEFORE = 0.2, 0.1, 20
# Judgement: averages repeat less than this share of their rows, and have less than this share of
# the posterior's standard deviation.
_REPEATS_OF_AVERAGES, _SD_OF_AVERAGES = 0.05, 0.35
_NEAR_THE_MEAN = 0.6  # Judgement: a root mean square, in standard deviations. A draw has 1.
_PAPERS_NEED = "the paper's sampler needs about 250,000 steps"


def mixing(draws: PostWarmupDraws, rate: float) -> Result:
    """Every chain moves, and has crossed the posterior several times."""
    if draws.kind == "particles":
        return _enough_particles(draws)
    if draws.length < FEWEST_DRAWS:
        return Result("inconclusive", _too_few_rows(draws))
    for trace in draws.chains:
        if finding := _standstill(trace, draws.span(trace)):
            message = f"{trace.name} is stuck, and running longer will not help. Once it moves,"
            return Result("inconclusive", f"{message} {_PAPERS_NEED}.", findings=[finding])
        if draws.kind == "chains" and _copies_itself(trace):
            message = (
                f"{trace.name} returns to states that it left long before, so some of its rows are "
                "copies. Save each row once, or say --particles if they were resampled."
            )
            return Result("inconclusive", message)
    if _are_averages(draws):
        finding = Finding.of("averages")
        return Result("inconclusive", f"{finding.cause} {finding.fix.capitalize()}", [], [finding])
    each = draws.ess_per_chain
    measured = [
        Measurement("the share of a chain that one effective draw takes", 1 / each, 1 / LEAST_ESS)
    ]
    if each < LEAST_ESS:
        lead = f"too short: the slowest cells have about {each:.1f} effective draws in a chain."
        factor = max(_factor_to_mix(draws), factor_for_power(draws, rate))
        return Result("inconclusive", f"{lead} {run_longer(draws, factor)}", measured)
    if message := unconverged_cell(draws):
        return Result("inconclusive", message, measured)
    return Result.of(measured)


def _too_few_rows(draws: PostWarmupDraws) -> str:
    longest = max(draws.chains, key=lambda trace: trace.rows)
    rows, burn_in = longest.rows, draws.burn_in(longest)
    # Half of a chain always keeps blocks enough, and 40 independent rows show an ESS of 6.
    needed = max(
        2 * burn_in, burn_in + 2 * max(DRAWS_TO_AGREE / len(draws.chains), _COMFORTABLE_ESS)
    )
    return (
        f"{rows:,} rows, of which {burn_in:,} are burn-in, are too few. "
        f"{run_longer(draws, max(2, needed / rows))} That is for independent draws and no longer a "
        f"burn-in than half; {_PAPERS_NEED}."
    )


def _enough_particles(draws: PostWarmupDraws) -> Result:
    effective = draws.slow_ess if draws.length >= FEWEST_DRAWS else float(draws.length)
    name = "the share that one effective particle takes"
    measured = Measurement(name, 1 / effective, 1 / _COMFORTABLE_ESS)
    if measured.within:
        return Result.of([measured])
    if effective > (rows := draws.traces.rows_read) / 2:
        message = f"{rows} particles are too few: some {DRAWS_TO_AGREE} are needed."
    else:
        message = (
            f"the particles have collapsed: {rows:,} rows are worth about {effective:.0f} "
            f"independent draws, where some {DRAWS_TO_AGREE} are needed. Use more particles or "
            "smaller steps between targets, and move them after resampling."
        )
    return Result("inconclusive", message, [measured])


def _copies_itself(trace: Trace) -> bool:
    marks = fingerprints(trace.given)
    marks = marks[np.diff(marks, prepend=0) != 0]
    _, first, copy_of = np.unique(marks, return_index=True, return_inverse=True)
    ages = np.arange(len(marks)) - first[copy_of]
    return bool(
        np.mean(ages > max(_FEWEST_STATES_BEFORE, _LONG_BEFORE * len(marks))) > _COPIED_SHARE
    )


def _are_averages(draws: PostWarmupDraws) -> bool:
    """Every row moves, slowly and within a small range, and far too near the posterior's mean."""
    mean, sd = (fixtures.posterior_summary(name)[0] for name in ("log_mean", "log_sd"))
    centres = mean, np.log(fixtures.posterior_summary("mean")[0])  # Of ln θ, and of θ itself.
    distance = min(np.sqrt(np.mean(((draws.cells.mean - c) / sd) ** 2)) for c in centres)
    return bool(
        all(trace.repeats <= _REPEATS_OF_AVERAGES * trace.rows for trace in draws.chains)
        and draws.cells.ess.min() < _COMFORTABLE_ESS * len(draws.chains)
        and np.median(draws.cells.sd / sd) < _SD_OF_AVERAGES
        and distance < _NEAR_THE_MEAN
    )


def _standstill(trace: Trace, span: slice) -> Finding | None:
    changes = np.diff(trace.x[span], axis=0) != 0
    if frozen := surely_frozen(changes.sum(axis=0)):
        return stuck(frozen)
    waits = holding_times(changes.any(axis=1)) * trace.stride
    if waits.max() < _LONG_WAIT:
        return None
    if len(waits) == 1:
        return stuck([*range(N_THETA)])
    if waits.max() > max(_STALL_SHARE * waits.sum(), _STALL_WAITS * np.median(waits)):
        cause = f"the chain is stuck for {waits.max():,} rows on end."
        return Finding.of(
            "stuck", cause, "look for a NaN density or a step size that is far too large."
        )
    return None


def _factor_to_mix(draws: PostWarmupDraws) -> float:
    """From how fast the widest cells diffuse, which even a short chain shows.

    At a lag s, half their mean squared change is 1 - ρ(s), in units of the posterior's variance. If
    ρ(s) = exp(-s/τ), an effective draw takes 2τ rows.
    """
    sd = fixtures.posterior_summary("log_sd")[0]
    widest, lag = np.argsort(sd)[-SLOW_CELLS:], max(1, draws.length // 16)
    x = draws.x[..., widest] / sd[widest]
    decay = np.clip(np.mean((x[:, lag:] - x[:, :-lag]) ** 2) / 2, 1e-9, 0.9)
    return float(max(2, _COMFORTABLE_ESS * 2 * lag / -np.log1p(-decay) / draws.length))


def distinct(draws: PostWarmupDraws) -> Result:
    """No chain is a copy of another."""
    measured = [Measurement("chains that copy another", len(draws.copies), 0)]
    if not draws.copies:
        return Result.of(measured)
    message = "{} and {} are identical, so they count as one.".format(*draws.copies[0])
    return Result("inconclusive", message, measured, [Finding.of("shared-seed")])
