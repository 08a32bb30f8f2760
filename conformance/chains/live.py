"""Judges and scores the draws of a sampler that the suite ran itself, for `poisson64 score`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain as chained
from pathlib import Path
from typing import Any

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from .api import Judgement
from .read_options import ChainError, ReadOptions
from .reporting.assemble import Request, chains_record, replicates_record
from .traces import Rows, Traces


@dataclass(frozen=True, kw_only=True)
class LiveChain:
    """One finished chain or ensemble. Its arrays may be memory maps."""

    x: Array  # ln θ, of shape (rows, 64) or (rows, walkers, 64).
    cost: Array  # (rows,): all that had been spent when each row was reached, warm-up included.
    warm_up_cost: float = 0.0  # The part of that which `warm_up` took.
    thin: int = 1  # A row stands for so many steps.


def judge_live(
    chains: Iterable[LiveChain],
    *,
    count: int,
    budget: float,
    name: str,
    sampler: str,
    command: Sequence[str],
    facts: Mapping[str, Any],
    run: Mapping[str, Any],
    inputs: Sequence[Path] = (),
) -> Judgement:
    """Judge and score `count` chains, each of which had this `budget`. They are read one by one.

    Chains are judged together. Ensembles are judged one by one, as replicates are. The first fifth
    of the rows is dropped, since a warm-up need not have reached the posterior.

    `sampler` is the kind, such as "unadjusted". `facts` and `run` join those of the record, which
    has `budget`, `warm_up_cost` and `cost_is_counted` already. `inputs` are the sampler's files:
    the record has their hashes, and `Judgement.save` leaves them alone.

    A ChainError says why the draws cannot be judged.
    """

    def traces_of(some: Iterable[tuple[str, LiveChain]]) -> Traces:
        traces = Traces(options)
        traces.budget, traces.files = budget, [*inputs]
        for title, chain in some:
            _add(traces, title, chain)
        return traces

    options = ReadOptions(log_theta=True, unadjusted=sampler == "unadjusted")
    request = Request(
        source=name,
        command=command,
        options=options,
        subject={"sampler": sampler},
        facts=facts,
        run=run,
    )
    named = _named(chains)
    if (first := next(named, None)) is None:
        raise ChainError("there are no draws to judge")
    named = chained([first], named)
    if first[1].x.ndim == 3 and count > 1:
        record = replicates_record(request, ((pair[0], traces_of([pair])) for pair in named), count)
    else:
        record = chains_record(request, traces_of(named))
    return Judgement.of(record, inputs)


def _named(chains: Iterable[LiveChain]) -> Iterator[tuple[str, LiveChain]]:
    for n, chain in enumerate(chains, 1):
        yield f"{'ensemble' if chain.x.ndim == 3 else 'chain'} {n}", chain


def _add(traces: Traces, title: str, chain: LiveChain) -> None:
    rows = len(chain.x)
    if not rows:
        raise ChainError(f"{title} has no draw within its budget. Raise --budget")
    if chain.x.shape[-1] != N_THETA or np.shape(chain.cost) != (rows,):
        raise ChainError(f"{title} has draws of shape {chain.x.shape}, and {len(chain.cost)} costs")
    walkers = chain.x.reshape(rows, -1, N_THETA)
    share = 1 / walkers.shape[1]
    cost = share * np.diff(chain.cost, prepend=chain.warm_up_cost)
    if chain.x.ndim == 3:
        traces.kind = "walkers"
    for k in range(walkers.shape[1]):
        trace = traces.start(f"walker {k + 1} of {title}" if chain.x.ndim == 3 else title)
        trace.thin, trace.cost_before = chain.thin, share * chain.warm_up_cost
        try:
            trace.add(Rows(walkers[:, k], cost=cost))
        except ChainError:
            raise ChainError(f"{trace.name} has diverged: its ln θ is huge or not finite") from None
