"""The part of the draws that is judged, as arrays of one shape, and its error bars."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from arviz_stats.base import array_stats
from numpy.typing import NDArray

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..harness.budget import CONVERGED
from ..posterior.likelihood import log_likelihood_and_gradient
from .particles import Kinship
from .read_options import ChainError
from .traces import Trace, Traces, one_from_each

BURN_IN_SHARE = 0.2  # Judgement: where neither the user nor the file states one.
FEWEST_DRAWS = 12  # Judgement: fewer give no estimate of an autocorrelation.
SLOW_CELLS = 12  # Judgement: about as many cells have the prior's width, and mix slowest.
_SHORTEST_SHARE = 0.25  # Judgement: of the longest chain. A shorter one would coarsen all others.
_MANY_CHAINS = 32  # Judgement: the scatter of so many means is known to about an eighth.
_CONSTANT = 1e-11  # Judgement: a series with a smaller standard deviation is only rounding.
_SOLVES = 1500  # Judgement: states at which the likelihood is computed. They take a second.


@dataclass(frozen=True)
class Estimate:
    """Means of several statistics, along the last axis."""

    mean: Array
    error: Array  # The Monte Carlo standard error.
    sd: Array

    @property
    def ess(self) -> Array:
        """The effective sample size (sd / error)², and 1 for a constant."""
        return np.divide(self.sd, self.error, out=np.ones_like(self.sd), where=self.error > 0) ** 2

    @property
    def slow_ess(self) -> float:
        """The mean ESS of the SLOW_CELLS slowest statistics."""
        return float(np.sort(self.ess)[:SLOW_CELLS].mean())


@dataclass(frozen=True)
class WeightedSample:
    """Values of shape (chain, draw, statistic), with weights that average 1 in each chain."""

    values: Array
    weights: Array

    @classmethod
    def of(cls, values: Array, weights: Array) -> "WeightedSample":
        return cls(values, weights / (weights.mean(axis=1, keepdims=True) + 1e-300))

    def with_values(self, values: Array) -> "WeightedSample":
        return WeightedSample(values.reshape(*self.weights.shape, -1), self.weights)

    def clipped(self, low: Array, high: Array) -> "WeightedSample":
        return WeightedSample(self.values.clip(low, high), self.weights)

    @cached_property
    def mean(self) -> Array:
        return np.asarray(np.einsum("cd,cds->s", self.weights, self.values) / self.weights.size)

    @property
    def influence(self) -> Array:
        """wᵢ (fᵢ - mean): what each draw adds to the error of a self-normalized mean."""
        return np.asarray(self.weights[..., None] * (self.values - self.mean))

    @property
    def sd(self) -> Array:
        squares = np.sum(self.influence * (self.values - self.mean), axis=(0, 1))
        return np.asarray(np.sqrt(squares / max(1, self.weights.size - 1)))

    def resampled(self) -> Array:
        """Unweighted values in the same order, by systematic resampling."""
        marks = np.arange(self.weights.shape[1]) + 0.5
        picks = [np.searchsorted(np.cumsum(w), marks).clip(max=len(w) - 1) for w in self.weights]
        return np.array([values[at] for values, at in zip(self.values, picks, strict=True)])


def mcse(series: Array) -> Array:
    """The standard errors of the means of series of shape (chain, draw, statistic).

    That is sd / √ESS, with the split-chain ESS of Vehtari, Gelman, Simpson, Carpenter and Bürkner
    (Bayesian Analysis 16, 2021), from arviz-stats.
    """
    # arviz-stats gives a constant series full marks, so it never sees one.
    error = np.zeros(series.shape[2])
    for n in np.flatnonzero(series.std(axis=(0, 1)) > _CONSTANT):
        error[n] = array_stats.mcse(series[..., n], method="mean")
    return error


class PostWarmupDraws:
    """Every chain after its burn-in, in the same number of blocks. Particles are one chain."""

    def __init__(self, traces: Traces) -> None:
        self.traces, self.options, self.kind = traces, traces.options, traces.kind
        self.notes = list(traces.notes)
        chains = [trace for trace in traces.chains if trace.rows]
        if not chains:
            raise ChainError("there are no draws to judge")
        longest = max(trace.rows for trace in chains)
        if (self.options.burn_in or 0) >= longest:
            raise ChainError(
                f"a burn-in of {self.options.burn_in:,} leaves none of {longest:,} rows"
            )
        self.every_chain = chains
        self.copies: list[tuple[str, str]] = []
        self.chains = self._distinct(self._long_enough(chains))
        spans = [self.span(trace) for trace in self.chains]
        self.length = max(0, min(span.stop - span.start for span in spans))
        if self.length:
            parts = [self._blocks(*pair) for pair in zip(self.chains, spans, strict=True)]
            self.x, self.numbers, weights, means, block_weights = map(
                np.array, zip(*parts, strict=True)
            )
            self.states = WeightedSample.of(self.x, weights)  # (chain, draw, 64)
            self.log_means, self.means = (
                WeightedSample.of(means[:, :, n], block_weights) for n in (0, 1)
            )

    def _blocks(self, trace: Trace, span: slice) -> tuple[Array, ...]:
        """Each block's kept state, its row number and weight, and the block's means and weight."""
        cuts = np.linspace(span.start, span.stop, self.length + 1).astype(int)[:-1]
        sums, weight_sums = (
            np.add.reduceat(part[: span.stop], cuts) for part in (trace.sums, trace.weight_sums)
        )
        if not weight_sums.any():
            raise ChainError(f"{trace.name} has no weight left after its burn-in")
        kept = span.start + one_from_each(trace.place[span], cuts - span.start)
        log_weight = trace.log_weight[kept]
        weight = np.exp(log_weight - max(log_weight.max(), -1e300))
        evenly = weight_sums / np.diff(cuts, append=span.stop)
        return (
            trace.x[kept],
            trace.number[kept],
            weight,
            sums / (weight_sums[:, None, None] + 1e-300),
            evenly,
        )

    def stated_burn_in(self, trace: Trace) -> int | None:
        """By the user or the file. After a warm-up that was not saved with the rows, it is 0."""
        if self.options.burn_in is not None or self.kind == "particles":
            return self.options.burn_in or 0
        is_over = trace.rows_before or self.options.warm_up_evaluations
        return trace.warm_up or (0 if is_over else None)

    def burn_in(self, trace: Trace) -> int:
        stated = self.stated_burn_in(trace)
        return int(BURN_IN_SHARE * trace.rows) if stated is None else stated

    def span(self, trace: Trace) -> slice:
        return trace.blocks_after(self.burn_in(trace))

    def rows_after_burn_in(self, trace: Trace) -> int:
        return max(0, trace.rows - self.burn_in(trace))

    def _long_enough(self, chains: list[Trace]) -> list[Trace]:
        least = max(map(self.rows_after_burn_in, chains)) * _SHORTEST_SHARE
        if short := [trace.name for trace in chains if self.rows_after_burn_in(trace) < least]:
            self.notes.append(
                f"{len(short)} of {len(chains)} chains, such as {short[0]}, are left out for being "
                "under a quarter as long as the longest. Judge them by themselves."
            )
        return [trace for trace in chains if self.rows_after_burn_in(trace) >= least]

    def _distinct(self, chains: list[Trace]) -> list[Trace]:
        """Copies would shrink the error bars and add nothing. One may be a prefix of another."""
        stride = max(trace.stride for trace in chains)
        count = min(trace.rows for trace in chains) // stride
        observed: dict[bytes, Trace] = {}
        for n, trace in enumerate(chains):
            cuts = np.arange(0, len(trace.place), stride // trace.stride)
            states = trace.given[one_from_each(trace.place, cuts)][count // 2 : count]
            has_moved = (states != states[:1]).any()
            first = observed.setdefault(states.tobytes() if has_moved else str(n).encode(), trace)
            if first is not trace:
                self.copies.append((first.name, trace.name))
        return list(observed.values())

    def estimate(self, states: WeightedSample, blocks: WeightedSample | None = None) -> Estimate:
        """From a statistic's values at the states, or from its means over blocks if given.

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
            return Estimate(
                series.mean, np.maximum(error, least) * self.design_effect**0.5, states.sd
            )
        if self.are_many_and_short:
            error = series.influence.mean(axis=1).std(axis=0, ddof=1) / len(self.chains) ** 0.5
            return Estimate(series.mean, error, states.sd)
        error = mcse(series.influence)
        if self.kind == "walkers":
            error = np.maximum(error, mcse(series.influence.mean(axis=0, keepdims=True)))
        return Estimate(series.mean, error, states.sd)

    @cached_property
    def are_many_and_short(self) -> bool:
        """As on a GPU: too short for the usual R-hat, but so many that they can be pooled."""
        if self.kind != "chains" or len(self.chains) < _MANY_CHAINS or not self.length:
            return False
        return self.length < FEWEST_DRAWS or bool(self.r_hats.max() > CONVERGED)

    @property
    def own_estimates(self) -> Array | None:
        """Each chain's means of θ as `poisson64 sample` summed them, thinned steps included."""
        own = [trace.running_mean for trace in self.chains if trace.running_mean is not None]
        return np.array(own) if len(own) == len(self.chains) and not self.options.burn_in else None

    @cached_property
    def design_effect(self) -> float:
        return Kinship.among(self.x[0], self.states.weights[0]).design_effect

    @cached_property
    def cells(self) -> Estimate:
        """The means of ln θ."""
        return self.estimate(self.states, self.log_means)

    @property
    def slow_ess(self) -> float:
        """Effective draws in the slowest cells, in all chains together."""
        return self.cells.slow_ess

    @cached_property
    def ess_per_chain(self) -> float:
        """The same in each chain. For an ensemble, in each walker and in their average."""
        if self.kind != "walkers":
            return self.slow_ess / len(self.chains)
        each = self.log_means.influence
        whole = each.mean(axis=0, keepdims=True)
        alone = Estimate(whole[0, 0], mcse(each), self.states.sd).slow_ess / len(self.chains)
        return min(alone, Estimate(whole[0, 0], mcse(whole), whole[0].std(axis=0)).slow_ess)

    @property
    def degrees_of_freedom(self) -> float:
        """Of the error bars: twice the slowest cells' ESS.

        This is our own rule. The variance of an AR(1) series is estimated with about twice as many
        degrees of freedom as its mean has effective draws. Walkers count for three times their
        average at most.
        """
        if self.are_many_and_short:
            return len(self.chains) - 1
        return 2 * min(self.slow_ess, 3 * self.ess_per_chain if self.kind == "walkers" else np.inf)

    @cached_property
    def r_hats(self) -> Array:
        """Each cell's rank-normalized split R-hat, from arviz-stats. A constant has infinity."""
        # A single chain is compared with itself, half against half.
        x = self.x if len(self.x) > 1 else self.x[0, self.length % 2 :].reshape(2, -1, N_THETA)
        with np.errstate(all="ignore"):
            found = [array_stats.rhat(x[..., k]) for k in range(N_THETA)]
        return np.where(np.isnan(found), np.inf, found)

    def thinned(self, most: int = _SOLVES) -> tuple[WeightedSample, NDArray[np.intp]]:
        """About so many states in all, spread over every chain, and their places there."""
        if self.kind == "particles" and self.length > most:  # Evenly in weight.
            marks = (np.arange(most) + 0.5) * self.length / most
            picks = np.searchsorted(np.cumsum(self.states.weights[0]), marks)
            at, counts = np.unique(picks.clip(max=self.length - 1), return_counts=True)
            return WeightedSample.of(self.x[:, at], counts[None].astype(np.float64)), at
        fewest = 1 if self.are_many_and_short else FEWEST_DRAWS
        each = min(self.length, max(fewest, most // len(self.x)))
        at = one_from_each(np.arange(self.length), np.arange(each) * self.length // each)
        return WeightedSample.of(self.x[:, at], self.states.weights[:, at]), at

    @cached_property
    def solved(self) -> tuple[Array, Array, Array]:
        """The thinned states as rows, with their log-likelihoods and the gradients of those."""
        x = self.thinned()[0].values.reshape(-1, N_THETA)
        return x, *log_likelihood_and_gradient(x)
