"""How much a run may spend: evaluations for each effort, and its one false-alarm rate."""

from dataclasses import dataclass

FALSE_ALARM_RATE = 1e-5  # Judgement: a gate that runs 30 times a day then errs once in nine years.
SUSPICIOUS = 1e-3  # Judgement: no sampler passes, and no draws agree, with a p-value below this.
# Cited: the largest R-hat of Gelman and others, Bayesian Data Analysis, section 11.5.
CONVERGED = 1.1


@dataclass(frozen=True, kw_only=True)
class Effort:
    examples: int  # For each Hypothesis property.
    starts: int  # Short chains in each round of the invariance test.
    steps: int  # In each of those.
    medium_chains: int  # For faults that take a while to show.
    medium_steps: int = 1000  # In each of those.
    from_ones: int  # Steps of the chain that starts as the paper's does.
    replays: int  # Single steps in search of a proposal that is wrongly rejected.
    shared_seed: int  # Steps of each of four chains that show each other's rejected proposals.
    balance_steps: int  # For the moves of a Metropolis sampler that are measured both ways.
    memory_steps: int  # Of the call that is held against its single steps.
    long_steps: tuple[int, ...]  # Lengths tried for LONG_CHAINS from all ones, until one decides.
    most_steps: int  # The second round of the invariance test is cut to stay within this.
    most_solves: int  # On the benchmark, where `sample_from` lets us count them.
    small_steps: int  # On the small targets.


# Judgement: of the invariance test. Checks that reuse its chains divide their share by it.
ROUNDS = 2
LONG_CHAINS = 2  # Derived: the fewest that can be compared with each other.
EFFORTS = {
    "quick": Effort(
        examples=15,
        starts=320,
        steps=16,
        medium_chains=1,
        from_ones=500,
        replays=600,
        shared_seed=60,
        balance_steps=1800,
        memory_steps=40,
        long_steps=(2000, 20_000),
        most_steps=14_000,
        most_solves=99_000,
        small_steps=40_000,
    ),
    "standard": Effort(
        examples=60,
        starts=1088,
        steps=16,
        medium_chains=4,
        from_ones=1000,
        replays=5000,
        shared_seed=150,
        balance_steps=6000,
        memory_steps=100,
        long_steps=(2000, 20_000, 200_000, 600_000),
        most_steps=40_000,
        most_solves=1_000_000,
        small_steps=200_000,
    ),
    "thorough": Effort(
        examples=400,
        starts=5120,
        steps=32,
        medium_chains=16,
        from_ones=4000,
        replays=40_000,
        shared_seed=4000,
        balance_steps=40_000,
        memory_steps=100,
        long_steps=(4000, 40_000, 400_000, 800_000),
        most_steps=410_000,
        most_solves=10_000_000,
        small_steps=2_000_000,
    ),
}

# Judgement: each test's share of the false alarms of a run. Most faults show in the first.
SHARES = {
    "invariance": 0.35,
    "small_targets": 0.15,
    "further_rounds": 0.05,  # Of the invariance test, while its p-value stays suspicious.
    "published_means": 0.05,
    "mirror_means": 0.05,
    "typical_states": 0.05,
    "steps": 0.08,
    "acceptance": 0.05,
    "proposal_sigma": 0.05,
    "long_chains": 0.06,
    "replay": 0.01,  # Its two tests of the uniforms. All else in it is exact.
    "first_steps": 0.001,
    "reach": 0.009,
    # `layout`, `moves`, `from-ones` and `rejections`. Their thresholds each give far less, under
    # the assumptions that they state.
    "gross_faults": 0.04,
}
# The same for saved draws, by the name of the check.
SHARES_OF_DRAWS = {
    "outliers": 0.05,
    "totals": 0.15,
    "likelihood": 0.1,
    "scores": 0.2,
    "steepness": 0.1,
    "log-means": 0.15,
    "spreads": 0.1,
    "mirror-pairs": 0.1,
    "published-means": 0.05,
}


def alarm_rate(check: str) -> float:
    """A check's share of the run's false-alarm rate."""
    return FALSE_ALARM_RATE * SHARES[check]
