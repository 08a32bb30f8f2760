"""What a C program's question costs beyond the call of the target that answers it.

With `--starters`, the time that each language's sampler starter takes to be checked at `quick`.
"""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from poisson64.adapters.child import Child
from poisson64.adapters.connection import Patience, size_limit
from poisson64.adapters.exchange import Exchange
from poisson64.adapters.on_targets import new_target

from .timing import print_table, take_turns

QUESTIONS = 50  # In one request. So few are mostly answered before another process gets the core.
TARGETS = {
    "Small, 2 dimensions": ("banana", 1.0, 2),
    "Small, 8 dimensions": ("banana", 1.0, 8),
    "The benchmark": (),
}
HEADERS = Path(__file__).parents[1] / "examples" / "c"
ASKER = f"""
#include "poisson64.h"
static void sample_from(poisson64_target target, double *x, long n_steps, double *states) {{
    for (int n = 0; n < {QUESTIONS}; n++) poisson64_value_and_grad(target, x, states);
}}
int main(void) {{ return poisson64_serve(&(poisson64_port){{.sample_from = sample_from}}); }}
"""


def call_directly(target, x):
    for _ in range(QUESTIONS):
        target.value_and_grad(x)


def microseconds(program):
    """For each target, the time of a call, and what a question takes beyond that."""
    with contextlib.closing(Child(str(program))) as child:
        exchange = Exchange(child, Patience(None))
        exchange.greet()
        exchange.may_ask = True
        for small in TARGETS.values():
            target = new_target("numpy", small)
            x = np.random.default_rng(0).normal(1, 0.1, target.dim)
            request = {"op": "sample_from", "x": x, "n_steps": 1, "target": {"dim": target.dim}}
            rivals = {
                "call": partial(call_directly, target, x),
                "question": partial(exchange.reply_to, request, 60, size_limit(), target),
            }
            seconds = take_turns(rivals, 101)
            call, more = seconds["call"], seconds["question"] - seconds["call"]
            yield [1e6 * np.median(each) / QUESTIONS for each in (call, more)]


def questions():
    if not shutil.which("cc"):
        return print("There is no C compiler, so questions were not timed.\n")
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "asker")
        build = ["cc", "-O2", "-I", HEADERS, "-o", program, "-x", "c", "-", "-lm"]
        subprocess.run(build, input=ASKER, text=True, check=True)
        runs = {"any core": [*microseconds(program)]}
        if hasattr(os, "sched_setaffinity"):  # The program inherits it.
            os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
            runs["one core"] = [*microseconds(program)]
    rows = [
        [name, f"{times[0][0]:.0f}", *(f"{more:.0f}" for _, more in times)]
        for name, *times in zip(TARGETS, *runs.values(), strict=True)
    ]
    return print_table(["µs", "The call", *(f"A question adds, on {key}" for key in runs)], rows)


def seconds_of_children():
    """The suite and the program take turns, so on an idle machine this is also the wait."""
    return os.times().children_user + os.times().children_system


def starters():
    from tests.conformance.commands.starters import TOOLS, init, prepared
    from tests.helpers import COMMAND

    rows = []
    for language in ("python", *(name for name, tool in TOOLS.items() if shutil.which(tool))):
        with (
            tempfile.TemporaryDirectory() as folder,
            contextlib.chdir(folder),
            prepared(init(language, "--sampler")[1]) as impl,
        ):
            began = seconds_of_children()
            check = [*COMMAND, "check", impl, "--effort=quick"]
            subprocess.run(check, check=True, capture_output=True)
            rows.append([language, f"{seconds_of_children() - began:.0f}"])
    print_table(["Sampler starter", "CPU-seconds at `quick`"], rows)


if __name__ == "__main__":
    starters() if "--starters" in sys.argv else questions()
