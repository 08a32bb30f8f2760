"""JAX. The tuned solver is called back for a target's functions. Their derivatives are native."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..problem import N_THETA, N_Z
from . import Backend

_ONE_AT_A_TIME = threading.Lock()  # Under `shard_map`, each device calls back from its own thread.
# The shape of each result of the benchmark's functions, for one x.
_RESULTS: dict[str, list[tuple[int, ...]]] = {
    "value": [()],
    "value_and_grad": [(), (N_THETA,)],
    "forward": [(N_Z,)],
    "residual": [(N_Z,)],
    "jacobian": [(N_Z, N_THETA)],
    "hvp": [(N_THETA,)],
}


class Library(Backend):
    xp, advice = jnp, 'call jax.config.update("jax_enable_x64", True) first'
    vjp, vmap = staticmethod(jax.vjp), staticmethod(jax.vmap)

    def as_array(self, x: Any) -> Any:
        x = jnp.asarray(x)
        return x if jnp.issubdtype(x.dtype, jnp.floating) else x.astype(float)

    def like(self, values: Any, x: Any) -> Any:
        return jnp.asarray(values, x.dtype)

    def solve(self, matrix: Any, right: Any) -> Any:
        return jnp.linalg.solve(matrix, right)

    def register(
        self, kind: type, flatten: Callable[..., Any], unflatten: Callable[..., Any]
    ) -> None:
        with contextlib.suppress(ValueError):  # It is registered already.
            jax.tree_util.register_pytree_node(kind, flatten, unflatten)

    def evaluate(self, target: Any, name: str, *arguments: Any) -> tuple[Any, ...]:
        if hasattr(target, "mesh"):
            return tuple(_of_the_benchmark(target, name, True, *arguments))
        x = arguments[0]
        if not isinstance(x, jax.core.Tracer):
            target._count(x.size // target.dim * target._evaluations_of(name))
        if name == "value":
            return (_small_value(target, x),)
        return tuple(_of_a_small_target(name, target, *arguments))


@partial(jax.jit, static_argnums=0)
def _of_a_small_target(name: str, target: Any, *arguments: Any) -> Any:
    branches = [partial(target._in_arrays, jnp, shape, name) for shape in target._family]
    results = jax.lax.switch(target._index, branches, *arguments)
    return tuple(part.astype(arguments[0].dtype) for part in results)


@partial(jax.custom_jvp)
def _small_value(target: Any, x: Any) -> Any:
    """Its derivative is the known gradient, which compiles in half the time of a derived one."""
    return _of_a_small_target("value_and_grad", target, x)[0]


def _along_small_value(primals: Any, tangents: Any) -> Any:
    value, gradient = _of_a_small_target("value_and_grad", *primals)
    return value, (gradient * tangents[1]).sum(-1)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
@partial(jax.jit, static_argnums=(0, 1, 2))
def _of_the_benchmark(target: Any, name: str, is_counted: bool, *arguments: Any) -> Any:
    """It is compiled once for each target, function and shape."""
    each = is_counted * target._evaluations_of(name)
    if target.native:
        jax.debug.callback(partial(_count, target, each), arguments[0][..., 0])
        return _natively(target, name, *arguments)

    def in_numpy(*rows: Any) -> Any:
        rows = tuple(np.broadcast_arrays(*rows)) if len(rows) > 1 else rows
        target._count(rows[0].size // N_THETA * each)
        return target._in_numpy(name, *rows)

    return _called_back(in_numpy, arguments, _RESULTS[name])


def _along(target: Any, name: str, is_counted: bool, primals: Any, tangents: Any) -> Any:
    if name == "value":
        value, gradient = _of_the_benchmark(target, "value_and_grad", is_counted, *primals)
        return (value,), ((gradient * tangents[0]).sum(-1),)
    # The directions are counted in place of the point.
    results = _of_the_benchmark(target, name, False, *primals)
    tangents = _counted(target, name, primals[0], tangents)
    along = jax.jvp(partial(_natively, target, name), primals, tangents)[1]
    if name == "value_and_grad":
        along = (results[1] * tangents[0]).sum(-1), along[1]
    return results, along


@partial(jax.jit, static_argnums=(0, 1))
def _natively(target: Any, name: str, *arguments: Any) -> Any:
    return target._natively(name, *arguments)


def _count(target: Any, each: int, points: Any) -> None:
    """Each time that compiled code runs, and for each member of a `vmap`."""
    with _ONE_AT_A_TIME:
        target._count(each * points.size)


def _counted(target: Any, name: str, x: Any, tangents: Any) -> Any:
    """Return the tangents as they are, but count them, or the cotangents that take their place.

    To JAX this is the solve of a linear system, which it can transpose and map.
    """

    def count(points: Any, directions: Any) -> Any:
        zeros = np.zeros(np.broadcast_shapes(points.shape, directions.shape)[:-1])
        most = target.dim * points.size
        target._count(min(zeros.size, most) * target._evaluations_of(name))
        return (zeros,)

    def solve(_: Any, given: Any) -> Any:
        (zeros,) = _called_back(count, (x[..., :1], given[0][..., :1]), [()])
        return tuple(each + zeros[..., None] for each in given)

    return jax.lax.custom_linear_solve(lambda same: same, tangents, solve, symmetric=True)


def _called_back(function: Callable[..., Any], arguments: Any, tails: Any) -> Any:
    """A NumPy function of rows, with a result of shape (…, *tail) for each tail."""
    # A callback's results forget how x is spread over devices, and adding its zeros reminds them.
    zeros = jnp.zeros_like(arguments[0][..., 0])
    return tuple(
        result + zeros.reshape(zeros.shape + (1,) * len(tail))
        for result, tail in zip(_from_the_host(function, arguments, tails), tails, strict=True)
    )


def _from_the_host(function: Callable[..., Any], arguments: Any, tails: Any) -> Any:
    x = arguments[0]
    results = [jax.ShapeDtypeStruct(x.shape[:-1] + tail, x.dtype) for tail in tails]

    def values(*given: Any) -> Any:
        rows = [np.asarray(each).astype(np.float64, copy=False) for each in given]
        with _ONE_AT_A_TIME:
            return function(*rows)

    def fill(_: Any, buffers: Any, *given: Any) -> None:
        for buffer, value in zip(buffers, values(*given), strict=True):
            np.asarray(buffer)[...] = value

    # It spares the conversions of `pure_callback`, which take several times as long as a solve.
    # But with several devices, each would solve for every row.
    with contextlib.suppress(ImportError):
        from jax.experimental.buffer_callback import buffer_callback

        if jax.default_backend() == "cpu" and jax.device_count() == 1:
            return buffer_callback(fill, results, vmap_method="expand_dims")(*arguments)
    return jax.pure_callback(
        lambda *given: [np.asarray(value, x.dtype) for value in values(*given)],
        results,
        *arguments,
        vmap_method="expand_dims",
    )


_of_the_benchmark.defjvp(_along)
_small_value.defjvp(_along_small_value)
