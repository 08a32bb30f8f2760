"""The samplers of pints, unchanged: `poisson64 check pints_kernels.py:mala`.

Their default widths are fractions of the start. A kernel must not depend on where its chain began,
so each width is set here.
"""

# ruff: noqa: NPY002
import numpy as np
import pints

CHAINS = 128  # Of the samplers whose chains move each other. pints wants 1.5 times `dim` or more.


def port(method, kind, asks_per_step=1, **settings):
    """Each setting is passed to the sampler's `set_` method. A function is called with `dim`."""

    def sample_from(target, x, n_steps, seed):
        np.random.seed(seed)
        covariance = 0.06**2 * np.eye(target.dim)
        sampler = method(len(x), x, covariance) if x.ndim > 1 else method(x, covariance)
        for name, value in settings.items():
            getattr(sampler, f"set_{name}")(value(target.dim) if callable(value) else value)
        density = target.value_and_grad if sampler.needs_sensitivities() else target

        def next_state():
            while (reply := sampler.tell(density(sampler.ask()))) is None:
                pass
            return reply[0]

        next_state()  # The first is the start itself.
        for _ in range(n_steps):
            for _ in range(asks_per_step):
                state = next_state()
            yield state

    info = {"name": "pints", "version": pints.__version__, "sampler": kind}
    if kind == "ensemble":
        info["walkers"] = CHAINS
    return {"INFO": info, "sample_from": sample_from}


LEAPFROG = {"epsilon": 0.03, "leapfrog_step_size": 1, "leapfrog_steps": 3}

random_walk = port(pints.MetropolisRandomWalkMCMC, "metropolis")
mala = port(pints.MALAMCMC, "metropolis", epsilon=lambda dim: np.full(dim, 0.05))
hamiltonian = port(pints.HamiltonianMCMC, "metropolis", **LEAPFROG)
relativistic = port(pints.RelativisticMCMC, "markov", **LEAPFROG)
slice_stepout = port(pints.SliceStepoutMCMC, "markov", width=0.5)
slice_doubling = port(pints.SliceDoublingMCMC, "markov", width=0.5)
slice_rank_shrinking = port(pints.SliceRankShrinkingMCMC, "markov", sigma_c=0.1)
emcee_hammer = port(pints.EmceeHammerMCMC, "ensemble", asks_per_step=CHAINS)
differential = port(pints.DifferentialEvolutionMCMC, "ensemble", relative_scaling=False)
