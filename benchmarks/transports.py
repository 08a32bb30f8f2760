"""The cost of one call of `forward` through each transport, to a port that does no work."""

import contextlib
import json
import os
import shlex
import subprocess
import sys
from functools import partial

import numpy as np
import orjson

from poisson64 import fixtures
from poisson64.adapters import Hosting, connect

from .solver import peers
from .timing import print_table, take_turns

CASE = fixtures.golden_cases()[3]
CALLS = 50
SOLVE = "one baseline solve"


def forward(theta):
    return CASE.z


def be_a_port(transport, port=0):
    """Requests are parsed and answers printed in full, as a real port must."""
    if transport == "http":
        import umbridge
        from aiohttp import web

        from examples.umbridge.server import Model

        web.run_app = partial(web.run_app, host="127.0.0.1", print=None)
        umbridge.serve_models([Model("forward", forward, 169)], int(port))
    for line in sys.stdin:
        if transport == "pipe":
            z = forward([float(word) for word in line.split()])
            print(" ".join(map(repr, z.tolist())) + "\n", end="", flush=True)
            continue
        request = (orjson if transport == "cmd" else json).loads(line)
        result = CASE.z.tolist() if request["id"] else {"protocol": 1, "ops": ["forward"]}
        reply = {"id": request["id"], "result": result}
        text = orjson.dumps(reply).decode() if transport == "cmd" else json.dumps(reply)
        print(text + "\n", end="", flush=True)


def measure():
    import umbridge

    from tests.helpers import free_port, served

    me, port = [sys.executable, "-m", "benchmarks.transports"], free_port()
    url = f"http://127.0.0.1:{port}"
    specs = {
        "Python": "benchmarks.transports",
        "`cmd:`, the port using orjson": f"cmd:{shlex.join(me)} cmd",
        "`cmd:`, the port using Python's `json`": f"cmd:{shlex.join(me)} json",
        "`pipe:`": f"pipe:{shlex.join(me)} pipe",
        "UM-Bridge, our client": url,
    }
    with contextlib.ExitStack() as stack:
        stack.enter_context(served([*me, "http", port], stdout=subprocess.DEVNULL))
        here = stack.enter_context(connect(specs["Python"], hosting=Hosting(in_process=True)))
        ports = {"Python, with `--impl-in-process`": here.first}
        ports |= {name: stack.enter_context(connect(spec)).first for name, spec in specs.items()}
        calls = {name: partial(port.evaluate, "forward") for name, port in ports.items()}
        theirs = umbridge.HTTPModel(url, "forward")
        calls["UM-Bridge, the `umbridge` client"] = lambda theta: theirs([theta.tolist()])
        calls[SOLVE] = peers()[0]
        rivals = {
            name: partial(lambda f: [f(CASE.theta) for _ in range(CALLS)], call)
            for name, call in calls.items()
        }
        return take_turns(rivals, 25)


def main():
    runs = {"Any core": measure()}
    if hasattr(os, "sched_setaffinity"):  # Waking another core can cost more than the call.
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        runs["One core"] = measure()
    rows = [
        [name, *(f"{np.median(run[name] / run[SOLVE]):.2f}" for run in runs.values())]
        for name in runs["Any core"]
    ]
    print_table(["Cost in baseline solves", *runs], rows[:-1])


if __name__ == "__main__":
    be_a_port(*sys.argv[1:]) if sys.argv[1:] else main()
