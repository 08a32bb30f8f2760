"""Check the kernels of real libraries, one at a time, and renew the table in docs/libraries.md.

Each result is kept in `runs/libraries`, so that a run can be resumed. Delete a file there to check
its kernel again.
"""

import argparse
import json
import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
WRAPPERS, PAGE = ROOT / "examples/libraries", ROOT / "docs/libraries.md"
RESULTS = Path("runs/libraries")
HEADER = """| Library | Kernel | Kind | Verdict | Cause named | CPU seconds |
|---|---|---|---|---|--:|
"""


@dataclass(frozen=True)
class Library:
    file: str  # In `WRAPPERS`.
    faulty: tuple[str, ...] = ()  # Known to be. If `quick` does not fail one, `standard` is tried.
    environment: str | None = None  # A folder that the Makefile makes, if ours will not do.
    only: tuple[str, ...] = ()  # The kernels to check, if not all.

    def kernels(self):
        """Read their names from the text, since our environment may not import the file."""
        return self.only or re.findall(r"(?m)^(\w+) = port\(", (WRAPPERS / self.file).read_text())


LIBRARIES = {
    "emcee": Library("emcee_kernels.py", faulty=("snooker", "snooker_mixture", "gaussian_matrix")),
    "pints": Library("pints_kernels.py", faulty=("slice_doubling",)),
    "cuqipy": Library("cuqipy_kernels.py", faulty=("pcn",), environment=".venv-cuqipy"),
    "pymc": Library("pymc_kernels.py"),
    "blackjax": Library("blackjax_kernels.py", faulty=("mhmc",)),
    "numpyro": Library("numpyro_kernels.py", faulty=("sa",)),
    "numpyro-0.21": Library(
        "numpyro_kernels.py",
        faulty=("aies", "ess"),
        environment=".venv-numpyro-0.21",
        only=("aies", "ess"),
    ),
}
ROWS = [(name, kernel) for name, library in LIBRARIES.items() for kernel in library.kernels()]


def saved(name, kernel, effort):
    file = RESULTS / f"{name}.{kernel}.{effort}.json"
    return json.loads(file.read_text()) if file.exists() else None


def checked(name, kernel, effort):
    """Return the report and the CPU time of one check, which is made unless it is saved."""
    if result := saved(name, kernel, effort):
        return result
    library, stem = LIBRARIES[name], RESULTS / f"{name}.{kernel}.{effort}"
    report, log = Path(f"{stem}.part.json"), Path(f"{stem}.log")
    command = [sys.executable, "-m", "poisson64.conformance", "check"]
    command += [f"{WRAPPERS / library.file}:{kernel}", f"--effort={effort}", f"--report={report}"]
    if library.environment:
        command.append(f"--python={ROOT / library.environment}")
    report.unlink(missing_ok=True)
    before = os.times()
    with log.open("w") as output:
        one_thread = os.environ | {"OMP_NUM_THREADS": "1"}
        subprocess.run(command, stdout=output, stderr=output, env=one_thread)
    after = os.times()
    if not report.exists():
        sys.exit(f"{name}:{kernel} could not be checked. {log} says why.")
    seconds = after.children_user + after.children_system
    seconds -= before.children_user + before.children_system
    result = {"report": json.loads(report.read_text()), "cpu_seconds": seconds}
    report.write_text(json.dumps(result))
    report.rename(f"{stem}.json")
    print(
        f"{name}:{kernel} at {effort}: {result['report']['verdict']}, {seconds:.0f} s", flush=True
    )
    return result


def check(name, kernel):
    verdict = checked(name, kernel, "quick")["report"]["verdict"]
    if kernel in LIBRARIES[name].faulty and verdict != "fail":
        checked(name, kernel, "standard")


def row(name, kernel):
    if not (quick := saved(name, kernel, "quick")):
        return f"| {name} | `{kernel}` | | not run | | |\n"
    standard = saved(name, kernel, "standard")
    last = standard or quick
    port, verdict = last["report"]["subject"], last["report"]["verdict"]
    verdict = "**fail**" if verdict == "fail" else verdict
    if last["report"]["facts"].get("sampler_tested") == "exactly":
        verdict += ", tested exactly"
    if standard:
        verdict += f" at `standard`; {quick['report']['verdict']} at `quick`"
    causes = [f"`{found['id']}`" for found in last["report"]["diagnoses"] if found["named"]]
    cells = [f"{port['name']} {port['version']}", f"`{kernel}`", port["sampler"], verdict]
    cells += [", ".join(causes), f"{last['cpu_seconds']:.0f}"]
    return f"| {' | '.join(cells)} |\n"


def renew_the_page():
    before, _, rest = PAGE.read_text().partition(HEADER)
    after = re.sub(r"\A(\|.*\n)*", "", rest)
    PAGE.write_text(before + HEADER + "".join(row(*names) for names in ROWS) + after)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("chosen", nargs="*", help="such as emcee or emcee:stretch; by default, all")
    chosen = parser.parse_args().chosen or LIBRARIES
    RESULTS.mkdir(parents=True, exist_ok=True)
    for choice in chosen:
        rows = [names for names in ROWS if choice in (names[0], ":".join(names))]
        if not rows:
            parser.error(f"there is no library or kernel {choice}")
        for names in rows:
            check(*names)
            renew_the_page()


if __name__ == "__main__":
    main()
