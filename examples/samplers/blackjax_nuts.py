"""NUTS from BlackJAX, with Stan's warm-up for the step size and a diagonal mass matrix."""

import blackjax
import jax
import numpy as np

from poisson64.conformance import judge_chains
from poisson64.reference_impl import LogThetaPosterior

jax.config.update("jax_enable_x64", True)


def run(steps, seed):
    """A fifth of the steps is warm-up. Returns the arguments of `judge_chains`."""
    log_density, warm_up = LogThetaPosterior(backend="jax"), steps // 5
    keys = jax.random.split(jax.random.key(seed), 1 + steps - warm_up)
    adaptation = blackjax.window_adaptation(blackjax.nuts, log_density)
    (state, tuning), early = adaptation.run(keys[0], np.zeros(64), warm_up)

    def step(state, key):
        state, info = blackjax.nuts(log_density, **tuning).step(key, state)
        return state, (state.position, info.num_integration_steps)

    _, (x, gradients) = jax.lax.scan(step, state, keys[1:])
    draws = {
        "log_theta": np.concatenate([early.state.position, x]),
        "n_steps": np.concatenate([early.info.num_integration_steps, gradients]),  # The cost.
    }
    return {"draws": draws, "burn_in": warm_up}


if __name__ == "__main__":
    print(judge_chains(**run(steps=2000, seed=0)))
