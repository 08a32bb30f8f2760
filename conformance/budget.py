"""How much a run may spend: evaluations for each effort, and its one false-alarm rate."""

from dataclasses import dataclass

FALSE_ALARM_RATE = 1e-5


@dataclass(frozen=True)
class Effort:
    examples: int  # For each Hypothesis property.
    starts: int  # Short chains in each round of the invariance test.
    steps: int  # In each of those.
    stretches: int  # Chains of STRETCH_STEPS, for faults that take a while to show.
    long_steps: tuple[int, ...]  # Lengths tried for LONG_CHAINS from all ones, until one decides.


ROUNDS = 2
STRETCH_STEPS = 1000
LONG_CHAINS = 2
EFFORTS = {
    "quick": Effort(examples=15, starts=320, steps=16, stretches=1, long_steps=(2000, 20_000)),
    "standard": Effort(
        examples=60, starts=1088, steps=16, stretches=4, long_steps=(2000, 20_000, 200_000, 600_000)
    ),
    "thorough": Effort(
        examples=400,
        starts=5120,
        steps=32,
        stretches=16,
        long_steps=(4000, 40_000, 400_000, 800_000),
    ),
}

_SHARES = {
    "invariance": 0.5,
    "published_means": 0.05,
    "mirror_means": 0.05,
    "typical_states": 0.05,
    "steps": 0.1,
    "acceptance": 0.05,
    "proposal_sigma": 0.05,
    "long_chains": 0.15,
}


def alarm_rate(check: str) -> float:
    """A check's share of the run's false-alarm rate."""
    return FALSE_ALARM_RATE * _SHARES[check]
