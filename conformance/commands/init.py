"""Write a starter adapter that runs as it is, and a GitHub Actions gate."""

import argparse
from dataclasses import dataclass
from pathlib import Path

from .export import write_new

_INSTALLED = Path(__file__).resolve().parents[1] / "starters"
_EXAMPLES = _INSTALLED if _INSTALLED.is_dir() else _INSTALLED.parents[1] / "examples"  # In a clone.
_APT = "sudo apt-get update && sudo apt-get install -y --no-install-recommends"


@dataclass(frozen=True)
class _Starter:
    files: tuple[str, ...]
    impl: str
    prepare: tuple[str, ...] = ()
    install: tuple[str, ...] = ()  # What a fresh CI machine lacks.


_C = ("c/port.c", "c/z_hat.h")
_MATLAB = _Starter(
    ("matlab/port.m",), '"pipe:octave-cli --quiet --norc port.m"', install=(f"{_APT} octave",)
)
_STARTERS = {
    "python": _Starter(("python/adapter.py",), "adapter.py"),
    "c": _Starter(_C, "cmd:./port", ("cc -O2 -o port port.c -lm",)),
    "cpp": _Starter(_C, "cmd:./port", ("c++ -O2 -o port -x c++ port.c",)),
    "fortran": _Starter(
        ("fortran/port.f90",),
        "pipe:./port",
        ("gfortran -O2 -o port port.f90",),
        (f"{_APT} gfortran",),
    ),
    "matlab": _MATLAB,
    "octave": _MATLAB,
    "umbridge": _Starter(
        ("umbridge/server.py",),
        "http://127.0.0.1:4242",
        ("pip install umbridge", "python server.py 4242 &"),
    ),
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("language", type=str.lower, choices=_STARTERS)


def run(args: argparse.Namespace) -> int:
    starter = _STARTERS[args.language]
    commands = [*starter.prepare, f"poisson64 check {starter.impl}"]
    files = {Path(name).name: _read(name) for name in starter.files}
    steps = "\n          ".join([*starter.install, *commands])
    files[".github/workflows/poisson64.yml"] = _read("gate.yml").replace("@COMMANDS@", steps)
    write_new(Path(), files)
    print(f"Wrote {', '.join(files)}.\nPut your code where it says YOUR SOLVER HERE, and run:\n")
    print("\n".join(f"    {command}" for command in commands))
    print("\nFor the gate, set the repository variable POISSON64_SOURCE to poisson64's git URL.")
    return 0


def _read(name: str) -> str:
    return (_EXAMPLES / name).read_text(encoding="utf-8")
