"""R-hat, and single cells in which the chains do not meet though the others have mixed."""

from typing import Any

import numpy as np

from ..harness.budget import CONVERGED
from .draws import FEWEST_DRAWS, PostWarmupDraws, mcse

# Measured: benchmarks/chain_calibration.py. The slowest cell of a right chain that is long enough
# to be judged seldom has an R-hat above this.
_FAR_FROM_CONVERGED = 1.7
# Judgement: how many times the ESS in a cell may rise, if each half of each chain is centred on its
# own mean. A single right chain often passes it after an excursion: see docs/evidence.md.
_APART = 15.0


def r_hat_facts(draws: PostWarmupDraws) -> dict[str, Any]:
    if draws.kind == "particles" or draws.length < FEWEST_DRAWS:
        return {"largest_r_hat": None}
    cell = int(draws.r_hats.argmax())
    return {"largest_r_hat": draws.r_hats[cell], "largest_r_hat_cell": cell}


def not_converged(facts: dict[str, Any]) -> list[str]:
    """A warning, if R-hat calls for one."""
    if not (facts["largest_r_hat"] or 0) > CONVERGED:
        return []
    cell, r_hat = facts["largest_r_hat_cell"], facts["largest_r_hat"]
    return [
        f"The chains have not converged: θ[{cell}] has an R-hat of {r_hat:.3g}, above {CONVERGED}."
    ]


def separation(draws: PostWarmupDraws, cell: int) -> float:
    """(MCSE of a cell / its MCSE with each half of each chain centred on its own mean)².

    This is our own statistic. It is large if chains mix well, but each within a part of its own.
    """
    x = draws.x[:, draws.length % 2 :, cell]
    halves = x.reshape(2 * len(x), -1)
    centred = (halves - halves.mean(axis=1, keepdims=True)).reshape(x.shape)
    whole, within = mcse(np.stack([x, centred], axis=-1))
    return float(whole / within) ** 2 if within else np.inf


def unconverged_cell(draws: PostWarmupDraws) -> str:
    """Why one cell rules out a verdict, or nothing."""
    for cell in np.argsort(-draws.r_hats)[: np.sum(draws.r_hats > CONVERGED)]:
        if draws.r_hats[cell] > _FAR_FROM_CONVERGED or separation(draws, cell) > _APART:
            x, names = draws.x[..., cell], [trace.name for trace in draws.chains]
            parts = x if len(x) > 1 else np.array_split(x[0], 2)
            names = names if len(x) > 1 else ["the first half", "the second half"]
            means = np.array([part.mean() for part in parts])
            low, high = means.argmin(), means.argmax()
            return (
                f"not converged: θ[{cell}] has an R-hat of {draws.r_hats[cell]:.3g}. Its ln θ "
                "has the "
                f"mean {means[low]:.2f} in {names[low]}, and {means[high]:.2f} in {names[high]}. "
                "Run "
                "until each chain has crossed that cell's range several times, or let it move "
                "faster."
            )
    return ""
