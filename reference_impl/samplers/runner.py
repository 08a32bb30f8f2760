"""Many chains on many workers.

A task advances one block of chains by one segment. It is a pure function of the settings and the
block's checkpoint, so the result cannot depend on who runs it, or on how often it is retried.
"""

import contextlib
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from functools import cache

import numpy as np

from ..model import Solver
from ..plain import plain_solver
from ..problem import N_THETA
from . import metropolis, tilted, umbrella
from .run_folder import Checkpoint, RunError, RunFolder, Settings, encode_draws

# Steps between checkpoints. They select the random streams, so they are part of the format.
_SEGMENT_STEPS = {"paper_mh": 2000, "hmc": 500, "tilted_hmc": 500}
_CONNECT_SECONDS = 10


class _CancelledError(RunError):
    pass


@cache
def _solver(name: str) -> Solver:
    if name == "plain":
        return plain_solver()
    from ..fast import FastSolver

    return FastSolver(threads=1)


def _start(settings: Settings, chains: int) -> Checkpoint:
    is_papers = settings.sampler == "paper_mh"
    theta = np.ones(N_THETA) if is_papers else np.exp(umbrella.shipped_tuning().centre)
    return Checkpoint.first(np.tile(theta, (chains, 1)), settings)


def advance_block(
    settings: Settings, block: int, state: Checkpoint
) -> tuple[Checkpoint, list[bytes]]:
    """The block's next state, and each chain's new draws."""
    burning = state.step < 0
    n_steps = min(_SEGMENT_STEPS[settings.sampler], (0 if burning else settings.steps) - state.step)
    rng = np.random.default_rng([settings.seed, block, state.step + settings.burn_in])
    arguments = state.theta, n_steps, rng, _solver(settings.solver)
    if settings.sampler == "paper_mh":
        segment = metropolis.advance(*arguments, settings.proposal_sigma)
    else:
        segment = (umbrella.advance if settings.sampler == "hmc" else tilted.advance)(*arguments)

    moved = np.diff(segment.theta, axis=0, prepend=state.theta[None]).any(axis=2)
    accepted = state.accepted + np.cumsum(moved, axis=0)
    step = state.step + np.arange(1, n_steps + 1)
    is_due = (step > 0) & (step % settings.thin == 0)
    kept = np.broadcast_to(is_due[:, None] & segment.is_draw, moved.shape)
    columns = segment.log_posterior, accepted, segment.theta
    draws = [
        encode_draws(settings.format, *(column[kept[:, chain], chain] for column in columns))
        for chain in range(len(state.theta))
    ]
    after = Checkpoint(
        step=int(step[-1]),
        theta=segment.theta[-1].copy(),
        sums=state.sums if burning else state.sums + segment.sums,
        evaluations=state.evaluations + segment.evaluations,
        accepted=accepted[-1],
        file_sizes=state.file_sizes,
    )
    return after, draws


def complete(run: RunFolder, executor: Executor, progress: Callable[[int], object]) -> None:
    """Carry a run to its end. `progress` is told of steps as they are saved."""
    settings = run.settings
    pending: dict[Future[tuple[Checkpoint, list[bytes]]], tuple[int, int]] = {}

    def carry_on(block: int, state: Checkpoint, earlier_step: int) -> None:
        progress((state.step - earlier_step) * len(state.theta))
        if state.step < settings.steps:
            pending[executor.submit(advance_block, settings, block, state)] = block, state.step

    for block, chains in enumerate(settings.blocks):
        carry_on(block, run.checkpoint(block) or _start(settings, len(chains)), -settings.burn_in)
    while pending:
        # A cancelled future may never wake `wait`.
        done = wait(pending, timeout=1, return_when=FIRST_COMPLETED).done
        if any(future.cancelled() for future in pending):
            raise _CancelledError("the workers gave up their tasks.")
        for future in done:
            block, step = pending.pop(future)
            try:
                result = future.result()
            except Exception as error:
                raise RunError(f"a worker failed ({type(error).__name__}: {error}).") from None
            carry_on(block, run.save(block, *result), step)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even by `kill -9`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def local_workers(count: int) -> Iterator[Executor]:
    """A pool of processes that does not finish its tasks when the run stops early."""
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield pool
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def dask_workers(address: str) -> Iterator[Executor]:
    """The workers of a Dask scheduler, which runs a lost worker's tasks again."""
    try:
        from distributed import Client
        from distributed.comm.core import CommClosedError
    except ImportError:
        raise RunError('--scheduler needs Dask: install poisson64 with "[cluster]".') from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise RunError(f"no Dask scheduler answers at {address}: {error}") from None
    # Dask tells of a lost scheduler in its log with a traceback, and to us in many ways.
    logging.disable(logging.CRITICAL)
    try:
        yield client.get_executor(pure=False)  # type: ignore[no-untyped-call]
    except Exception as error:
        if (
            client.status == "running"
            and isinstance(error, RunError | OSError)
            and not isinstance(error, CommClosedError | _CancelledError)
        ):
            raise
        raise RunError(f"the Dask scheduler at {address} was lost.") from None
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=_CONNECT_SECONDS)  # type: ignore[no-untyped-call]
        logging.disable(logging.NOTSET)
