"""The Python scripts that repeat a failure. They are saved outside the user's project."""

import contextlib
import getpass
import hashlib
import os
import tempfile
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np

from poisson64.adapters.feeding import Request
from poisson64.adapters.operations import WARM_UP
from poisson64.fixtures import Array
from poisson64.kernel_tests.small.scales import FIRST_SCALE

from ..harness.lab import Lab
from ..reports.text import plain
from ..results import Result

_CHAINS = """\
    answers = []
    for note, x, n_steps, seed, numbers in calls:
        answers.append(port.sample(x, n_steps, seed, **numbers))
        path = np.vstack([x, answers[-1]])
        change = abs({change}).max()
        what = f"moves to {{path[-1, :3]}}..." if change > 1e-4 else "stays"
        print(f"{{note}}: the last step {{what}}")
"""
_COMPARISON = """\
got, right = answers[-1]{subscript}, {right!r}
print(f"{name} is {{got:.17g}}, where {{right:.17g}} is right. That is {{got - right:+.1e}} off.")
"""
# An input with more cells than this that are not 1 is written out in full.
_FEW_CELLS = 8


@dataclass(frozen=True)
class Entry:
    """The number in an answer that is furthest from the truth."""

    op: str
    index: tuple[int, ...]  # In the port's own order. It is empty for a density.
    right: float  # With the constant that the port adds to a density.

    @property
    def subscript(self) -> str:
        return str(list(self.index)) if self.index else ""

    @property
    def name(self) -> str:
        return ("z" if self.op == "forward" else self.op) + self.subscript


def for_bias(lab: Lab, result: Result, path: Sequence[str], after_another: bool) -> str:
    """Write the chains on a small target. They may follow a call on another target."""
    recipe = dict(result.recipe)
    name, scale, dim = recipe.pop("target")
    where = f"dim={dim}" + (
        f", backend={lab.info.backend!r}" if lab.info.backend != "numpy" else ""
    )
    walkers = {"walkers": lab.info.walkers} if lab.info.walkers else {}
    options = "".join(f", {key}={value!r}" for key, value in (recipe | walkers).items())
    lines = [
        _head(lab, result, "Reopened, measure_bias, small_target", with_numpy=False),
        f"target = small_target({name!r}, scale={scale}, {where})",
        f"with {_reopened(lab, path)} as port:",
    ]
    if after_another:
        start = f"other.draws({lab.info.walkers})" if lab.info.walkers else "other.draws(1)[0]"
        lines += [
            "    # The fault shows only after a call on another target.",
            f"    other = small_target('gaussian', scale={FIRST_SCALE}, {where})",
            f"    port.sample_from(other, {start}, 12, 0)",
        ]
    return "\n".join(
        [*lines, f"    bias = measure_bias(port.sample_from, target{options})", "print(bias)\n"]
    )


def for_answer(
    lab: Lab, result: Result, path: Sequence[str], requests: list[Request], entry: Entry | None
) -> str:
    """Write the calls of a model. Without an `entry` to compare, the last one raises."""
    lines = [_head(lab, result), f"# The port takes {'ln θ' if lab.info.in_logs else 'θ'}."]
    calls = []
    for n, request in enumerate(requests, 1):
        lines += _assignment(f"x{n}", request.x, "zeros" if lab.info.in_logs else "ones")
        lines += [f"{key}{n} = {value}" for key, value in request.arguments.items()]
        given = "".join(f", {key}{n}" for key in ("x", *request.arguments))
        calls.append(f"        port.call({request.op!r}{given}),")
    lines += ["", f"with {_reopened(lab, path)} as port:", "    answers = [", *calls, "    ]"]
    if entry is None:
        return "\n".join([*lines, 'print("No call failed.")\n'])
    comparison = _COMPARISON.format(subscript=entry.subscript, right=entry.right, name=entry.name)
    return "\n".join([*lines, comparison])


def for_chains(
    lab: Lab, result: Result, path: Sequence[str], requests: list[Request], notes: list[str]
) -> str:
    """Write the calls of a sampler."""
    in_logs = lab.copies.first.samples_in_logs
    lines = [_head(lab, result), f"# Each state is {'ln θ' if in_logs else 'θ'}.", "calls = ["]
    lines += [*map(_row, notes, requests), "]", f"with {_reopened(lab, path)} as port:"]
    change = "path[-1] - path[-2]" if in_logs else "np.log(path[-1] / path[-2])"
    return "\n".join([*lines, _CHAINS.format(change=change)])


def _head(lab: Lab, result: Result, names: str = "Reopened", with_numpy: bool = True) -> str:
    lines = [f"# {line}" for line in textwrap.wrap(plain(f"{result.name}: {result.message}"), 98)]
    if lab.options.port is not None:
        lines.append("# Define `mine` as the port that you gave to check_port.")
    if with_numpy:
        lines += ["import numpy as np", ""]
    return "\n".join([*lines, f"from poisson64.conformance import {names}", ""])


def _reopened(lab: Lab, path: Sequence[str]) -> str:
    options = lab.options
    arguments = [repr(options.impl) if options.port is None else "mine"]
    if options.option:
        arguments.append(repr(dict(options.option)))
    arguments.append(f"folder={str(lab.folder)!r}")
    if options.python:
        arguments.append(f"python={options.python!r}")
    if options.seed and lab.offers(WARM_UP):
        arguments.append(f"seed={options.seed}")
    if path:
        arguments.append(f"path={list(path)!r}")
    return f"Reopened({', '.join(arguments)})"


def _assignment(name: str, x: Array, usual: str) -> list[str]:
    """Write an input that is mostly "ones" or "zeros" by its other cells."""
    cells = np.flatnonzero(x != (usual == "ones"))
    if len(cells) > _FEW_CELLS:
        return [f"{name} = {x.tolist()}"]
    return [f"{name} = np.{usual}({len(x)})", *(f"{name}[{k}] = {float(x[k])!r}" for k in cells)]


def _row(note: str, request: Request) -> str:
    given = request.arguments
    lists = ", ".join(f"{k!r}: {_short(given[k])}" for k in ("normals", "uniforms") if k in given)
    return (
        f"    ({note!r}, {request.x.tolist()}, {given['n_steps']}, {given['seed']}, {{{lists}}}),"
    )


def _short(values: list[float]) -> str:
    """With a long run of one value as a product."""
    runs = [(value, len([*same])) for value, same in groupby(values)]
    if len(runs) > len(values) / 2:
        return str(values)
    return " + ".join(
        f"[{value}] * {count}" if count > 1 else f"[{value}]" for value, count in runs
    )


def saved(script: str, suffix: str = ".py") -> str:
    """The file's name, or nothing if it cannot be written. The report has the script too."""
    with contextlib.suppress(OSError, KeyError):
        folder = Path(tempfile.gettempdir(), f"poisson64-{getpass.getuser()}")
        folder.mkdir(0o700, exist_ok=True)
        if hasattr(os, "getuid") and folder.lstat().st_uid != os.getuid():
            folder = Path(tempfile.mkdtemp(prefix="poisson64-"))  # Someone else has made it.
        file = folder / f"repeat_{hashlib.sha256(script.encode()).hexdigest()[:8]}{suffix}"
        file.write_text(script, "utf-8")
        return str(file)
    return ""
