"""The kinds of sampler: which checks each gets, what they may spend, and what explains a failure.

`plan.py` has the checks by these names, and `diagnosis.py` the diagnosers.
"""

from dataclasses import dataclass
from typing import Literal

_FIRST = "seeds", "layout"
_EXACT = "balance", "memory"
_FROM_THE_POSTERIOR = "reach", "invariance", "typical-states", "published-means", "mirror-means"
_OF_THE_PAPERS = "rejections", "steps", "acceptance", "proposal-sigma"
_ANY = "exact tests", "basic faults", "drift"


@dataclass(frozen=True, kw_only=True)
class Kind:
    gates: tuple[str, ...] = _FIRST  # Cheap checks. A gross failure of one skips all later checks.
    others: tuple[str, ...] = ("moves", *_FROM_THE_POSTERIOR, "from-ones")
    long_chains: Literal["always", "thorough", "never"] = "thorough"
    exact_share: float = 1.0  # Of an effort's steps for the test of balance.
    steps_if_exact: int | None = None  # All that `quick` asks once both exact tests have applied.
    # What is independent on a small target: whole chains, walkers at one time, or nothing.
    units: Literal["chains", "walkers", "batches"] = "chains"
    diagnosers: tuple[str, ...] = _ANY  # The first that finds something explains a failure.
    accepts_or_stays: bool = False  # It must reject at times, and then repeat its state.
    advice: str  # Where to look, if it does not keep the posterior and no cause was found.
    left_out: str = ""

    def has(self, check: str) -> bool:
        return check in (*self.gates, *self.others)


KINDS = {
    "paper_mh": Kind(
        gates=(*_FIRST, "first-steps", "replay", *_EXACT),
        others=("moves", *_FROM_THE_POSTERIOR, *_OF_THE_PAPERS, "from-ones"),
        exact_share=0.25,  # Judgement: a walk's moves are cheap to measure.
        accepts_or_stays=True,
        advice="check that the proposal is θ·exp(σξ) with standard normal ξ, never redrawn or "
        "clipped, and that the stored density is the current state's. A sampler other than the "
        "paper's must declare its kind as `sampler` in INFO.",
    ),
    "metropolis": Kind(
        gates=(*_FIRST, *_EXACT),
        steps_if_exact=4000,  # Judgement: a few seconds for most ports.
        accepts_or_stays=True,
        advice="check that the log acceptance ratio has the proposal's density both ways, and that "
        "each step starts from the density and gradient of the current state.",
    ),
    "markov": Kind(
        advice="the suite cannot see inside this sampler. If it has more state than θ, as parallel "
        'tempering has, it cannot start in equilibrium: declare sampler = "adaptive".',
    ),
    "ensemble": Kind(
        long_chains="never",
        units="walkers",
        advice="check the move's own factor, which is z to the power dim - 1 for the stretch move, "
        "and that no walker moves at the same time as one that it is moved by.",
        left_out="long runs of the ensemble: save one, and judge it with `poisson64 chains`.",
    ),
    "adaptive": Kind(
        others=("moves", "from-ones"),
        long_chains="always",
        units="batches",
        diagnosers=("stalls",),
        advice="see that the adaptation ends or fades. If the bias stays with it switched off, the "
        "fault is in the kernel.",
        left_out="invariance over short chains: an adaptive sampler does not promise it.",
    ),
}
