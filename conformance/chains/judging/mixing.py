"""Decides whether the draws have mixed well enough to be judged, and how many more it would take.

Nothing here can make draws disagree, so nothing here has a share of the false alarms.
"""

import numpy as np

from poisson64 import fixtures
from poisson64.reference_impl.problem import N_THETA

from ...posterior.faults import stuck
from ...posterior.stalls import holding_times, surely_frozen
from ...results import Finding, Measurement, Result
from ..kinship import fingerprints
from ..traces import Trace
from .convergence import unconverged_cell
from .draws import FEWEST_DRAWS, PostWarmupDraws
from .error_bars import SLOW_CELLS
from .power import DRAWS_TO_AGREE, factor_for_power, run_longer

# Each chain needs so many effective draws in its slowest cells. benchmarks/chain_calibration.py
# shows that a chain which only wanders off has about 2. More would ask for longer runs.
LEAST_ESS = 6.0
# Advice aims at so many, so that it need not be given twice. Particles must be worth as many.
_COMFORTABLE_ESS = 20

# A wait is a stall if it is long by all of the next three measures. With less, slow chains that
# are right would be called stuck.
_LONG_WAIT = 200  # In rows. At an acceptance rate of 10%, so many rejections have the chance 1e-9.
_STALL_SHARE = 0.1  # As a share of the chain.
_STALL_WAITS = 40  # In median waits.

# A chain copies itself if this share of its states were first seen long before.
_COPIED_SHARE = 0.2
# "Long before" is this share of the chain's states. Tempering does return to recent ones.
_LONG_BEFORE = 0.1
_FEWEST_STATES_BEFORE = 20  # In a short chain, it is this many states.

# Averages of draws are told from draws by the next three signs. Wider limits would take a slow
# chain near the mode for averages.
_REPEATS_OF_AVERAGES = 0.05  # They repeat less than this share of their rows.
_SD_OF_AVERAGES = 0.35  # They have less than this share of the posterior's standard deviation.
_NEAR_THE_MEAN = 0.6  # Their root mean square distance from the mean is less. A draw's is 1.

_LAG_SHARE = 1 / 16  # The speed of diffusion is measured at this share of the chain's length.
_PAPERS_NEED = "the paper's sampler needs about 250,000 steps"


def mixing(draws: PostWarmupDraws, rate: float) -> Result:
    """Every chain moves, and has crossed the posterior several times."""
    if draws.kind == "particles":
        return _enough_particles(draws)
    if draws.length < FEWEST_DRAWS:
        return Result(status="inconclusive", message=_too_few_rows(draws))
    for trace in draws.chains:
        if finding := _standstill(trace, draws.span(trace)):
            message = (
                f"{trace.name} is stuck, and running longer will not help. Once it moves, "
                f"{_PAPERS_NEED}."
            )
            return Result(status="inconclusive", message=message, findings=[finding])
        if draws.kind == "chains" and _copies_itself(trace):
            message = (
                f"{trace.name} returns to states that it left long before, so some of its rows are "
                "copies. "
            )
            if draws.traces.budget:
                message += "See that the sampler does not use the same random numbers again."
            else:
                message += "Save each row once, or say --particles if they were resampled."
            return Result(status="inconclusive", message=message)
    if _are_averages(draws):
        finding = Finding.of("averages")
        return Result(status="inconclusive", message=finding.cause, findings=[finding])

    ess = draws.ess_per_chain
    measured = Measurement(
        name="the share of a chain that one effective draw takes",
        value=1 / ess,
        limit=1 / LEAST_ESS,
    )
    if ess < LEAST_ESS:
        factor = max(_factor_to_mix(draws), factor_for_power(draws, rate))
        message = (
            f"too short: the slowest cells have about {ess:.1f} effective draws in a chain. "
            + run_longer(draws, factor)
        )
        return Result(status="inconclusive", message=message, measurements=[measured])
    if reason := unconverged_cell(draws):
        return Result(status="inconclusive", message=reason, measurements=[measured])
    return Result.of([measured])


