"""The tuned solver for the meshes 8, 16 and 32 (the extra `fast`). `plan.py` has the method."""

import math
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from poisson64.fixtures import Array

from ..problem import MESH, N_THETA, N_Z, Z_HAT
from .kernels import solve_rows
from .lanes import HAS_AVX512
from .plan import QUADRANTS, make_plan

_FEWEST_IN_A_BATCH = 6  # Fewer are quicker one by one.
_ROWS_PER_THREAD = 128  # Fewer do not pay for starting a thread.
_NO_GRADIENT = np.empty((0, N_THETA))
# Eight lanes with AVX-512. Without it they overflow the registers, and four are faster.
_LANES = (2, 2, 2) if HAS_AVX512 else (2, 2)


def _aligned(size: int) -> Array:
    memory = np.zeros(size + 8)
    start = -memory.ctypes.data % 64 // 8  # No slot may straddle two cache lines.
    return memory[start : start + size]


class _Arguments:
    """What `solve_rows` needs beside its rows. The work arrays serve one call at a time."""

    def __init__(self, mesh: int) -> None:
        plan, slots = make_plan(mesh, side_by_side=True)
        w = _aligned(slots)
        self.single = w, w[QUADRANTS:].reshape(1, -1, 2, 2), Z_HAT, *plan
        (plan, slots), lanes = make_plan(mesh, side_by_side=False), _LANES
        w = _aligned(slots * math.prod(lanes)).reshape(slots, *lanes)
        self.batch = w, w[QUADRANTS:].reshape(4, -1, *lanes), Z_HAT, *plan


class FastSolver:
    """Safe to call from many threads. A row's result does not depend on its batch."""

    def __init__(self, threads: int | None = None, mesh: int = MESH) -> None:
        self._threads = threads or int(numba.config.NUMBA_NUM_THREADS)
        # A pool, since JAX calls back with a new thread state each time: a local would be lost.
        self._mesh, self._idle = mesh, [_Arguments(mesh)]

    def forward(self, thetas: Array) -> Array:
        """z for each row."""
        return self._solve(thetas, _NO_GRADIENT)

    def forward_and_gradient(self, thetas: Array) -> tuple[Array, Array]:
        """z and ∇ ln L for each row."""
        gradient = np.empty(thetas.shape)
        return self._solve(thetas, gradient), gradient

    def _solve(self, thetas: Array, gradient: Array) -> Array:
        # Any other layout or flag would make Numba compile the kernels once more.
        if not thetas.flags.carray:
            thetas = np.array(thetas, order="C")
        z = np.empty((len(thetas), N_Z))
        if len(thetas) < 2 * _ROWS_PER_THREAD or self._threads < 2:
            self._solve_part(thetas, z, gradient)
        else:
            threads = min(self._threads, len(thetas) // _ROWS_PER_THREAD)
            with ThreadPoolExecutor(threads) as pool:
                parts = (np.array_split(rows, threads) for rows in (thetas, z, gradient))
                list(pool.map(self._solve_part, *parts))
        return z

    def _solve_part(self, thetas: Array, z: Array, gradient: Array) -> None:
        try:
            mine = self._idle.pop()
        except IndexError:
            mine = _Arguments(self._mesh)
        is_batch = len(thetas) >= _FEWEST_IN_A_BATCH
        solve_rows(thetas, z, gradient, *(mine.batch if is_batch else mine.single))
        self._idle.append(mine)
