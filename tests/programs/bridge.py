"""Serve a port of the catalogue, or the reference, over `cmd:`."""

import json
import sys
from pathlib import Path

import numpy as np

from poisson64 import reference_impl as port
from poisson64.adapters.operations import OPERATIONS
from poisson64.fixtures import GivenNumbers

if sys.argv[1:]:
    sys.path.insert(0, str(Path(__file__).parents[2]))
    from tests import catalogue

    port = getattr(catalogue, sys.argv[1])

for line in sys.stdin:
    request = json.loads(line)
    if request["op"] == "info":
        result = {"protocol": 1, "ops": [op for op in OPERATIONS if hasattr(port, op)]} | port.INFO
    else:
        more = [request[key] for key in ("n_steps", "seed", "v") if key in request]
        if "normals" in request:
            more[1] = GivenNumbers(request["normals"], request["uniforms"], request["seed"])
        result = np.asarray(
            getattr(port, request["op"])(np.array(request["theta"]), *more)
        ).tolist()
    print(json.dumps({"id": request["id"], "result": result}), flush=True)
