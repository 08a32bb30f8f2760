"""Finds by R-hat the single cells in which the chains do not meet, though the others have mixed."""

from typing import Any

import numpy as np
from scipy import stats

from ...harness.budget import CONVERGED
from ...results import Measurement
from .draws import FEWEST_DRAWS, PostWarmupDraws

# No R-hat above this gets a verdict. benchmarks/chain_calibration.py shows that a right chain which
# is long enough to be judged seldom has one.
_FAR_FROM_CONVERGED = 1.7
# One cell may mix so many times slower than the slowest cells do on average. With less, right
# chains would be inconclusive. benchmarks/chain_calibration.py shows how near the limit they come.
_SLOWER = 2.0
# Such a cell exceeds the limit on its R-hat with this chance. A smaller one would raise the limit.
_SELDOM = 1e-4
# Many short chains are put into so many groups of neighbours, since files do not say which of them
# shared a start. Fewer groups would give a noisy variance between them.
_SUPERCHAINS = 8


def r_hat_facts(draws: PostWarmupDraws) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    if draws.are_many_and_short:
        facts["nested_r_hat"] = nested_r_hat(draws).value
    if draws.kind == "particles" or draws.length < FEWEST_DRAWS:
        return facts | {"largest_r_hat": None}
    cell = int(draws.r_hats.argmax())
    return facts | {"largest_r_hat": draws.r_hats[cell], "largest_r_hat_cell": cell}


def nested_r_hat(draws: PostWarmupDraws) -> Measurement:
    """Return the largest over the cells (Margossian and others, Bayesian Analysis, 2025).

    It is √(1 + B/W), for the variances between and within superchains of M neighbouring chains.
    If the chains are in equilibrium and independent, B/W is about χ²/(ν M) at most.
    """
    each = len(draws.x) // _SUPERCHAINS
    x = draws.x[: each * _SUPERCHAINS].reshape(_SUPERCHAINS, each, -1, draws.x.shape[-1])
    in_chains = x.var(axis=2, ddof=1 if draws.length > 1 else 0).mean(axis=1)
    within = x.mean(axis=2).var(axis=1, ddof=1) + in_chains
    between = x.mean(axis=(1, 2)).var(axis=0, ddof=1)
    ratios = between / (within.mean(axis=0) + 1e-300)
    excess = stats.f.isf(_SELDOM, _SUPERCHAINS - 1, _SUPERCHAINS * (each - 1)) / each
    return Measurement(
        name="the nested R-hat",
        value=float(np.sqrt(1 + ratios.max())),
        limit=float(np.sqrt(1 + excess)),
    )


def r_hat_warnings(facts: dict[str, Any], agrees: bool) -> list[str]:
    """Return a warning if R-hat calls for one. Many short chains are judged by the nested one."""
    r_hat = facts["largest_r_hat"]
    if r_hat is None or r_hat <= CONVERGED or (agrees and "nested_r_hat" in facts):
        return []
    cell = facts["largest_r_hat_cell"]
    return [
        f"The chains have not converged: θ[{cell}] has an R-hat of {r_hat:.3g}, above {CONVERGED}."
    ]


def r_hat_limit(draws: PostWarmupDraws) -> float:
    """Return the largest R-hat that slow mixing explains, from CONVERGED to _FAR_FROM_CONVERGED.

    R-hat compares m parts of chains. If each has n effective draws, R-hat² - 1 is about χ²/(ν n),
    with ν = m - 1: see Vats and Knudson (Statistical Science 36, 2021). For n we take that of the
    slowest cells, over _SLOWER. So a right chain's R-hat falls as fast as this limit does, while
    that of chains which keep apart stays where it is.
    """
    parts = 2 * max(2, len(draws.chains))
    each = draws.ess_per_chain * len(draws.chains) / parts / _SLOWER
    excess = stats.chi2.isf(_SELDOM, parts - 1) / (parts - 1) / each
    return float(np.clip(np.sqrt(1 + excess), CONVERGED, _FAR_FROM_CONVERGED))


def unconverged_cell(draws: PostWarmupDraws) -> str | None:
    """Return why one cell rules out a verdict, if any does."""
    # Some value parts the chains if the k-th lowest maximum is below the next lowest minimum.
    lows, highs = np.sort(draws.x.min(axis=1), axis=0), np.sort(draws.x.max(axis=1), axis=0)
    if len(gaps := np.argwhere(highs[:-1] < lows[1:])):
        below, cell = gaps[0]
        return _apart(draws, cell, f"never crosses ln θ = {highs[below, cell]:.2f} in any chain")
    cell, limit = int(draws.r_hats.argmax()), r_hat_limit(draws)
    if (r_hat := draws.r_hats[cell]) > limit:
        return _apart(draws, cell, f"has an R-hat of {r_hat:.3g}, above the limit of {limit:.3g}")
    return None


def _apart(draws: PostWarmupDraws, cell: int, sign: str) -> str:
    if len(draws.chains) > 1:
        parts, names = list(draws.x[..., cell]), [trace.name for trace in draws.chains]
    else:
        parts, names = np.array_split(draws.x[0, :, cell], 2), ["the first half", "the second half"]
    means = np.array([part.mean() for part in parts])
    low, high = means.argmin(), means.argmax()
    return (
        f"not converged: θ[{cell}] {sign}. Its ln θ has the mean {means[low]:.2f} in {names[low]}, "
        f"and {means[high]:.2f} in {names[high]}. Run until each chain has crossed that cell's "
        "range several times, or let it move faster."
    )
