"""R-hat, and single cells in which the chains do not meet though the others have mixed."""

from typing import Any

import numpy as np
from scipy import stats

from ..harness.budget import CONVERGED
from .draws import FEWEST_DRAWS, PostWarmupDraws

# Measured: benchmarks/chain_calibration.py. The slowest cell of a right chain that is long enough
# to be judged seldom has an R-hat above this.
_FAR_FROM_CONVERGED = 1.7
# Judgement: one cell may mix so many times slower than the slowest cells do on average.
# benchmarks/chain_calibration.py shows how much of the limit right chains then use.
_SLOWER = 2.0
_SUPERCHAINS = 8  # Judgement: the files do not say which chains shared a start.
_SELDOM = 1e-4  # Judgement: the chance that such a cell exceeds the limit on its R-hat.


def r_hat_facts(draws: PostWarmupDraws) -> dict[str, Any]:
    facts = {"nested_r_hat": nested_r_hat(draws)[0]} if draws.are_many_and_short else {}
    if draws.kind == "particles" or draws.length < FEWEST_DRAWS:
        return facts | {"largest_r_hat": None}
    cell = int(draws.r_hats.argmax())
    return facts | {"largest_r_hat": draws.r_hats[cell], "largest_r_hat_cell": cell}


def nested_r_hat(draws: PostWarmupDraws) -> tuple[float, float]:
    """The largest over the cells, and its limit (Margossian and others, Bayesian Analysis, 2025).

    It is √(1 + B/W), for the variances between and within superchains of M neighbouring chains.
    If the chains are in equilibrium and independent, B/W is about χ²/(ν M) at most.
    """
    each = len(draws.x) // _SUPERCHAINS
    x = draws.x[: each * _SUPERCHAINS].reshape(_SUPERCHAINS, each, -1, draws.x.shape[-1])
    within = x.mean(axis=2).var(axis=1, ddof=1) + x.var(axis=2, ddof=draws.length > 1).mean(axis=1)
    ratios = x.mean(axis=(1, 2)).var(axis=0, ddof=1) / (within.mean(axis=0) + 1e-300)
    excess = stats.f.isf(_SELDOM, _SUPERCHAINS - 1, _SUPERCHAINS * (each - 1)) / each
    return float(np.sqrt(1 + ratios.max())), float(np.sqrt(1 + excess))


def not_converged(facts: dict[str, Any], agrees: bool) -> list[str]:
    """A warning, if R-hat calls for one. Many short chains are judged by the nested one."""
    if not (facts["largest_r_hat"] or 0) > CONVERGED or (agrees and "nested_r_hat" in facts):
        return []
    cell, r_hat = facts["largest_r_hat_cell"], facts["largest_r_hat"]
    return [
        f"The chains have not converged: θ[{cell}] has an R-hat of {r_hat:.3g}, above {CONVERGED}."
    ]


def r_hat_limit(draws: PostWarmupDraws) -> float:
    """The largest R-hat that slow mixing explains, between CONVERGED and _FAR_FROM_CONVERGED.

    R-hat compares m parts of chains. If each has n effective draws, R-hat² - 1 is about χ²/(ν n),
    with ν = m - 1: see Vats and Knudson (Statistical Science 36, 2021). For n we take that of the
    slowest cells, over _SLOWER. So a right chain's R-hat falls as fast as this limit does, while
    that of chains which keep apart stays where it is.
    """
    parts = 2 * max(2, len(draws.chains))
    each = draws.ess_per_chain * len(draws.chains) / parts / _SLOWER
    excess = stats.chi2.isf(_SELDOM, parts - 1) / (parts - 1) / each
    return float(min(max(np.sqrt(1 + excess), CONVERGED), _FAR_FROM_CONVERGED))


def unconverged_cell(draws: PostWarmupDraws) -> str:
    """Why one cell rules out a verdict, or nothing."""
    # Some value parts the chains if the k-th lowest maximum is below the next lowest minimum.
    lows, highs = np.sort(draws.x.min(axis=1), axis=0), np.sort(draws.x.max(axis=1), axis=0)
    if len(gaps := np.argwhere(highs[:-1] < lows[1:])):
        below, cell = gaps[0]
        return _apart(draws, cell, f"never crosses ln θ = {highs[below, cell]:.2f} in any chain")
    cell, limit = int(draws.r_hats.argmax()), r_hat_limit(draws)
    if (r_hat := draws.r_hats[cell]) > limit:
        return _apart(draws, cell, f"has an R-hat of {r_hat:.3g}, above the limit of {limit:.3g}")
    return ""


def _apart(draws: PostWarmupDraws, cell: int, sign: str) -> str:
    x, names = draws.x[..., cell], [trace.name for trace in draws.chains]
    parts = x if len(x) > 1 else np.array_split(x[0], 2)
    names = names if len(x) > 1 else ["the first half", "the second half"]
    means = np.array([part.mean() for part in parts])
    low, high = means.argmin(), means.argmax()
    return (
        f"not converged: θ[{cell}] {sign}. Its ln θ has the mean {means[low]:.2f} in {names[low]}, "
        f"and {means[high]:.2f} in {names[high]}. Run until each chain has crossed that cell's "
        "range several times, or let it move faster."
    )
