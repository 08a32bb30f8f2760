"""The numbers behind the picture of a bias."""

from typing import Any

import numpy as np

from poisson64.fixtures import Array
from poisson64.kernel_tests.small.laws import Law

_EXACT_DRAWS = 100_000  # For a smooth picture of the truth.


def marginals(law: Law, states: Array, coordinates: tuple[int, int]) -> list[dict[str, Any]]:
    """Return the states' histogram of each coordinate, and that of exact draws."""
    exact = law.draws(np.random.default_rng(0), _EXACT_DRAWS)
    figures = []
    for k in coordinates:
        low, high = np.quantile(exact[:, k], [0.005, 0.995])
        edges = np.linspace(low - (high - low) / 10, high + (high - low) / 10, 37)
        chains, truth = (np.histogram(x[:, k], edges)[0] / len(x) for x in (states, exact))
        figures.append(
            {
                "shape": law.shape.name,
                "coordinate": k,
                "range": edges[[0, -1]].tolist(),
                "chains": chains.round(5).tolist(),
                "truth": truth.round(5).tolist(),
            }
        )
    return figures
