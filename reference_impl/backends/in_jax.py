"""JAX. The tuned solver is called back for values and gradients. Higher derivatives are native."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .. import native
from ..problem import N_THETA, N_Z
from . import Backend

_ONE_AT_A_TIME = threading.Lock()  # Under `shard_map`, each device calls back from its own thread.


class Library(Backend):
    xp, advice = jnp, 'call jax.config.update("jax_enable_x64", True) first'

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

    def log_density(self, target: Any, x: Any, with_gradient: bool) -> Any:
        x = self.for_a_solve(x, target)
        if not target.native:
            return (_value_and_grad if with_gradient else _value)(target, x)
        _count(target, x)
        return (_native_value_and_grad if with_gradient else _native_value)(self, target.mesh, x)

    def forward(self, target: Any, x: Any) -> Any:
        x = self.for_a_solve(x, target)
        if not target.native:
            return _z(target, x)
        _count(target, x)
        return _native_z(self, target.mesh, x)

    def small_density(self, target: Any, shapes: list[str], x: Any) -> Any:
        if not isinstance(x, jax.core.Tracer):
            target._count(x.size // target.dim)
        return _small_value(tuple(shapes), target, x), _small_density(tuple(shapes), target, x)[1]


@partial(jax.jit, static_argnums=0)
def _small_density(shapes: tuple[str, ...], target: Any, x: Any) -> Any:
    branches = [partial(target._in_arrays, jnp, shape) for shape in shapes]
    return tuple(part.astype(x.dtype) for part in jax.lax.switch(target._index, branches, x))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _small_value(shapes: tuple[str, ...], target: Any, x: Any) -> Any:
    """Its derivative is the known gradient, which compiles in half the time of a derived one."""
    return _small_density(shapes, target, x)[0]


def _along_small_value(shapes: tuple[str, ...], primals: Any, tangents: Any) -> Any:
    value, gradient = _small_density(shapes, *primals)
    return value, (gradient * tangents[1]).sum(-1)


def _count(target: Any, x: Any) -> None:
    """Each time that compiled code runs, and for each member of a `vmap`."""

    def count(part: Any) -> None:
        with _ONE_AT_A_TIME:
            target._count(part.size)

    jax.debug.callback(count, x[..., 0])


def _called_back(function: Callable[..., Any], x: Any, *tails: tuple[int, ...]) -> Any:
    """A NumPy function of x, with a result of shape (…, *tail) for each tail."""
    # A callback's results forget how x is spread over devices, and adding its zeros reminds them.
    zeros = jnp.zeros_like(x[..., 0])
    return [
        result + zeros.reshape(zeros.shape + (1,) * len(tail))
        for result, tail in zip(_from_the_host(function, x, tails), tails, strict=True)
    ]


def _from_the_host(function: Callable[..., Any], x: Any, tails: tuple[tuple[int, ...], ...]) -> Any:
    results = [jax.ShapeDtypeStruct(x.shape[:-1] + tail, x.dtype) for tail in tails]

    def values(given: Any) -> Any:
        rows = np.asarray(given).astype(np.float64, copy=False)
        with _ONE_AT_A_TIME:
            found = function(rows)
        return found if len(tails) > 1 else [found]

    def fill(_: Any, buffers: Any, given: Any) -> None:
        for buffer, value in zip(buffers, values(given), strict=True):
            np.asarray(buffer)[...] = value

    # It spares the conversions of `pure_callback`, which take several times as long as a solve.
    # But with several devices, each would solve for every row.
    with contextlib.suppress(ImportError):
        from jax.experimental.buffer_callback import buffer_callback

        if jax.default_backend() == "cpu" and jax.device_count() == 1:
            return buffer_callback(fill, results, vmap_method="expand_dims")(x)
    return jax.pure_callback(
        lambda given: [np.asarray(value, x.dtype) for value in values(given)],
        results,
        x,
        vmap_method="expand_dims",
    )


@partial(jax.jit, static_argnums=(0, 1))
def _native_value(library: Library, mesh: int, x: Any) -> Any:
    return native.log_density(library, x, mesh)


@partial(jax.jit, static_argnums=(0, 1))
def _native_value_and_grad(library: Library, mesh: int, x: Any) -> Any:
    value, pull_back = jax.vjp(partial(_native_value, library, mesh), x)
    return value, pull_back(jnp.ones_like(value))[0]


@partial(jax.jit, static_argnums=(0, 1))
def _native_z(library: Library, mesh: int, x: Any) -> Any:
    return native.predictions(library, x, mesh)


def _tuned(function: Callable[..., Any]) -> Any:
    """Compiled once for each target and shape, and with a derivative of our own."""
    return jax.custom_jvp(jax.jit(function, static_argnums=0), nondiff_argnums=(0,))


_value = _tuned(lambda target, x: _called_back(target._value, x, ())[0])
_value_and_grad = _tuned(lambda t, x: tuple(_called_back(t._value_and_grad, x, (), (N_THETA,))))
_z = _tuned(lambda target, x: _called_back(target._z, x, (N_Z,))[0])


def _along_value(target: Any, primals: Any, tangents: Any) -> Any:
    value, gradient = _value_and_grad(target, *primals)
    return value, (gradient * tangents[0]).sum(-1)


def _along_value_and_grad(target: Any, primals: Any, tangents: Any) -> Any:
    value, gradient = _value_and_grad(target, *primals)
    natively = partial(_native_value_and_grad, target._library, target.mesh)
    along = (gradient * tangents[0]).sum(-1), jax.jvp(natively, primals, tangents)[1][1]
    return (value, gradient), along


def _along_z(target: Any, primals: Any, tangents: Any) -> Any:
    natively = partial(_native_z, target._library, target.mesh)
    return _z(target, *primals), jax.jvp(natively, primals, tangents)[1]


_value.defjvp(_along_value)
_value_and_grad.defjvp(_along_value_and_grad)
_z.defjvp(_along_z)
_small_value.defjvp(_along_small_value)
