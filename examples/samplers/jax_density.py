"""`LogThetaPosterior` as a JAX function that works under `jit`, `vmap`, `grad` and `jvp`."""

import jax
import jax.numpy as jnp

from poisson64.reference_impl import LogThetaPosterior

jax.config.update("jax_enable_x64", True)  # The solver takes and returns float64.


def for_jax(target):
    def value_and_grad(x):
        x = jnp.asarray(x, jnp.float64)
        shapes = [jax.ShapeDtypeStruct(shape, x.dtype) for shape in (x.shape[:-1], x.shape)]
        return jax.pure_callback(target.value_and_grad, shapes, x, vmap_method="expand_dims")

    @jax.custom_jvp
    def log_density(x):
        return value_and_grad(x)[0]

    @log_density.defjvp
    def _(primals, tangents):
        value, gradient = value_and_grad(*primals)
        return value, jnp.sum(gradient * tangents[0], axis=-1)

    return log_density


if __name__ == "__main__":
    print(jax.jit(jax.value_and_grad(for_jax(LogThetaPosterior())))(jnp.zeros(64)))
