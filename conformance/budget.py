"""How much a run may spend: evaluations for each effort, and its one false-alarm rate."""

from dataclasses import dataclass

FALSE_ALARM_RATE = 1e-5


@dataclass(frozen=True)
class Effort:
    examples: int  # For each Hypothesis property.
    starts: int  # Short chains in each round of the invariance test.
    steps: int  # In each of those.
    stretches: int  # Chains of STRETCH_STEPS, for faults that take a while to show.
    from_ones: int  # Steps of the chain that starts as the paper's does.
    replays: int  # Single steps in search of a proposal that is wrongly rejected.
    shared_seed: int  # Steps of each of four chains that show each other's rejected proposals.
    long_steps: tuple[int, ...]  # Lengths tried for LONG_CHAINS from all ones, until one decides.
    most_steps: int  # The second round of the invariance test is cut to stay within this.


ROUNDS = 2
STRETCH_STEPS = 1000
LONG_CHAINS = 2
EFFORTS = {
    "quick": Effort(15, 320, 16, 1, 500, 600, 60, (2000, 20_000), 14_000),
    "standard": Effort(60, 1088, 16, 4, 1000, 5000, 150, (2000, 20_000, 200_000, 600_000), 40_000),
    "thorough": Effort(
        400, 5120, 32, 16, 4000, 40_000, 4000, (4000, 40_000, 400_000, 800_000), 410_000
    ),
}

_SHARES = {
    "invariance": 0.5,
    "further_rounds": 0.05,  # Of the invariance test, while its p-value stays suspicious.
    "published_means": 0.05,
    "mirror_means": 0.05,
    "typical_states": 0.05,
    "steps": 0.1,
    "acceptance": 0.05,
    "proposal_sigma": 0.05,
    "long_chains": 0.09,
    "replay": 0.01,  # Its two tests of the uniforms. All else in it is proof.
}


def alarm_rate(check: str) -> float:
    """A check's share of the run's false-alarm rate."""
    return FALSE_ALARM_RATE * _SHARES[check]
