"""Each test of a sampler: its check, the experiments that feed it, and what explains a failure."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from poisson64.kernel_tests.exact.other_paths import OtherPaths
from poisson64.reference_impl.problem import N_THETA

from ..harness.lab import Lab
from ..results import Finding
from . import causes, diagnosis, experiments
from .checks import contract, exact, in_the_posterior, of_the_paper
from .checks.long_chains import long_chains
from .checks.small_targets import small_targets
from .checks.step_size import own_step, step_size
from .diagnosis import Diagnoser
from .experiments import medium_chains, seed_replicates
from .invariance import ShortChains
from .long_runs import long_run, longer_run
from .observation import Observation, Test
from .paths import looks_like_metropolis, move_in_step, moves
from .replay.stages import first_moves, replayed
from .rounds import extended, fresh_chains, short_chains
from .runs import spending
from .schedule import How
from .steps import StepStatistics
from .traits import kind_of, takes_lists, walkers
from .unadjusted import at_its_own_step, on_linear_problems, usual_steps
from .verdict import passes_exactly
from .with_numbers import balance_within, balanced, remembered, seen_exactly
from .with_targets import on_small_targets

_TRIAL = 0.1  # The share of the steps for balance that shows whether that test would apply.
_Data = tuple[Any, ...]


@dataclass(frozen=True, kw_only=True)
class Entry:
    check: Callable[..., Observation]
    data: Callable[[Lab], _Data]  # Runs the experiments, and returns the check's arguments.
    # The same for further chains. A test that can find a NOMINAL flaw must have those for AGAIN.
    further: Mapping[How, Callable[[Lab], _Data]] = field(default_factory=dict)
    # What explains a failure, if none of the kind's diagnosers finds a cause.
    symptom: Diagnoser = diagnosis.wrong_target
    explains_itself: bool = False  # The symptom is its cause, and those are not asked.
    is_recent: bool = False  # A known-failures file may be older than this check.


def _seeds(lab: Lab) -> _Data:
    return *seed_replicates(lab), experiments.is_reseeded(lab)


def _first_steps(lab: Lab) -> _Data:
    proposals = np.reshape([probe.xi for probe in first_moves(lab)], (-1, N_THETA))
    if len(proposals):
        return seed_replicates(lab)[1], proposals, None, []
    displaced = experiments.displaced(lab, chains=120, n_steps=2, shift=0.1)
    replicates = seed_replicates(lab)[1]
    far_out = experiments.far_out_if_frozen(lab, replicates, displaced)
    return replicates, proposals, displaced, far_out


def _balance(lab: Lab) -> _Data:
    seed_replicates(lab)  # A port must work with its own numbers before it gets ours.
    found = balanced(lab)
    may_be_idle = found.other_paths in (OtherPaths.UNACCOUNTED, OtherPaths.UNCOUNTED)
    return found, diagnosis.imbalance(lab) if may_be_idle else []


def _memory(lab: Lab) -> _Data:
    seed_replicates(lab)
    return (remembered(lab),)


def _movement(lab: Lab) -> _Data:
    if kind_of(lab).has(Test.OWN_STEP):  # Longer chains, from wilder starts, may not be stable.
        return [at_its_own_step(lab).paths], []
    groups, far_out = experiments.movement(lab)
    is_exact = passes_exactly(seen_exactly(lab))
    return groups, far_out, is_exact, spending(lab).is_cut, _could_be_exact(lab)


def _could_be_exact(lab: Lab) -> bool:
    """Try whether declaring `metropolis` would let the exact test decide."""
    if lab.info.sampler != "markov" or not takes_lists(lab) or spending(lab).is_cut:
        return False
    if not looks_like_metropolis(short_chains(lab).paths):
        return False
    found = balance_within(lab, _TRIAL)
    return not (found.obstacle or found.other_paths or found.has_unmeasured_redraws)


def _from_ones(lab: Lab) -> _Data:
    return experiments.from_ones(lab), float(moves(medium_chains(lab))[1].mean())


def _drift(lab: Lab, chains: ShortChains) -> _Data:
    return chains.drift, move_in_step(chains.paths, walkers(lab))


def _steps(chains: ShortChains) -> StepStatistics:
    return StepStatistics(*moves(chains.paths))


def _not_the_papers(lab: Lab) -> list[Finding]:
    return [causes.not_the_papers(_steps(short_chains(lab)), medium_chains(lab))]


def _of_short_chains(check: Callable[[ShortChains], Observation]) -> Entry:
    return Entry(
        check=check,
        data=lambda lab: (short_chains(lab),),
        further={How.AGAIN: lambda lab: (fresh_chains(lab),)},
    )


def _of_steps(check: Callable[[StepStatistics], Observation], symptom: Diagnoser) -> Entry:
    return Entry(
        check=check,
        data=lambda lab: (_steps(short_chains(lab)),),
        further={How.AGAIN: lambda lab: (_steps(fresh_chains(lab)),)},
        symptom=symptom,
    )


ROSTER = {
    Test.SEEDS: Entry(check=contract.seeds, data=_seeds),
    Test.LAYOUT: Entry(
        check=contract.layout,
        data=lambda lab: (seed_replicates(lab)[1], experiments.frozen_after_a_move(lab)),
        is_recent=True,
    ),
    Test.FIRST_STEPS: Entry(
        check=contract.first_steps,
        data=_first_steps,
        symptom=diagnosis.never_repeats,
        explains_itself=True,
        is_recent=True,
    ),
    Test.REPLAY: Entry(
        check=of_the_paper.replay,
        data=lambda lab: (replayed(lab),),
        symptom=diagnosis.wrong_decisions,
        explains_itself=True,
        is_recent=True,
    ),
    Test.BALANCE: Entry(
        check=exact.balance,
        data=_balance,
        symptom=diagnosis.imbalance,
        explains_itself=True,
        is_recent=True,
    ),
    Test.MEMORY: Entry(check=exact.memory, data=_memory, is_recent=True),
    Test.SMALL_TARGETS: Entry(
        check=small_targets,
        data=lambda lab: (on_small_targets(lab), kind_of(lab).units, lab.info.walkers),
        symptom=diagnosis.biased_on_small_targets,
        explains_itself=True,
        is_recent=True,
    ),
    Test.OWN_STEP: Entry(check=own_step, data=lambda lab: (at_its_own_step(lab),), is_recent=True),
    Test.STEP_SIZE: Entry(
        check=step_size,
        data=lambda lab: (on_linear_problems(lab), usual_steps(lab)),
        is_recent=True,
    ),
    Test.MOVES: Entry(check=contract.moves_freely, data=_movement),
    Test.REACH: Entry(
        check=contract.reach,
        data=lambda lab: (short_chains(lab), experiments.displaced_if_seldom_moving(lab)),
        is_recent=True,
    ),
    Test.INVARIANCE: Entry(
        check=in_the_posterior.invariance,
        data=lambda lab: _drift(lab, short_chains(lab)),
        further={
            How.AGAIN: lambda lab: _drift(lab, fresh_chains(lab)),
            How.FOR_POWER: lambda lab: (extended(lab, as_a_witness=False),),
            How.AS_A_WITNESS: lambda lab: (extended(lab, as_a_witness=True),),
        },
    ),
    Test.TYPICAL_STATES: Entry(
        check=in_the_posterior.typical_states,
        data=lambda lab: (medium_chains(lab), short_chains(lab)),
        further={How.AGAIN: lambda lab: (experiments.fresh_medium_chains(lab), fresh_chains(lab))},
    ),
    Test.PUBLISHED_MEANS: _of_short_chains(in_the_posterior.published_means),
    Test.MIRROR_MEANS: _of_short_chains(in_the_posterior.mirror_means),
    Test.REJECTIONS: Entry(
        check=of_the_paper.rejections,
        data=lambda lab: (medium_chains(lab), _steps(short_chains(lab))),
        symptom=_not_the_papers,
    ),
    Test.STEPS: _of_steps(of_the_paper.step_shape, _not_the_papers),
    Test.ACCEPTANCE: _of_steps(of_the_paper.acceptance, _not_the_papers),
    Test.PROPOSAL_SIGMA: Entry(
        check=of_the_paper.proposal_sigma,
        data=lambda lab: (_steps(short_chains(lab)), lab.info.proposal_sigma),
        further={How.AGAIN: lambda lab: (_steps(fresh_chains(lab)), lab.info.proposal_sigma)},
        symptom=lambda lab: [causes.other_width(_steps(short_chains(lab)))],
    ),
    Test.FROM_ONES: Entry(
        check=contract.from_ones,
        data=_from_ones,
        symptom=lambda _: [causes.runs_off()],
        is_recent=True,
    ),
    Test.LONG_CHAINS: Entry(
        check=long_chains,
        data=lambda lab: (long_run(lab),),
        further={How.AGAIN: lambda lab: (longer_run(lab),)},
    ),
}
