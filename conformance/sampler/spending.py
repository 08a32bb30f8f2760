"""How many steps each experiment on the benchmark may take."""

from dataclasses import dataclass, replace

from ..harness.budget import LONG_CHAINS
from ..harness.lab import Lab, bank_draws, once
from .observation import Test
from .traits import has_long_chains, kind_of, takes_lists, walkers

SEEDS = 4  # Those whose chains from one start are compared.
_SEED_STEPS = 16, 80  # The length of those chains, and their second try if one does not move.
_SEED_STEPS_OF_AN_ENSEMBLE = (3,)  # Among many walkers, one soon moves.
_SHORTEST_OF_AN_ENSEMBLE = 10  # Its walkers share the steps of one chain, but each gets so many.
# The shares of an effort's solves for the exact tests and for the statistical ones. The rest is for
# steps that cost more than the first few did.
_EXACT_SHARE = 0.5
_STATISTICAL_SHARE = 0.35  # It grows for a kind without exact tests.
_TRIAL_STEPS = 3  # These first few show what a step costs.
_SMALL_CHECKS = 400  # The steps of `input-intact`, of `seeds`, and from displaced starts.
_MEMORY_STEPS = 1000  # What the test of memory adds to that of balance.
REPLAY_FIRST = 900  # About as many steps as replay takes before its long search.
# After the exact tests have passed, chains of these sizes still show a bound or a frozen cell.
_BRIEF_STARTS = 40  # The fewest short chains.
_BRIEF_STEPS = 10  # Of each short chain.
_BRIEF_MEDIUM_STEPS = 150  # Of the chain from the most extreme draw.
_BRIEF_FROM_ONES = 100  # Of the chain from all ones.


@dataclass(frozen=True, kw_only=True)
class Spending:
    seed_steps: tuple[int, ...]  # The lengths of the seeds' chains, tried in turn.
    starts: int  # Of the short chains, in each round.
    steps: int  # Of each short chain.
    medium_chains: int
    medium_steps: int  # Of each of those.
    from_ones: int  # The steps of the chain from all ones.
    long_steps: tuple[int, ...]  # The lengths of the long chains, tried in turn.
    is_cut: bool = False  # The sampler's steps take so many solves that there are fewer of them.

    def by_experiment(self) -> dict[str, int]:
        return {
            "seeds": SEEDS * sum(self.seed_steps),
            "short chains": self.starts * self.steps,
            "medium chains": self.medium_chains * self.medium_steps,
            "from ones": self.from_ones,
        }

    @property
    def total(self) -> int:
        """The steps of the statistical checks, with one round of the short chains."""
        return sum(self.by_experiment().values()) + _SMALL_CHECKS


