"""The kinds of sampler: which tests each gets, what they may spend, and what explains a failure."""

from dataclasses import dataclass
from typing import Literal

from poisson64.kernel_tests.small.runner import Units

from .observation import Test

_FIRST = Test.SEEDS, Test.LAYOUT
_EXACT = Test.BALANCE, Test.MEMORY
_FROM_THE_POSTERIOR = (
    Test.REACH,
    Test.INVARIANCE,
    Test.TYPICAL_STATES,
    Test.PUBLISHED_MEANS,
    Test.MIRROR_MEANS,
)
_OF_THE_PAPERS = Test.REJECTIONS, Test.STEPS, Test.ACCEPTANCE, Test.PROPOSAL_SIGMA


@dataclass(frozen=True, kw_only=True)
class Kind:
    # Cheap tests, in their order. A gross failure of one skips all later tests.
    gates: tuple[Test, ...] = _FIRST
    on_small_targets: Test = Test.SMALL_TARGETS  # It follows those, and is a gate too.
    # The tests that follow that one.
    others: tuple[Test, ...] = (Test.MOVES, *_FROM_THE_POSTERIOR, Test.FROM_ONES)
    long_chains: Literal["always", "thorough", "never"] = "thorough"  # At which efforts they run.
    exact_share: float = 1.0  # Of an effort's steps for the test of balance.
    steps_if_exact: int | None = None  # All that `quick` asks once both exact tests have passed.
    units: Units = "chains"  # What is independent on a small target.
    # Names in `diagnosis.DIAGNOSERS`. The first that finds something explains a failure.
    diagnosers: tuple[str, ...] = ("exact tests", "basic faults", "drift")
    is_markov: bool = True  # Whether a step depends on the state alone.
    accepts_or_stays: bool = False  # It must reject at times, and then repeat its state.
    advice: str  # Where to look, if it does not keep the posterior and no cause was found.
    left_out: str = ""  # What the summary lists as not checked.

    def has(self, test: str) -> bool:
        return test in (*self.gates, *self.others)


KINDS = {
    "paper_mh": Kind(
        gates=(*_FIRST, Test.FIRST_STEPS, Test.REPLAY, *_EXACT),
        others=(Test.MOVES, *_FROM_THE_POSTERIOR, *_OF_THE_PAPERS, Test.FROM_ONES),
        exact_share=0.25,  # A walk's moves are cheap to measure.
        accepts_or_stays=True,
        advice="check that the proposal is θ·exp(σξ) with standard normal ξ, never redrawn or "
        "clipped, and that the stored density is the current state's. A sampler other than the "
        "paper's must declare its kind as `sampler` in INFO.",
    ),
    "metropolis": Kind(
        gates=(*_FIRST, *_EXACT),
        steps_if_exact=4000,  # That is a few seconds for most ports.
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
        others=(Test.MOVES, Test.FROM_ONES),
        long_chains="always",
        units="batches",
        is_markov=False,
        diagnosers=("stalls",),
        advice="see that the adaptation ends or fades. If the bias stays with it switched off, the "
        "fault is in the kernel.",
        left_out="invariance over short chains: an adaptive sampler does not promise it.",
    ),
    "unadjusted": Kind(
        gates=(Test.OWN_STEP, *_FIRST),
        on_small_targets=Test.STEP_SIZE,
        others=(Test.MOVES,),
        long_chains="never",
        diagnosers=(),
        advice="compare its drift and its noise with the method's formulas.",
        left_out="how large its bias is in long runs on the benchmark: `poisson64 score` shows it.",
    ),
}
