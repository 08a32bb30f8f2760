"""A `sample` whose output has one size, as in UMBridge.jl, on the `umbridge` package: PORT MODE."""

import sys
from functools import partial

import numpy as np
import umbridge
from aiohttp import web

from tests.catalogue.samplers import walk

ROOM, MODE = 20, sys.argv[2]


class Fixed(umbridge.Model):
    def get_input_sizes(self, config):
        return [64]

    def get_output_sizes(self, config):
        return [64 * ROOM]

    def supports_evaluate(self):
        return True

    def __call__(self, parameters, config):
        start, n_steps = np.array(parameters[0]), config["n_steps"]
        flat = np.ravel(walk(start, n_steps, config["seed"], hastings=MODE != "no_hastings"))
        if MODE in ("unpadded", "any_length"):
            return [flat.tolist()]
        return [np.pad(flat, (0, 64 * (ROOM - n_steps))).tolist()]


if __name__ == "__main__":
    web.run_app = partial(web.run_app, host="127.0.0.1", print=None)
    umbridge.serve_models([Fixed("sample")], int(sys.argv[1]), error_checks=MODE != "any_length")
