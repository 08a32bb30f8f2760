"""The draws that are judged, as arrays of one shape, and the error bars that suit their kind."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from arviz_stats.base import array_stats
from numpy.typing import NDArray

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ...harness.budget import CONVERGED
from ...posterior.likelihood import log_likelihood_and_gradient
from ..kinship import Kinship
from ..read_options import ChainError
from ..traces import LOG_THETA, THETA, Trace, Traces, one_from_each
from . import selection
from .error_bars import Means, WeightedSample, mcse

# A chain with fewer draws gives no estimate of its autocorrelation, and so no error bar.
FEWEST_DRAWS = 12
# So many short chains may be pooled. The scatter of their means is then known to about an eighth.
_MANY_CHAINS = 32
# The likelihood is computed at so many states, in about a second. More would sharpen its tests.
_SOLVES = 1500
# Walkers count for at most so many times the ESS of their average, in the degrees of freedom.
_WALKERS_OVER_AVERAGE = 3


@dataclass(frozen=True, kw_only=True)
class _Blocks:
    """One chain after its burn-in. Each field has an entry for each block."""

    x: Array  # ln θ in the row that is kept of the block.
    row_numbers: Array  # Where that row stands in its file.
    weights: Array  # The weight of that row.
    means: Array  # (block, moment, cell): weighted means over all rows of the block.
    block_weights: Array  # The weight of all those rows.


@dataclass(frozen=True, kw_only=True)
class Solved:
    """The states at which the model was solved. Each field has an entry for each state."""

    x: Array
    log_likelihood: Array
    gradient: Array  # Of the log-likelihood, by ln θ.


class PostWarmupDraws:
    """Every chain after its burn-in, in the same number of blocks. Particles are one chain."""

    def __init__(self, traces: Traces) -> None:
        self.traces = traces
        self.options = traces.options
        self.kind = traces.kind
        selected = selection.select(traces)
        self.every_chain = selected.every_chain
        self.chains = selected.chains
        self.copies = selected.copies
        self.notes = [*traces.notes, *selected.notes]
        spans = [self.span(trace) for trace in self.chains]
        self.length = max(0, min(span.stop - span.start for span in spans))  # Blocks in a chain.
        if not self.length:
            return
        blocks = [self._blocks(trace) for trace in self.chains]
        means = np.array([chain.means for chain in blocks])
        block_weights = np.array([chain.block_weights for chain in blocks])
        self.x = np.array([chain.x for chain in blocks])  # (chain, block, cell)
        self.row_numbers = np.array([chain.row_numbers for chain in blocks])
        self.states = WeightedSample.of(self.x, np.array([chain.weights for chain in blocks]))
        # The blocks' means of ln θ and of θ, in which every row counts.
        self.log_means = WeightedSample.of(means[:, :, LOG_THETA], block_weights)
        self.means = WeightedSample.of(means[:, :, THETA], block_weights)

    def _blocks(self, trace: Trace) -> _Blocks:
        span = self.span(trace)
        cuts = np.linspace(span.start, span.stop, self.length + 1).astype(int)[:-1]
        sums = np.add.reduceat(trace.sums[: span.stop], cuts)
        weight_sums = np.add.reduceat(trace.weight_sums[: span.stop], cuts)
        if not weight_sums.any():
            raise ChainError(f"{trace.name} has no weight left after its burn-in")
        kept = span.start + one_from_each(trace.place[span], cuts - span.start)
        log_weight = trace.log_weight[kept]
        return _Blocks(
            x=trace.x[kept],
            row_numbers=trace.number[kept],
            weights=np.exp(log_weight - max(log_weight.max(), -1e300)),
            means=sums / (weight_sums[:, None, None] + 1e-300),
            block_weights=weight_sums / np.diff(cuts, append=span.stop),
        )

    def stated_burn_in(self, trace: Trace) -> int | None:
        return selection.stated_burn_in(self.traces, trace)

    def burn_in(self, trace: Trace) -> int:
        return selection.burn_in(self.traces, trace)

    def rows_after_burn_in(self, trace: Trace) -> int:
        return selection.rows_after_burn_in(self.traces, trace)

    def span(self, trace: Trace) -> slice:
        """Return which of a chain's own blocks follow its burn-in."""
        return trace.blocks_after(self.burn_in(trace))

    def means_of(self, states: WeightedSample, blocks: WeightedSample | None = None) -> Means:
        """Return the means of statistics, from their values at the states or over the blocks.

        For chains, the error is the `mcse` of the influences. Walkers are not independent, but
        their average is one series, so theirs is the larger of the two. For n particles it is √(D Σ
        influence²) / n, with the design effect D. For many short chains it comes from the scatter
        of their means, which are independent however slowly each chain mixes.
        """
        series = blocks or states
        if self.kind == "particles":
            error = np.linalg.norm(series.influence[0], axis=0) / series.weights.size
            # The influences understate the error if the heaviest particles lie near the mean.
            least = states.sd * np.linalg.norm(series.weights) / series.weights.size
            error = np.maximum(error, least) * self.design_effect**0.5
        elif self.are_many_and_short:
            error = series.influence.mean(axis=1).std(axis=0, ddof=1) / len(self.chains) ** 0.5
        elif self.kind == "walkers":
            average = series.influence.mean(axis=0, keepdims=True)
            error = np.maximum(mcse(series.influence), mcse(average))
        else:
            error = mcse(series.influence)
        return Means(mean=series.mean, error=error, sd=states.sd)

    @cached_property
    def are_many_and_short(self) -> bool:
        """Chains from a GPU are too short for the usual R-hat, but so many that they can pool."""
        if self.kind != "chains" or len(self.chains) < _MANY_CHAINS or not self.length:
            return False
        return self.length < FEWEST_DRAWS or bool(self.r_hats.max() > CONVERGED)

    @property
    def own_estimates(self) -> Array | None:
        """These are each chain's means of θ as `poisson64 sample` summed them, over every step."""
        own = [trace.running_mean for trace in self.chains if trace.running_mean is not None]
        if len(own) < len(self.chains) or self.options.burn_in:
            return None
        return np.array(own)

    @cached_property
    def design_effect(self) -> float:
        return Kinship.among(self.x[0], self.states.weights[0]).design_effect

    @cached_property
    def cells(self) -> Means:
        """These are the means of ln θ."""
        return self.means_of(self.states, self.log_means)

    @property
    def slow_ess(self) -> float:
        """The slowest cells have so many effective draws, in all chains together."""
        return self.cells.slow_ess

    @cached_property
    def ess_per_chain(self) -> float:
        """The slowest cells have this ESS in a chain, or in the worse of walker and average."""
        if self.kind != "walkers":
            return self.slow_ess / len(self.chains)
        each = self.log_means.influence
        average = each.mean(axis=0, keepdims=True)
        mean = self.log_means.mean
        as_independent = Means(mean=mean, error=mcse(each), sd=self.states.sd)
        of_average = Means(mean=mean, error=mcse(average), sd=average[0].std(axis=0))
        return min(as_independent.slow_ess / len(self.chains), of_average.slow_ess)

    @property
    def degrees_of_freedom(self) -> float:
        """The error bars have twice as many degrees of freedom as the slowest cells have ESS.

        This is our own rule. The variance of an AR(1) series is estimated with about twice as many
        degrees of freedom as its mean has effective draws.
        """
        if self.are_many_and_short:
            return len(self.chains) - 1
        if self.kind == "walkers":
            return 2 * min(self.slow_ess, _WALKERS_OVER_AVERAGE * self.ess_per_chain)
        return 2 * self.slow_ess

    @cached_property
    def r_hats(self) -> Array:
        """Each cell has a rank-normalized split R-hat, from arviz-stats, or else infinity."""
        x = self.x
        if len(x) == 1:  # A single chain is compared with itself, half against half.
            x = x[0, self.length % 2 :].reshape(2, -1, N_THETA)
        with np.errstate(all="ignore"):
            found = [array_stats.rhat(x[..., k]) for k in range(N_THETA)]
        return np.where(np.isnan(found), np.inf, found)

    def thinned(self, most: int = _SOLVES) -> tuple[WeightedSample, NDArray[np.intp]]:
        """Return about so many states in all, spread over every chain, and their blocks there."""
        if self.kind == "particles" and self.length > most:  # They are spread evenly in weight.
            marks = (np.arange(most) + 0.5) * self.length / most
            picks = np.searchsorted(np.cumsum(self.states.weights[0]), marks)
            at, counts = np.unique(picks.clip(max=self.length - 1), return_counts=True)
            return WeightedSample.of(self.x[:, at], counts[None].astype(np.float64)), at
        fewest = 1 if self.are_many_and_short else FEWEST_DRAWS
        each = min(self.length, max(fewest, most // len(self.x)))
        at = one_from_each(np.arange(self.length), np.arange(each) * self.length // each)
        return WeightedSample.of(self.x[:, at], self.states.weights[:, at]), at

    @cached_property
    def solved(self) -> Solved:
        """The model is solved once, at the thinned states."""
        states, _ = self.thinned()
        x = states.values.reshape(-1, N_THETA)
        log_likelihood, gradient = log_likelihood_and_gradient(x)
        return Solved(x=x, log_likelihood=log_likelihood, gradient=gradient)
