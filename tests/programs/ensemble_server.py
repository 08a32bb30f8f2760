"""emcee behind a server of the `umbridge` package: PORT."""

import sys
from functools import partial

import numpy as np
import umbridge
from aiohttp import web

from tests.catalogue.ensembles import with_emcee


class Ensemble(umbridge.Model):
    def get_input_sizes(self, config):
        return [128 * 64]

    def get_output_sizes(self, config):
        return [config["n_steps"] * 128 * 64]

    def supports_evaluate(self):
        return True

    def __call__(self, parameters, config):
        starts = np.reshape(parameters[0], (128, 64))
        return [with_emcee(starts, config["n_steps"], config["seed"]).ravel().tolist()]


if __name__ == "__main__":
    web.run_app = partial(web.run_app, host="127.0.0.1", print=None)
    umbridge.serve_models([Ensemble("sample")], int(sys.argv[1]))
