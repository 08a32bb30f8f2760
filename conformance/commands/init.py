"""Write a starter port that runs as it is, and a GitHub Actions gate."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from .export import write_new

_INSTALLED = Path(__file__).resolve().parents[1] / "starters"
_EXAMPLES = _INSTALLED if _INSTALLED.is_dir() else _INSTALLED.parents[1] / "examples"  # In a clone.
_APT = "sudo apt-get update && sudo apt-get install -y --no-install-recommends"
# What every starter offers. The gate requires it, so that no operation goes missing in silence.
_OFFERED = "forward,log_prior,log_likelihood,log_posterior,grad_log_posterior,sample"
_CREDIT = "The measurements, from Aristoff and Bangerth, SIAM Review 65(4), 2023."
_MEASUREMENTS: dict[str, Callable[[list[str]], str]] = {
    "z_hat.h": lambda z: (
        f"/* {_CREDIT} */\nstatic const double Z_HAT[169] = {{\n    " + ",\n    ".join(z) + "};\n"
    ),
    "z_hat.inc": lambda z: (
        f"! {_CREDIT}\nreal(dp), parameter :: z_hat(169) = [ &\n  "
        + "_dp, &\n  ".join(z)
        + "_dp]\n"
    ),
    "z_hat.txt": lambda z: "\n".join(z) + "\n",
}


@dataclass(frozen=True)
class _Starter:
    files: tuple[str, ...]  # The first is the user's to edit.
    impl: str
    prepare: tuple[str, ...] = ()
    install: tuple[str, ...] = ()  # What a fresh CI machine lacks.
    remark: str = ""
    needs: tuple[str, ...] = ()  # From pip, for a port in Python.
    flags: str = ""  # For the gate alone.


_MATLAB = _Starter(
    ("matlab/port.m", "matlab/poisson64_serve.m", "z_hat.txt"),
    '"cmd:octave-cli --quiet --norc --eval port"',
    install=(f"{_APT} octave",),
    remark='With MATLAB, run: poisson64 check "cmd:matlab -batch port"\nThe starter uses only '
    "what MATLAB and Octave share, but it is tested under Octave, not MATLAB.",
)
_STARTERS = {
    "python": _Starter(
        ("python/adapter.py", "z_hat.txt"),
        "adapter.py",
        needs=("numpy", "scipy"),
        flags=" --impl-python=python",
    ),
    "c": _Starter(
        ("c/port.c", "c/poisson64.h", "z_hat.h"), "cmd:./port", ("cc -O2 -o port port.c -lm",)
    ),
    "cpp": _Starter(
        ("cpp/port.cpp", "cpp/poisson64.hpp", "z_hat.h"),
        "cmd:./port",
        ("c++ -O2 -std=c++17 -o port port.cpp",),
    ),
    "fortran": _Starter(
        ("fortran/port.f90", "fortran/poisson64.f90", "z_hat.inc"),
        "cmd:./port",
        ("gfortran -O2 -o port port.f90",),
        (f"{_APT} gfortran",),
    ),
    "matlab": _MATLAB,
    "octave": _MATLAB,
    "r": _Starter(
        ("r/port.R", "r/poisson64.R", "z_hat.txt"),
        '"cmd:Rscript port.R"',
        install=(f"{_APT} r-base-core r-cran-matrix",),
    ),
    "umbridge": _Starter(
        ("python/adapter.py", "umbridge/server.py", "given_numbers/", "z_hat.txt"),
        "http://127.0.0.1:4242",
        ("pip install umbridge", "python server.py 4242 &"),
        remark="UM-Bridge cannot carry INFO. If you change it, add what the server prints.",
        needs=("numpy", "scipy", "umbridge"),
        flags=" --impl-startup-timeout=300",
    ),
}


def _language(name: str) -> str:
    if (language := name.lower().replace("c++", "cpp")) not in _STARTERS:
        raise argparse.ArgumentTypeError(
            f"there is no starter for {name!r}, only for {', '.join(_STARTERS)}. A program in any "
            "language can be checked, though: poisson64's docs/protocols.md says how."
        )
    return language


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("language", type=_language, choices=_STARTERS)
    parser.add_argument(
        "--source",
        help="where the gate's pip gets poisson64, such as git+https://…@COMMIT; by default, where "
        "this one came from",
    )


def run(args: argparse.Namespace) -> int:
    from .gate import Place, source_of, workflow
    from .project import TOOLS, Project, Steps

    starter, source = _STARTERS[args.language], source_of(args.source)
    commands = [*starter.prepare, f"poisson64 check {starter.impl}"]
    files = {path: text for name in starter.files for path, text in _files(name).items()}
    mine, *others = (Path(name).name for name in starter.files)
    place = Place.here()
    steps, python, about = Steps(starter.install), None, []
    if starter.needs:
        project = Project(place.ups)
        steps, (python, why) = project.steps(starter.needs), project.python()
        steps = replace(steps, install=[*_content("python/guard.sh").splitlines(), *steps.install])
        about = [f"It installs your project with {project.tool}, under Python {python} ({why})."]
    # The gate has installed what the user is told to install.
    prepare = [line for line in starter.prepare if not line.startswith("pip ")]
    check = f"{TOOLS}/{commands[-1]}{starter.flags} --require={_OFFERED}"
    lines = [steps.runner + line for line in (*prepare, check)]
    gate = workflow(_content("gate.yml"), place, source.spec, steps.install, lines, python)
    write_new(Path(), files | {place.workflow: gate})
    print(f"Wrote {mine}, a port that passes as it is. Check it with:\n")
    print("\n".join(f"    {command}" for command in commands))
    print("\nThen put your code into it, where it says YOUR SOLVER HERE and YOUR SAMPLER HERE.")
    if others:
        print(f"Keep {' and '.join(others)} beside it, unchanged.")
    if starter.remark:
        print(starter.remark)
    when = "" if place.root else ",\nonce this folder is the root of a repository"
    print(f"\nWrote {place.workflow}, which checks the port on every push and pull request{when}.")
    print("It requires all that the starter offers. If you offer less, shorten its --require.")
    print("\n".join(filter(None, [*about, steps.remark, source.remark])))
    return 0


def _files(name: str) -> dict[str, str]:
    """The text of each file that a starter's entry stands for, by its path."""
    from poisson64 import given_numbers

    if name != "given_numbers/":
        return {Path(name).name: _content(name)}
    sources = sorted(Path(given_numbers.__file__).parent.glob("*.py"))
    return {name + source.name: source.read_text(encoding="utf-8") for source in sources}


def _content(name: str) -> str:
    from poisson64 import fixtures

    if name in _MEASUREMENTS:
        return _MEASUREMENTS[name]([*map(repr, fixtures.z_hat().tolist())])
    return (_EXAMPLES / name).read_text(encoding="utf-8")
