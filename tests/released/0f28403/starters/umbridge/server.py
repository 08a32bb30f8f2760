"""A port as a UM-Bridge server, made with the `umbridge` package.

python server.py 4242 &
poisson64 check http://127.0.0.1:4242
"""

import sys
from functools import partial

import numpy as np
import umbridge
from aiohttp import web

# YOUR SOLVER HERE: import your own two functions in place of the reference's.
from poisson64.reference_impl import forward, log_posterior


class Model(umbridge.Model):
    def __init__(self, name, function, size):
        super().__init__(name)
        self.function, self.size = function, size

    def get_input_sizes(self, config):
        return [64]

    def get_output_sizes(self, config):
        return [self.size]

    def supports_evaluate(self):
        return True

    def __call__(self, parameters, config):
        return [np.ravel(self.function(np.array(parameters[0]))).tolist()]


if __name__ == "__main__":
    # serve_models takes no host, and would listen on every interface.
    web.run_app = partial(web.run_app, host="127.0.0.1")
    models = [Model("forward", forward, 169), Model("posterior", log_posterior, 1)]
    umbridge.serve_models(models, int(sys.argv[1]) if sys.argv[1:] else 4242)
