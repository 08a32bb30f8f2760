"""The script that repeats a sampler's failure. It is saved outside the user's project."""

import contextlib
import getpass
import hashlib
import os
import tempfile
import textwrap
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ..harness.lab import Lab
from ..reports.text import plain
from ..results import Result

_CALLS = """\
for note, x, n_steps, seed, numbers in calls:
    path = np.vstack([x, port.sample(x, n_steps, seed, **numbers)])
    change = abs({}).max()
    what = f"moves to {{path[-1, :3]}}..." if change > 1e-4 else "stays"
    print(f"{{note}}: the last step {{what}}")
"""


def script_for(lab: Lab, result: Result, path: Sequence[str]) -> str:
    """Empty unless the result has calls of `sample`, or lines of its own."""
    calls = [call for call in result.calls or () if call["op"] == "sample"]
    if not (calls or result.script):
        return ""
    options, imports = lab.options, ["from poisson64.adapters.repeating import Reopened"]
    impl = options.impl if options.port is None else None
    where = f"folder={str(lab.folder)!r}" + f", python={options.python!r}" * bool(options.python)
    where += f", path={[*path]!r}" * bool(path)
    opening = f"port = Reopened({impl!r}, {dict(options.option)!r}, {where})"
    if impl is None:
        opening = opening.replace("None", "mine", 1) + "  # Define `mine` as check_port's port."
    if calls:
        in_logs = lab.copies.first.samples_in_logs
        rows = "".join(_row(n, call, in_logs) for n, call in enumerate(calls, 1))
        change = "path[-1] - path[-2]" if in_logs else "np.log(path[-1] / path[-2])"
        body = (
            f"# Each state is {'ln θ' if in_logs else 'θ'}.\ncalls = [\n{rows}]\n"
            + _CALLS.format(change)
        )
    else:
        imports += [
            "from poisson64.kernel_tests.small.laws import Law",
            "from poisson64.kernel_tests.small.statistics import statistics_of",
            "from poisson64.reference_impl.small_targets import SHAPES, SmallTarget",
        ]
        walkers = f", {lab.info.walkers}" * bool(lab.info.walkers)
        body = result.script.replace("{backend}", repr(lab.info.backend)).replace(
            "{walkers}", walkers
        )
    finding = "\n".join(
        f"# {line}" for line in textwrap.wrap(plain(f"{result.name}: {result.message}"), 98)
    )
    return "\n".join([finding, "import numpy as np", "", *imports, "", opening, body])


def _row(number: int, call: dict[str, Any], in_logs: bool) -> str:
    x = (np.log(call["theta"]) if in_logs else np.array(call["theta"])).tolist()
    lists = ", ".join(f"{k!r}: {_short(call[k])}" for k in ("normals", "uniforms") if k in call)
    note = call.get("note", f"call {number}")
    return f"    ({note!r}, {x}, {call['n_steps']}, {call['seed']}, {{{lists}}}),\n"


def _short(values: list[float]) -> str:
    """With a long run of one value as a product."""
    runs = [(value, len([*same])) for value, same in groupby(values)]
    if len(runs) > len(values) / 2:
        return str(values)
    return " + ".join(f"[{value}]" + f" * {count}" * (count > 1) for value, count in runs)


def saved(script: str) -> str:
    """The file's name, or nothing if it cannot be written. The report has the script too."""
    with contextlib.suppress(OSError, KeyError):
        folder = Path(tempfile.gettempdir(), f"poisson64-{getpass.getuser()}")
        folder.mkdir(0o700, exist_ok=True)
        if hasattr(os, "getuid") and folder.lstat().st_uid != os.getuid():
            folder = Path(tempfile.mkdtemp(prefix="poisson64-"))  # Someone else has made it.
        file = folder / f"repeat_{hashlib.sha256(script.encode()).hexdigest()[:8]}.py"
        file.write_text(script, "utf-8")
        return str(file)
    return ""
