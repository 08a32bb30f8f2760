"""The sampler as the paper ran it: long chains from all ones."""

from collections.abc import Sequence

import numpy as np

from ..chains.read_options import ChainError, ReadOptions
from ..chains.traces import Traces
from ..harness.budget import LONG_CHAINS, alarm_rate
from ..harness.lab import Lab, once
from .checks import contract
from .checks.long_chains import LongRun
from .observation import Basis, Flaw, Observation, Test
from .runs import run_chains, spending, start_from_ones
from .traits import kind_of

_DOUBTFUL = 0.03  # Chains that agree with a p-value below this grow, while the effort allows it.
_MUCH_LONGER = 3  # Chains that disagree count only if chains so many times as long do so too.
_SLOWEST_RATE = 0.01  # A chain counts as frozen only if it would even at this rate of moves.


@once
def long_run(lab: Lab) -> LongRun | None:
    return _until_decided(lab, "long chains", spending(lab).long_steps)


def longer_run(lab: Lab) -> LongRun | None:
    """Go on after chains that disagreed, with the effort's next lengths or with one beyond them."""
    first = long_run(lab)
    assert first
    lengths = [n for n in spending(lab).long_steps if n >= _MUCH_LONGER * first.n_steps]
    with lab.copies.beyond_the_limit():
        return _until_decided(lab, "longer chains", lengths or [_MUCH_LONGER * first.n_steps])


def _until_decided(lab: Lab, purpose: str, lengths: Sequence[int]) -> LongRun | None:
    """Run chains that are longer each time, until they clearly agree or disagree."""
    rng = lab.rng(purpose)
    run = None
    for n_steps in lengths:
        run = _judged(lab, n_steps, [int(rng.integers(2**31)) for _ in range(LONG_CHAINS)])
        verdict = run.verdict
        if not verdict or verdict.verdict == "disagrees":
            break
        if verdict.verdict == "agrees" and verdict.facts["p_value"] > _DOUBTFUL:
            break
    return run


def _judged(lab: Lab, n_steps: int, seeds: list[int]) -> LongRun:
    from ..chains.judging.excursions import OUTLASTS_AN_EXCURSION
    from ..chains.judging.verdict import judge  # arviz-stats takes a second to import.

    is_adaptive = not kind_of(lab).has(Test.INVARIANCE)
    # An adaptive sampler may be off target for as long as it is learning.
    traces = Traces(ReadOptions(log_theta=True, burn_in=n_steps // 2 if is_adaptive else None))
    starts = np.tile(start_from_ones(lab), (len(seeds), 1))
    for n, path in enumerate(run_chains(lab, "", starts, n_steps, seeds)):
        try:
            traces.start(f"chain {n}").add(path[1:])
            seen = contract.from_ones(path[None], _SLOWEST_RATE)
        except ChainError:
            words = f"a chain ran off to ln θ = {path.flat[abs(path).argmax()]:.3g}."
            seen = Observation(flaw=Flaw(words=words, basis=Basis.CONTRACT))
        if seen.flaw:
            return LongRun(n_steps=n_steps, is_adaptive=is_adaptive, breakdown=seen)
    verdict = judge(traces, alarm_rate("long_chains") / len(spending(lab).long_steps))
    return LongRun(
        n_steps=n_steps,
        is_adaptive=is_adaptive,
        advice=kind_of(lab).advice,
        verdict=verdict,
        may_fill_an_excursion=verdict.draws.slow_ess < OUTLASTS_AN_EXCURSION,
    )