def round_to_ensembles(lab: Lab, count: int) -> int:
    """Return about so many chains as fill whole ensembles."""
    return max(1, count // walkers(lab)) * walkers(lab)


def as_planned(lab: Lab) -> Spending:
    """Return the spending before anything is known of the port."""
    effort, size = lab.effort, walkers(lab)
    spending = Spending(
        seed_steps=_SEED_STEPS,
        starts=round_to_ensembles(lab, effort.starts) if kind_of(lab).has(Test.INVARIANCE) else 0,
        steps=effort.steps,
        medium_chains=round_to_ensembles(lab, effort.medium_chains),
        medium_steps=effort.medium_steps,
        from_ones=effort.from_ones,
        long_steps=effort.long_steps if has_long_chains(lab) else (),
    )
    if size == 1:
        return spending
    together = effort.medium_steps * effort.medium_chains
    return replace(
        spending,
        seed_steps=_SEED_STEPS_OF_AN_ENSEMBLE,
        medium_steps=max(_SHORTEST_OF_AN_ENSEMBLE, together // size),
        from_ones=max(_SHORTEST_OF_AN_ENSEMBLE, effort.from_ones // size),
    )


def briefly(lab: Lab, spent: int) -> Spending:
    """Return the spending after exact tests that took `spent` steps. Only `quick` is cut short."""
    spending, most = as_planned(lab), kind_of(lab).steps_if_exact
    if lab.options.effort != "quick" or not most:
        return spending
    spending = replace(
        spending,
        starts=0,
        steps=_BRIEF_STEPS,
        medium_steps=_BRIEF_MEDIUM_STEPS,
        from_ones=_BRIEF_FROM_ONES,
    )
    left = most - spent - spending.total
    return replace(spending, starts=max(_BRIEF_STARTS, left // _BRIEF_STEPS))


def steps_for_exact_tests(lab: Lab) -> int:
    return int(kind_of(lab).exact_share * lab.effort.balance_steps) + _MEMORY_STEPS


def planned_steps(lab: Lab) -> dict[str, int]:
    """Return what the experiments take at most, with one round of the short chains."""
    kind, effort, spending = kind_of(lab), lab.effort, as_planned(lab)
    planned = spending.by_experiment()
    for name in ("seeds", "from ones"):
        planned[name] *= walkers(lab)
    if kind.steps_if_exact and lab.options.effort == "quick":
        planned = {"exact": kind.steps_if_exact}
    elif kind.has(Test.BALANCE) and takes_lists(lab):
        planned["exact"] = steps_for_exact_tests(lab)
    if kind.has(Test.REPLAY):
        thresholds = 90 * (1 + effort.replays // 2000)  # About 90 steps for each seed's.
        planned["replay"] = REPLAY_FIRST + thresholds + 4 * effort.shared_seed + effort.replays
    planned["small checks"] = _SMALL_CHECKS
    planned["long"] = LONG_CHAINS * sum(spending.long_steps)
    return planned


@once
def solves_per_step(lab: Lab) -> float:
    """Count the solves of a few steps, and set the limit on solves. It is 0 if there is none."""
    if not lab.is_one_function:
        return 0.0
    # Beyond `quick`, long chains that are the only test on the benchmark may take what they need.
    is_limited = lab.options.effort == "quick" or kind_of(lab).long_chains != "always"
    if is_limited:
        lab.copies.limit_solves(lab.effort.most_solves)
    start = bank_draws(lab, 0, walkers(lab))
    before = lab.copies.solves
    lab.copies.run(
        lambda port: port.sample(start if lab.info.walkers else start[0], _TRIAL_STEPS, 0)
    )
    if not is_limited:
        return 0.0
    return (lab.copies.solves - before) / (_TRIAL_STEPS * walkers(lab))


def _affordable_steps(lab: Lab, share: float) -> float:
    return share * lab.effort.most_solves / max(solves_per_step(lab), 1e-9)


def exact_steps(lab: Lab) -> float:
    """Return the most that the exact tests may take, for the solves that those steps cost."""
    return _affordable_steps(lab, _EXACT_SHARE)


def within_the_solves(lab: Lab, spending: Spending) -> Spending:
    """Make the chains fewer and shorter, if a step takes many solves."""
    share = _STATISTICAL_SHARE
    if not kind_of(lab).has(Test.BALANCE):
        share += _EXACT_SHARE / 2
    steps = _affordable_steps(lab, share)
    long_steps = tuple(n for n in spending.long_steps if LONG_CHAINS * n <= steps)
    factor = steps / spending.total
    if factor >= 1:
        return replace(spending, long_steps=long_steps)

    def fewer(count: int, by: float = factor) -> int:
        return max(2, int(by * count))

    length = fewer(spending.steps, by=factor**0.5)
    starts = fewer(spending.starts * spending.steps // length)
    return Spending(
        seed_steps=(max(2, min(spending.seed_steps[0], int(steps / 10 / SEEDS))),),
        starts=round_to_ensembles(lab, starts) if spending.starts else 0,
        steps=length,
        medium_chains=round_to_ensembles(lab, 1),
        medium_steps=fewer(spending.medium_steps),
        from_ones=fewer(spending.from_ones),
        long_steps=long_steps,
        is_cut=True,
    )
