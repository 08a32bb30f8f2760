"""The chains that a port is asked for. All are in ln θ, with the start as their first state."""

from collections.abc import Sequence

import numpy as np

from poisson64.fixtures import Array

from ..budget import STRETCH_STEPS
from ..trial import Trial, once

# A change in ln θ below this may be the start coming back rounded, as by printf's %g.
STILL = 1e-4
_SEED_STEPS = 80


def run_chains(
    trial: Trial, purpose: str, starts: Array, n_steps: int, seeds: Sequence[int] = ()
) -> Array:
    """One chain from each θ, shape (chain, 1 + n_steps, 64)."""
    seeds = seeds or trial.rng(purpose).choice(2**31, len(starts), replace=False).tolist()
    paths = np.empty((len(starts), 1 + n_steps, starts.shape[1]))
    paths[:, 0] = np.log(starts)
    for n, (start, seed) in enumerate(zip(starts, seeds, strict=True)):
        trial.progress(purpose, n * n_steps, len(starts) * n_steps)
        paths[n, 1:] = trial.port.sample(start, n_steps, seed)
    return paths


def _draws(trial: Trial, first: int, count: int) -> Array:
    """Draws from the bank in this run's order, so that no two chains share one."""
    order = trial.rng("bank").permutation(len(trial.bank))
    return np.asarray(trial.bank[order[first:][:count]])


@once
def short_chains(trial: Trial, round_: int) -> Array:
    starts = _draws(trial, round_ * trial.effort.starts, trial.effort.starts)
    return run_chains(trial, f"sampler steps, round {round_ + 1}", starts, trial.effort.steps)


@once
def stretches(trial: Trial) -> Array:
    """Some start from the bank's most extreme draws, where bounds and NaN lie in wait."""
    bank, count = trial.bank, trial.effort.stretches
    extremes = bank[[bank.max(axis=1).argmax(), bank.min(axis=1).argmin(), bank[:, 18].argmax()]]
    starts = np.concatenate([extremes, _draws(trial, -count, count)])[:count]
    return run_chains(trial, "sampler steps, longer chains", starts, STRETCH_STEPS)


@once
def siblings(trial: Trial) -> tuple[list[int], Array]:
    """Seeds, and their chains from one start. Two are neighbours; two share their low bits."""
    seed = int(trial.rng("seeds").integers(2**29))
    seeds = [2 * seed, 2 * seed + 1, 2 * seed + 2**16, seed // 3]
    starts = np.repeat(_draws(trial, -100, 1), len(seeds), axis=0)
    return seeds, run_chains(trial, "seeds", starts, _SEED_STEPS, seeds)


def moves(paths: Array) -> tuple[Array, np.typing.NDArray[np.bool_]]:
    """Every step's change in ln θ, and whether it is a move at all."""
    steps = np.diff(paths, axis=1)
    return steps, abs(steps).max(axis=2) > STILL


def state_after(paths: Array, steps: int) -> Array:
    """The states after so many steps, with mere rounding of the start undone."""
    start, end = paths[:, 0], paths[:, steps]
    return np.where(abs(end - start) > STILL, end, start)