def _too_few_rows(draws: PostWarmupDraws) -> str:
    longest = max(draws.chains, key=lambda trace: trace.rows)
    rows, burn_in = longest.rows, draws.burn_in(longest)
    # Half of a chain always keeps blocks enough, and 40 independent rows show an ESS of 6.
    after_burn_in = 2 * max(DRAWS_TO_AGREE / len(draws.chains), _COMFORTABLE_ESS)
    needed = burn_in + max(burn_in, after_burn_in)
    return (
        f"{rows:,} rows, of which {burn_in:,} are burn-in, are too few. "
        f"{run_longer(draws, max(2, needed / rows))} That is enough only if the rows are "
        f"independent: {_PAPERS_NEED}."
    )


def _enough_particles(draws: PostWarmupDraws) -> Result:
    effective = draws.slow_ess if draws.length >= FEWEST_DRAWS else float(draws.length)
    measured = Measurement(
        name="the share that one effective particle takes",
        value=1 / effective,
        limit=1 / _COMFORTABLE_ESS,
    )
    if measured.within:
        return Result.of([measured])
    rows = draws.traces.rows_read
    if effective > rows / 2:
        message = f"{rows} particles are too few: some {DRAWS_TO_AGREE} are needed."
    else:
        message = (
            f"the particles have collapsed: {rows:,} rows are worth about {effective:.0f} "
            f"independent draws, where some {DRAWS_TO_AGREE} are needed. Use more particles or "
            "smaller steps between targets, and move them after resampling."
        )
    return Result(status="inconclusive", message=message, measurements=[measured])


def _copies_itself(trace: Trace) -> bool:
    states = fingerprints(trace.given)
    states = states[np.diff(states, prepend=0) != 0]  # A rejection is no return.
    _, first, copy_of = np.unique(states, return_index=True, return_inverse=True)
    ages = np.arange(len(states)) - first[copy_of]
    long_before = max(_FEWEST_STATES_BEFORE, _LONG_BEFORE * len(states))
    return bool(np.mean(ages > long_before) > _COPIED_SHARE)


def _are_averages(draws: PostWarmupDraws) -> bool:
    """Return whether every row moves, slowly, and far too near the posterior's mean."""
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
        return Finding.of(
            "stuck",
            cause=f"the chain is stuck for {waits.max():,} rows on end.",
            fix="look for a NaN density or a step size that is far too large.",
        )
    return None


def _factor_to_mix(draws: PostWarmupDraws) -> float:
    """Return how many times longer the chains must be, from how fast the widest cells diffuse.

    Even a short chain shows that. At a lag s, half their mean squared change is 1 - ρ(s), in units
    of the posterior's variance. If ρ(s) = exp(-s/τ), an effective draw takes 2τ rows.
    """
    sd = fixtures.posterior_summary("log_sd")[0]
    widest = np.argsort(sd)[-SLOW_CELLS:]
    lag = max(1, int(_LAG_SHARE * draws.length))
    x = draws.x[..., widest] / sd[widest]
    decay = np.clip(np.mean((x[:, lag:] - x[:, :-lag]) ** 2) / 2, 1e-9, 0.9)
    tau = lag / -np.log1p(-decay)
    return float(max(2, _COMFORTABLE_ESS * 2 * tau / draws.length))


def distinct(draws: PostWarmupDraws) -> Result:
    """No chain is a copy of another."""
    measured = Measurement(name="chains that copy another", value=len(draws.copies), limit=0)
    if not draws.copies:
        return Result.of([measured])
    first, copy = draws.copies[0]
    return Result(
        status="inconclusive",
        message=f"{first} and {copy} are identical, so they count as one.",
        measurements=[measured],
        findings=[Finding.of("shared-seed")],
    )
