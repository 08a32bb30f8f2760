"""The density in JAX beside the NumPy call, and BlackJAX's NUTS through both ways of checking."""

import time
from functools import partial

import blackjax
import jax
import numpy as np

from poisson64 import fixtures
from poisson64.conformance import check_port
from poisson64.reference_impl import LogThetaPosterior
from tests.frameworks.ports import STEP, blackjax_port

from .timing import print_table, take_turns

jax.config.update("jax_enable_x64", True)


def by_pure_callback(target):
    """The plain way to wrap a NumPy density, for comparison."""

    def value_and_grad(x):
        shapes = [jax.ShapeDtypeStruct(shape, x.dtype) for shape in (x.shape[:-1], x.shape)]
        return jax.pure_callback(target.value_and_grad, shapes, x, vmap_method="expand_dims")

    def along(primals, tangents):
        value, gradient = value_and_grad(*primals)
        return value, (gradient * tangents[0]).sum(-1)

    density = jax.custom_jvp(lambda x: value_and_grad(x)[0])
    density.defjvp(along)
    return density


def under_scan(density, x, n_steps):
    """Steps of gradient ascent, so that each waits for the one before."""
    gradient = jax.vmap(jax.grad(density)) if x.ndim > 1 else jax.grad(density)
    ascend = jax.jit(
        lambda x: jax.lax.scan(lambda x, _: (x + 1e-6 * gradient(x), None), x, length=n_steps)[0]
    )
    return lambda: ascend(x).block_until_ready()


def in_numpy(target, x, n_steps):
    for _ in range(n_steps):
        target.value_and_grad(x)


def densities():
    rows, target = [], LogThetaPosterior()
    for chains, n_steps in ((1, 600), (16, 100), (256, 10)):
        x, fewer = np.log(fixtures.posterior_draws()[:chains]).squeeze(), max(1, n_steps // 30)
        native = LogThetaPosterior(backend="jax", native=True)
        seconds = take_turns(
            {
                "NumPy": partial(in_numpy, target, x, n_steps),
                "default": under_scan(LogThetaPosterior(backend="jax"), x, n_steps),
                "native": under_scan(native, x, fewer),
                "pure_callback": under_scan(by_pure_callback(target), x, n_steps),
            },
            rounds=5,
        )
        seconds["native"] *= n_steps / fewer
        base = seconds.pop("NumPy")
        ratios = (f"{np.median(each / base):.3g}×" for each in seconds.values())
        rows.append([chains, f"{1e6 * np.median(base) / n_steps / chains:.0f}", *ratios])
    print_table(["Chains", "NumPy, µs for one x", *seconds], rows)


def nuts_by_sample():
    """As `sample` alone, so that it is tested on the benchmark and nowhere else."""
    density = by_pure_callback(LogThetaPosterior())
    init, step = blackjax.nuts(density, STEP, np.ones(64), max_num_doublings=5)

    @partial(jax.jit, static_argnums=1)
    def sample(x, n_steps, seed):
        def advance(state, key):
            state = step(key, state)[0]
            return state, state.position

        return jax.lax.scan(advance, init(x), jax.random.split(jax.random.key(seed), n_steps))[1]

    return {"INFO": {"sampler": "markov", "parameterization": "log_theta"}, "sample": sample}


def nuts():
    rows = []
    for name, port in (("`sample`", nuts_by_sample()), ("`sample_from`", blackjax_port("nuts"))):
        began = time.perf_counter()
        verdict = check_port(port, effort="quick").verdict
        rows.append([name, verdict, round(time.perf_counter() - began, 1)])
    print_table(["BlackJAX's NUTS at `quick`, as", "Verdict", "Seconds"], rows)
    print(f"Ratio: {rows[1][2] / rows[0][2]:.2f}")


if __name__ == "__main__":
    densities()
    nuts()
