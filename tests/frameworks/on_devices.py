"""Checks the JAX targets with rows spread over so many CPU devices: DEVICES.

It is a program, since the number of devices is fixed when JAX starts.
"""

import os
import sys

os.environ["XLA_FLAGS"] = f"--xla_force_host_platform_device_count={sys.argv[1]}"

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from poisson64.reference_impl import LogThetaPosterior
from poisson64.reference_impl.small_targets import SmallTarget

try:
    from jax import shard_map
except ImportError:
    from jax.experimental.shard_map import shard_map

jax.config.update("jax_enable_x64", True)
MESH, ROWS = Mesh(jax.devices(), "rows"), PartitionSpec("rows")


def by_shard_map(function, x):
    return jax.jit(shard_map(function, mesh=MESH, in_specs=ROWS, out_specs=ROWS))(x)


def by_placement(function, x):
    return jax.jit(function)(jax.device_put(x, NamedSharding(MESH, ROWS)))


def in_a_loop(target):
    """As a sampler has it: the gradient is carried from step to step."""

    def slopes(x):
        return jax.lax.scan(lambda *_: (jax.grad(target)(x), None), x, length=1)[0]

    return jax.vmap(slopes)


def compare(target, plain, is_counted=True):
    x = np.random.default_rng(0).normal(0, 0.3, (4, target.dim))
    values, gradients = plain.value_and_grad(x)
    for spread in (by_shard_map, by_placement):
        for function, right in ((target, values), (in_a_loop(target), gradients)):
            before = target.evaluations
            np.testing.assert_allclose(spread(function, x), right, 1e-8, 1e-8)
            jax.effects_barrier()
            counted = target.evaluations - before
            assert counted == len(x) or not is_counted, f"{spread.__name__} counted {counted}"


compare(LogThetaPosterior(8, "jax"), LogThetaPosterior(8))
compare(LogThetaPosterior(8, "jax", native=True), LogThetaPosterior(8))
compare(SmallTarget("banana", 1, backend="jax"), SmallTarget("banana", 1), is_counted=False)
