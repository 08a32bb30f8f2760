"""Serves the functions of adapter.py over UM-Bridge. You need not edit this file.

python server.py 4242 &
poisson64 check http://127.0.0.1:4242
"""

import contextlib
import sys
from functools import partial

import numpy as np
import umbridge
from aiohttp import web
from given_numbers import GivenNumbers


class Model(umbridge.Model):
    """A function of θ, with any of its derivatives."""

    def __init__(self, name, function, size, gradient=None, jacobian=None, hessian=None):
        super().__init__(name)
        self.function, self.size = function, size
        self.grad, self.jac, self.hvp = gradient, jacobian, hessian

    def get_input_sizes(self, config):
        return [64]

    def get_output_sizes(self, config):
        return [self.size]

    def __call__(self, parameters, config):
        return [np.ravel(self.function(np.array(parameters[0]))).tolist()]

    def gradient(self, out_wrt, in_wrt, parameters, sens, config):
        return (sens[0] * np.ravel(self.grad(np.array(parameters[0])))).tolist()

    def apply_jacobian(self, out_wrt, in_wrt, parameters, vec, config):
        return np.dot(self.jac(np.array(parameters[0])), vec).tolist()

    def apply_hessian(self, out_wrt, in_wrt1, in_wrt2, parameters, sens, vec, config):
        return (sens[0] * np.ravel(self.hvp(np.array(parameters[0]), np.array(vec)))).tolist()

    def supports_evaluate(self):
        return self.function is not None

    def supports_gradient(self):
        return self.grad is not None

    def supports_apply_jacobian(self):
        return self.jac is not None

    def supports_apply_hessian(self):
        return self.hvp is not None


class Sampler(Model):
    def get_input_sizes(self, config):
        return [self.size]

    def get_output_sizes(self, config):
        return [self.size * config.get("n_steps", 1)]

    def __call__(self, parameters, config):
        start = np.reshape(parameters[0], (-1, 64)).squeeze()  # An ensemble has a row for each.
        n_steps, seed = config.get("n_steps", 1), config.get("seed", 0)
        # The suite hands a "metropolis" sampler its random numbers, through `np.random`.
        given = GivenNumbers(config.get("normals", ()), config.get("uniforms", ()), seed)
        with given.everywhere() if config.get("normals") else contextlib.nullcontext():
            states = [np.array(state) for state in self.function(start, n_steps, seed)]
        return [np.ravel(states).tolist()]


def serve(adapter, port):
    def offered(op):
        return getattr(adapter, op, None)

    info = offered("INFO") or {}
    gradient, hessian = offered("grad_log_posterior"), offered("hvp_log_posterior")
    models = [
        Model("forward", offered("forward"), 169, jacobian=offered("jac_forward")),
        Model("log_prior", offered("log_prior"), 1),
        Model("log_likelihood", offered("log_likelihood"), 1),
        Model("posterior", offered("log_posterior"), 1, gradient, hessian=hessian),
        Sampler("sample", offered("sample"), 64 * info.get("walkers", 1)),
    ]
    # UM-Bridge has no place for INFO, so the command must carry it.
    keys = "sampler", "walkers", "proposal_sigma", "parameterization", "z_order"
    options = "".join(f" --option {key}={info[key]}" for key in keys if key in info)
    print(f"Check it with: poisson64 check http://127.0.0.1:{port}{options}", flush=True)
    # serve_models takes no host, and would listen on every interface.
    web.run_app = partial(web.run_app, host="127.0.0.1")
    umbridge.serve_models(models, port)


if __name__ == "__main__":
    import adapter

    serve(adapter, int(sys.argv[1]) if sys.argv[1:] else 4242)
