"""95% intervals for scores that are positive, and vary by a factor from one run to the next."""

from collections.abc import Sequence

import numpy as np
from scipy import special

# Measured: benchmarks/thresholds.py. The standard deviation of a score's logarithm between equal
# runs, for the baseline that scatters more. A few runs may scatter less by chance, so no interval
# assumes less.
LEAST_SCATTER = {
    "evaluations_to_low_error": 0.3,
    "squared_bias": 0.25,
    "worst_squared_bias": 0.45,
    "squared_error": 0.8,
}
_OF_A_MEDIAN = 1.25  # Derived: √(π/2), the standard error of a normal median over that of a mean.
_FEWEST_RUNS = 4  # Judgement: fewer say too little about their scatter.


def interval(name: str, value: float, runs: Sequence[float | None]) -> list[float]:
    """value · exp(± 1.25 · reach / √m) for m runs, or exp(± reach) for one.

    The reach is 1.96 LEAST_SCATTER, or Student's t times the runs' own scatter if that is more.
    """
    logs, reach = np.log([run for run in runs if run]), 1.96 * LEAST_SCATTER[name]
    if len(logs) >= _FEWEST_RUNS:
        reach = max(reach, special.stdtrit(len(logs) - 1, 0.975) * logs.std(ddof=1))
    factor = float(np.exp(reach * min(1, _OF_A_MEDIAN / np.sqrt(len(runs)))))
    return [value / factor, value * factor]
