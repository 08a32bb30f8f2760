"""How many steps each experiment on the benchmark may take."""

from dataclasses import dataclass, replace

from ..harness.budget import LONG_CHAINS
from ..harness.lab import Lab, bank_draws, once
from .kinds import KINDS, Kind

# Judgement: the steps of the seeds' chains, and their second try if one of them does not move.
_SEED_STEPS = 16, 80
# Judgement: of the solves, for the exact tests and for the statistical ones. The rest is for steps
# that cost more than the first few did.
_EXACT_SHARE, _STATISTICAL_SHARE = 0.5, 0.35
_SMALL_CHECKS = 400  # Derived: the steps of `input-intact`, of `seeds`, and from displaced starts.
# Judgement: short chains that still show a bound or a frozen cell.
_FEWEST_STARTS, _SHORT_STEPS = 40, 10
_MEMORY_STEPS = 1000  # Judgement: what the test of memory adds to that of balance.
REPLAY_FIRST = 900  # Judgement: about as many steps as replay takes before its long search.


@dataclass(frozen=True)
class Spending:
    seed_steps: tuple[int, ...]
    starts: int  # Of the short chains, in each round.
    steps: int
    medium_chains: int
    medium_steps: int
    from_ones: int
    long_steps: tuple[int, ...]
    is_cut: bool = False  # The sampler's steps take so many solves that there are fewer of them.

    def by_experiment(self) -> dict[str, int]:
        return {
            "seeds": 4 * sum(self.seed_steps),
            "short chains": self.starts * self.steps,
            "medium chains": self.medium_chains * self.medium_steps,
            "from ones": self.from_ones * bool(self.medium_chains),
        }


def kind_of(lab: Lab) -> Kind:
    return KINDS[lab.info.sampler]


def walkers(lab: Lab) -> int:
    return lab.info.walkers or 1


def round_to_ensembles(lab: Lab, count: int) -> int:
    """As many chains as fill whole ensembles."""
    return max(1, count // walkers(lab)) * walkers(lab)


def takes_lists(lab: Lab) -> bool:
    """The protocols promise that only a program which declares `metropolis` gets our numbers."""
    return lab.info.sampler == "metropolis" or lab.copies.first.connection.shares_memory


def as_planned(lab: Lab) -> Spending:
    """Before anything is known of the port. An ensemble's walkers share the steps of one chain."""
    effort, size, kind = lab.effort, walkers(lab), kind_of(lab)
    has_long = kind.long_chains in ("always", lab.options.effort)
    together = effort.medium_steps * effort.medium_chains
    return Spending(
        _SEED_STEPS if size == 1 else (3,),
        round_to_ensembles(lab, effort.starts) * kind.has("invariance"),
        effort.steps,
        round_to_ensembles(lab, effort.medium_chains),
        effort.medium_steps if size == 1 else max(10, together // size),
        max(10, effort.from_ones // size),
        effort.long_steps * has_long,
    )


def steps_for_exact_tests(lab: Lab) -> int:
    return int(kind_of(lab).exact_share * lab.effort.balance_steps) + _MEMORY_STEPS


def planned_steps(lab: Lab) -> dict[str, int]:
    """What the experiments take at most, with one round of the short chains."""
    kind, effort, spending = kind_of(lab), lab.effort, as_planned(lab)
    planned = spending.by_experiment()
    for name in ("seeds", "from ones"):
        planned[name] *= walkers(lab)
    if kind.steps_if_exact and lab.options.effort == "quick":
        planned = {"exact": kind.steps_if_exact}
    elif kind.has("balance") and takes_lists(lab):
        planned["exact"] = steps_for_exact_tests(lab)
    if kind.has("replay"):
        thresholds = 90 * (1 + effort.replays // 2000)
        planned["replay"] = REPLAY_FIRST + thresholds + 4 * effort.shared_seed + effort.replays
    return planned | {"small checks": _SMALL_CHECKS, "long": LONG_CHAINS * sum(spending.long_steps)}


@once
def solves_per_step(lab: Lab) -> float:
    """From a few steps, or 0 if the suite cannot count them. It also sets the limit on solves."""
    if not lab.copies.first.connection.makes_sample:
        return 0.0
    is_capped = lab.options.effort == "quick" or kind_of(lab).long_chains != "always"
    if is_capped:
        lab.copies.limit_solves(lab.effort.most_solves)
    start, before = bank_draws(lab, 0, walkers(lab)), lab.copies.solves
    lab.copies.run(lambda port: port.sample(start if lab.info.walkers else start[0], 3, 0))
    return is_capped * (lab.copies.solves - before) / (3 * walkers(lab))


def exact_steps(lab: Lab) -> float:
    """The most that the exact tests may take, for the solves that those steps cost."""
    return _EXACT_SHARE * lab.effort.most_solves / max(solves_per_step(lab), 1e-9)


def within_the_solves(lab: Lab, spending: Spending) -> Spending:
    """Fewer and shorter chains, if a step takes many solves."""
    share = _STATISTICAL_SHARE + _EXACT_SHARE / 2 * (not kind_of(lab).has("balance"))
    steps = share * lab.effort.most_solves / max(solves_per_step(lab), 1e-9)
    long_steps = tuple(n for n in spending.long_steps if LONG_CHAINS * n <= steps)
    if (factor := steps / (sum(spending.by_experiment().values()) + _SMALL_CHECKS)) >= 1:
        return replace(spending, long_steps=long_steps)

    def fewer(count: int, least: int, by: float = factor) -> int:
        return max(least, int(by * count))

    length = fewer(spending.steps, 2, factor**0.5)
    starts = fewer(spending.starts * spending.steps // length, 2)
    return Spending(
        (max(2, min(spending.seed_steps[0], int(steps / 40))),),
        round_to_ensembles(lab, starts) * bool(spending.starts),
        length,
        round_to_ensembles(lab, 1),
        fewer(spending.medium_steps, 2),
        fewer(spending.from_ones, 2),
        long_steps,
        is_cut=True,
    )


def after_exact_tests(lab: Lab, spent: int) -> Spending:
    """At `quick`, the statistical checks get only the steps that the exact tests have left."""
    spending, most = as_planned(lab), kind_of(lab).steps_if_exact
    if lab.options.effort != "quick" or not most:
        return spending
    spending = replace(spending, starts=0, steps=_SHORT_STEPS, medium_steps=150, from_ones=100)
    left = most - spent - _SMALL_CHECKS - sum(spending.by_experiment().values())
    return replace(spending, starts=max(_FEWEST_STARTS, left // _SHORT_STEPS))
