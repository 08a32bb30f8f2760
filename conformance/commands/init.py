"""Write a port or a sampler that passes as it is, and a GitHub Actions gate."""

import argparse
import re
import shlex
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from ..options import UsageError
from .export import write_new

_INSTALLED = Path(__file__).resolve().parents[1] / "starters"
_EXAMPLES = _INSTALLED if _INSTALLED.is_dir() else _INSTALLED.parents[1] / "examples"  # In a clone.
_APT = "sudo apt-get update && sudo apt-get install -y --no-install-recommends"
# What every whole port offers. The gate requires it, so that no operation goes missing in silence.
_OFFERED = "forward,log_prior,log_likelihood,log_posterior,grad_log_posterior,sample"
_START_SECONDS = 30.0  # For a program to say what it offers. Julia takes a few.
_SETUP_JULIA = """      - uses: julia-actions/setup-julia@v2
        with:
          version: "1"
"""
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
    action: str = ""  # A step of the gate that installs the language.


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
    "julia": _Starter(
        ("julia/port.jl", "julia/poisson64.jl", "z_hat.txt"),
        '"cmd:julia port.jl"',
        action=_SETUP_JULIA,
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
            "language can be checked, though: poisson64's docs/protocols.md says how, and "
            "`poisson64 init --command COMMAND` writes its gate."
        )
    return language


def configure(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("language", nargs="?", type=_language, choices=_STARTERS)
    which.add_argument(
        "--command",
        dest="program",
        metavar="COMMAND",
        help="what starts your own program, in any language; writes only the gate and the "
        "measurements",
    )
    parser.add_argument(
        "--sampler", action="store_true", help="only a sampler, which needs no solver"
    )
    parser.add_argument(
        "--source",
        help="where the gate's pip gets poisson64, such as git+https://…@COMMIT; by default, where "
        "this one came from",
    )


def _as_a_sampler(language: str) -> _Starter:
    """The starter with `sampler` in the place of `port`, and without what a solver needs."""
    if language == "umbridge":
        raise UsageError(
            "a UM-Bridge server cannot ask for the density, so it has no --sampler. Choose the "
            "language of your sampler instead."
        )

    def renamed(text: str) -> str:
        return re.sub(r"\b(port|adapter)\b", "sampler", text)

    port = _STARTERS[language]
    return replace(
        port,
        files=tuple(renamed(name) for name in port.files if name not in _MEASUREMENTS),
        impl=renamed(port.impl),
        prepare=tuple(map(renamed, port.prepare)),
        remark=renamed(port.remark),
    )


def _for_a_program(command: str, is_a_sampler: bool) -> _Starter:
    command = command.removeprefix("cmd:")
    try:
        words = shlex.split(command)
    except ValueError as error:
        raise UsageError(f"--command cannot be split into words: {error}.") from None
    if not words:
        raise UsageError("--command is empty. Give what starts your program, such as ./port.")
    if "${{" in command or not command.isprintable():
        raise UsageError(f"a workflow cannot hold --command {command!r}.")
    return _Starter(
        files=() if is_a_sampler else ("z_hat.txt",),
        impl=shlex.quote(f"cmd:{command}"),
        install=("true  # Install your toolchain here, and build your program.",),
    )


def _offered_by(command: str) -> str | None:
    """Ask a program for its operations. It may be neither written nor built yet."""
    from poisson64.adapters import LoadError, connect

    try:
        with connect(f"cmd:{command.removeprefix('cmd:')}", startup=_START_SECONDS) as copies:
            port = copies.first
    except LoadError as error:
        print(f"Your program did not say what it offers: {error}\n")
        return None
    made = ["sample"] if port.connection.makes_sample else []
    return ",".join(op for op in port.operations if op not in made)


def run(args: argparse.Namespace) -> int:
    from .gate import Place, source_of, workflow
    from .project import TOOLS, Project, Steps

    if args.program is not None:
        starter = _for_a_program(args.program, args.sampler)
    else:
        starter = _as_a_sampler(args.language) if args.sampler else _STARTERS[args.language]
    source, place = source_of(args.source), Place.here()
    commands = [*starter.prepare, f"poisson64 check {starter.impl}"]
    files = {path: text for name in starter.files for path, text in _files(name).items()}
    steps, python, about = Steps(starter.install), None, []
    if starter.needs:
        project = Project(place.ups)
        steps, (python, why) = project.steps(starter.needs), project.python()
        steps = replace(steps, install=[*_content("python/guard.sh").splitlines(), *steps.install])
        about = [f"It installs your project with {project.tool}, under Python {python} ({why})."]
    # The gate has installed what the user is told to install.
    prepare = [line for line in starter.prepare if not line.startswith("pip ")]
    offered = _offered_by(args.program) if args.program else None
    required = offered or ("sample_from" if args.sampler else _OFFERED)
    check = f"{TOOLS}/{commands[-1]}{starter.flags} --require={required}"
    lines = [steps.runner + line for line in (*prepare, check)]
    template = _content("gate.yml")
    gate = workflow(template, place, source.spec, steps.install, lines, python, starter.action)
    write_new(Path(), files | {place.workflow: gate})
    if args.program is None:
        _introduce(starter, commands, args.sampler)
    else:
        if files:
            print("Wrote z_hat.txt, the 169 measurements with y fastest.")
        print("poisson64's docs/protocols.md says what your program must do. Check it with:")
        print(f"\n    {commands[-1]}")
        about = ['Add the lines that build your program to its step "Install the port".']
    when = "" if place.root else ",\nonce this folder is the root of a repository"
    print(f"\nWrote {place.workflow}, which checks the port on every push and pull request{when}.")
    print(f"It requires {required.replace(',', ', ')}.")
    print("If your port comes to offer other operations, change its --require.")
    print("\n".join(filter(None, [*about, steps.remark, source.remark])))
    return 0


def _introduce(starter: _Starter, commands: list[str], is_a_sampler: bool) -> None:
    mine, *others = (Path(name).name for name in starter.files)
    print(f"Wrote {mine}, a {'MALA' if is_a_sampler else 'port'} that passes as it is.", end=" ")
    print("Check it with:\n")
    print("\n".join(f"    {command}" for command in commands))
    marks = "YOUR SAMPLER HERE" if is_a_sampler else "YOUR SOLVER HERE and YOUR SAMPLER HERE"
    print(f"\nThen put your code into it, where it says {marks}.")
    if others:
        print(f"Keep {' and '.join(others)} beside it, unchanged.")
    if starter.remark:
        print(starter.remark)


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
