"""A loop of one second for the author of a sampler: a small target, and the bias on it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from poisson64.adapters import PortError
from poisson64.adapters.answers import checked_numbers
from poisson64.adapters.on_targets import listed
from poisson64.fixtures import Array
from poisson64.kernel_tests.small.bias import Biases, measure
from poisson64.kernel_tests.small.laws import Law
from poisson64.kernel_tests.small.runner import CHAIN_STEPS, Reply, Runner
from poisson64.reference_impl.small_targets import SHAPES, SmallTarget

from .harness.budget import SUSPICIOUS
from .reports.marginals import outlined
from .reports.pages import template
from .sampler.checks.marginals import marginals

_LISTED = 14  # All the statistics of a pair of coordinates. Of more, the largest are printed.


def small_target(
    name: str, scale: float = 1.0, dim: int = 2, backend: str = "numpy"
) -> SmallTarget:
    """Return one of the suite's small targets. Its `draws(n, seed)` are exact."""
    if name not in SHAPES:
        raise ValueError(f"name must be one of {', '.join(map(repr, SHAPES))}, not {name!r}")
    if not 0 < scale < np.inf:
        raise ValueError(f"scale must be a positive number, not {scale!r}")
    return SmallTarget(name, scale, _whole("dim", dim, least=2), backend=backend)


def _whole(name: str, value: Any, least: int) -> int:
    if not (isinstance(value, int | float | np.integer) and value >= least and value % 1 == 0):
        raise ValueError(f"{name} must be a whole number from {least} up, not {value!r}")
    return int(value)


class MeasuredBias:
    """`bias`, `error` and `z` are dicts by statistic. A bias is in standard deviations."""

    def __init__(self, found: Biases) -> None:
        self._found, names = found, found.statistics.names
        self.bias: dict[str, float] = dict(zip(names, found.size.tolist(), strict=True))
        self.error: dict[str, float] = dict(zip(names, found.error.tolist(), strict=True))
        self.z: dict[str, float] = dict(zip(names, found.z.tolist(), strict=True))
        self.worst = names[found.worst]  # The statistic with the largest |z|.
        self.outside = found.outside  # The share of the states at which the density is zero.
        self.is_biased = found.shows(SUSPICIOUS)  # True of a right sampler once in 1,000 times.

    def _heading(self) -> str:
        found = self._found
        where = f"on {found.law.shape.name!r}, in {found.steps:,} steps"
        if self.outside:
            return f"BIASED {where}: {self.outside:.2%} of the states have the density 0."
        if self.is_biased:
            size, error = self.bias[self.worst], self.error[self.worst]
            return f"BIASED {where}: {self.worst} is off by {size:+.3f} ± {error:.3f}."
        return f"No bias shows {where}."

    def _rows(self) -> list[list[str]]:
        largest = sorted(self.z, key=lambda name: -abs(self.z[name]))[:_LISTED]
        return [
            [name, f"{self.bias[name]:+.3f} ± {self.error[name]:.3f}", f"{self.z[name]:+.1f}"]
            for name in largest
        ]

    def _footing(self) -> str:
        return (
            "A bias is in standard deviations of its statistic. Chance keeps |z| below "
            f"{self._found.limit(SUSPICIOUS):.1f}. {self._found.moved:.0%} of the steps moved."
        )

    def __repr__(self) -> str:
        rows = [["Statistic", "Bias", "z"], *self._rows()]
        width = max(len(row[0]) for row in rows)
        table = [f"{name:<{width}}  {bias:>14}  {z:>6}" for name, bias, z in rows]
        return "\n".join([self._heading(), *table, self._footing()])

    def _repr_html_(self) -> str:
        found = self._found
        figures = marginals(found.law, found.states, found.statistics.coordinates(found.worst))
        return template("bias.html").render(
            heading=self._heading(),
            rows=self._rows(),
            footing=self._footing(),
            marginals=map(outlined, figures),
        )


def measure_bias(
    sample_from: Callable[..., Any],
    target: SmallTarget,
    *,
    steps: int = 12_000,
    n_steps: int = CHAIN_STEPS,
    burn_in: int = 0,
    walkers: int | None = None,
    single_steps: bool = False,
    seed: int = 0,
    **settings: Any,
) -> MeasuredBias:
    """Run about so many `steps`, in chains of `n_steps` from exact draws, and measure their bias.

    The first `burn_in` states of a chain are not judged. With `single_steps`, a chain is made of
    calls of one step. Any other keyword goes to `sample_from`, and any error of that comes through.
    """
    if not isinstance(target, SmallTarget):
        raise ValueError("the target must come from small_target, since it needs exact draws")
    steps, n_steps = _whole("steps", steps, 1), _whole("n_steps", n_steps, 1)
    if _whole("burn_in", burn_in, 0) >= n_steps:
        raise ValueError(f"a burn_in of {burn_in} leaves nothing of {n_steps} steps")

    def chain(x: Array, n_steps: int, seed: int) -> Array:
        try:
            answer = listed(sample_from(target, x.copy(), n_steps, seed, **settings), n_steps)
            return checked_numbers("sample", answer, (n_steps, *x.shape))
        except PortError as error:
            raise ValueError(str(error).replace("sample ", "sample_from ", 1)) from None

    def run_chains(law: Law, starts: Array, n_steps: int, seeds: list[int], _: float) -> Reply:
        chains = np.array([chain(x, n_steps, s) for x, s in zip(starts, seeds, strict=True)])
        return Reply(chains=chains, steps=chains.size // law.dim)

    size = None if walkers is None else _whole("walkers", walkers, 2)
    runner = Runner(run_chains, np.random.default_rng(seed), walkers=size)
    law = target._law
    return MeasuredBias(
        measure(runner, law, steps, n_steps, burn_in=int(burn_in), in_single_steps=single_steps)
    )
