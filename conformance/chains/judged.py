"""The part of the chains that is judged, as arrays of one shape, and its error bars."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from arviz_stats.base import array_stats

from poisson64.fixtures import Array

from .traces import ChainError, Trace, Traces

BURN_IN_SHARE = 0.2
FEWEST_DRAWS = 12


@dataclass(frozen=True)
class Estimate:
    """Means of several statistics, along the last axis."""

    mean: Array
    error: Array  # The Monte Carlo standard error.
    sd: Array

    @property
    def ess(self) -> Array:
        return np.where(self.error > 0, (self.sd / (self.error + 1e-300)) ** 2, 1.0)


def estimate(states: Array, block_means: Array | None = None) -> Estimate:
    """From values of shape (chain, draw, statistic), or from their block means if given."""
    series = states if block_means is None else block_means
    spread = series.std(axis=(0, 1), ddof=1)
    # arviz-stats gives a constant series full marks, so it never sees one.
    alive = spread > 1e-12 * (1 + abs(series[0, 0]))
    error = np.zeros(series.shape[2])
    for n in np.flatnonzero(alive):
        error[n] = array_stats.mcse(series[..., n], method="mean")
    return Estimate(series.mean(axis=(0, 1)), error, states.std(axis=(0, 1), ddof=1))


class Judged:
    """Every chain after its burn-in, cut into the same number of blocks."""

    def __init__(self, traces: Traces) -> None:
        self.reading, self.notes = traces.reading, list(traces.notes)
        chains = [trace for trace in traces.chains if trace.rows]
        if not chains:
            raise ChainError("there are no draws to judge")
        longest = max(trace.rows for trace in chains)
        if (self.reading.burn_in or 0) >= longest:
            raise ChainError(
                f"a burn-in of {self.reading.burn_in:,} leaves none of {longest:,} rows"
            )
        self.every_chain = chains
        self.copies: list[tuple[str, str]] = []
        self.chains = self._distinct(self._long_enough(chains))
        spans = [self.span(trace) for trace in self.chains]
        self.draws = max(0, min(span.stop - span.start for span in spans))

        states, means = [], []
        for trace, span in zip(self.chains, spans, strict=True) if self.draws else ():
            cuts = np.linspace(span.start, span.stop, self.draws + 1).astype(int)
            states.append(trace.x[cuts[:-1]])
            sums = np.add.reduceat(trace.sums[: span.stop], cuts[:-1])
            means.append(sums / (trace.stride * np.diff(cuts))[:, None, None])
        self.x = np.array(states)  # (chain, draw, 64)
        self.block_means = np.array(means)  # (chain, draw, 2, 64): of ln θ and of θ.

    def burn_in(self, trace: Trace) -> int:
        if self.reading.burn_in is not None:
            return self.reading.burn_in
        return trace.warm_up or int(BURN_IN_SHARE * trace.rows)

    def span(self, trace: Trace) -> slice:
        return trace.blocks_after(self.burn_in(trace))

    def judged_rows(self, trace: Trace) -> int:
        return max(0, trace.rows - self.burn_in(trace))

    def _long_enough(self, chains: list[Trace]) -> list[Trace]:
        least = max(map(self.judged_rows, chains)) / 4
        if short := [trace.name for trace in chains if self.judged_rows(trace) < least]:
            self.notes.append(
                f"{len(short)} of {len(chains)} chains, such as {short[0]}, are left out for being "
                "under a quarter as long as the longest. Judge them by themselves."
            )
        return [trace for trace in chains if self.judged_rows(trace) >= least]

    def _distinct(self, chains: list[Trace]) -> list[Trace]:
        """Copies would shrink the error bars and add nothing. One may be a prefix of another."""
        stride = max(trace.stride for trace in chains)
        count = min(trace.rows for trace in chains) // stride
        seen: dict[bytes, Trace] = {}
        for n, trace in enumerate(chains):
            states = trace.given[:: stride // trace.stride][count // 2 : count]
            lively = len(states) > 1 and np.ptp(states, axis=0).any()
            first = seen.setdefault(states.tobytes() if lively else str(n).encode(), trace)
            if first is not trace:
                self.copies.append((first.name, trace.name))
        return list(seen.values())

    @cached_property
    def cells(self) -> Estimate:
        """The means of ln θ."""
        return estimate(self.x, self.block_means[:, :, 0])

    @cached_property
    def slow_ess(self) -> float:
        """Effective draws in the twelve slowest cells, in all chains together."""
        return float(np.sort(self.cells.ess)[:12].mean())

    def r_hat(self) -> float:
        # A single chain is compared with itself, half against half.
        x = self.x if len(self.x) > 1 else self.x[0, self.draws % 2 :].reshape(2, -1, 64)
        with np.errstate(all="ignore"):
            return float(np.max([array_stats.rhat(x[..., k]) for k in range(x.shape[2])]))

    def spaced(self, most: int) -> Array:
        """Evenly spaced states of every chain, about `most` in all."""
        each = min(self.draws, max(FEWEST_DRAWS, most // len(self.x)))
        return np.asarray(self.x[:, np.linspace(0, self.draws - 1, each).astype(int)])
