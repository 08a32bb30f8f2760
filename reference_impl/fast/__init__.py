"""The tuned solver for the meshes 8, 16 and 32 (the extra `fast`). `plan.py` has the method."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from poisson64.fixtures import Array

from ..problem import MESH, N_THETA, N_Z, Z_HAT
from .kernels import solve_rows
from .lanes import HAS_AVX512
from .plan import QUADRANTS, make_plan
from .tangents import hessian_rows, jacobian_rows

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
    """What a kernel needs beside its rows. The work arrays serve one call at a time."""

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
        z = np.empty((len(thetas), N_Z))
        self._run(solve_rows, _plain(thetas), z, _NO_GRADIENT)
        return z

    def forward_and_gradient(self, thetas: Array) -> tuple[Array, Array]:
        """z and ∇ ln L for each row."""
        z, gradient = np.empty((len(thetas), N_Z)), np.empty(thetas.shape)
        self._run(solve_rows, _plain(thetas), z, gradient)
        return z, gradient

    def jacobian(self, thetas: Array) -> Array:
        """∂z/∂θ for each row."""
        jacobians = np.empty((len(thetas), N_Z, N_THETA))
        self._run(jacobian_rows, _plain(thetas), jacobians)
        return jacobians

    def gradient_and_hvp(self, thetas: Array, directions: Array) -> tuple[Array, Array]:
        """∇ ln L for each row, and the Hessian of ln L times that row's direction."""
        gradient, product = np.empty(thetas.shape), np.empty(thetas.shape)
        self._run(hessian_rows, _plain(thetas), _plain(directions), gradient, product)
        return gradient, product

    def _run(self, kernel: Callable[..., None], *arrays: Array) -> None:
        """Share the rows of these arrays among threads, if there are enough."""
        count = len(arrays[0])
        if count < 2 * _ROWS_PER_THREAD or self._threads < 2:
            self._run_part(kernel, *arrays)
            return
        threads = min(self._threads, count // _ROWS_PER_THREAD)
        with ThreadPoolExecutor(threads) as pool:
            parts = (np.array_split(rows, threads) for rows in arrays)
            list(pool.map(self._run_part, [kernel] * threads, *parts))

    def _run_part(self, kernel: Callable[..., None], *arrays: Array) -> None:
        try:
            mine = self._idle.pop()
        except IndexError:
            mine = _Arguments(self._mesh)
        # One Jacobian fills the lanes with its own directions.
        is_batch = len(arrays[0]) >= _FEWEST_IN_A_BATCH or kernel is jacobian_rows
        kernel(*arrays, *(mine.batch if is_batch else mine.single))
        self._idle.append(mine)


def _plain(rows: Array) -> Array:
    """Any other layout or flag would make Numba compile the kernels once more."""
    return rows if rows.flags.carray else np.array(rows, order="C")
