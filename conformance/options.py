"""Command-line values. pytest loads this in every project, so it imports nothing heavy."""

import argparse
import math
import os
import re
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

RTOL = 1e-11  # Cited: what the authors' own ports reach (the paper's appendix A.4).
REPORTS_ARE_OURS = "POISSON64_ANNOUNCED"  # In the environment while xdist starts its workers.
_MOST_JOBS = 256
BUDGET = 200_000  # Of each chain of a score. A good gradient method needs a fifth of it.
CHAINS = 8  # Of a score. With four, the interval of its error spans a factor of 60.
PLOTS = (
    "means",
    "variances",
    "traces",
    "autocovariance",
    "correlation",
    "spectrum",
    "marginals",
    "pairs",
    "convergence",
    "bias",
)
REPORT_SUFFIXES = (".json", ".html", ".md", ".svg")
_USELESS_RTOL = 0.1  # Judgement: a tolerance that would pass a wrong mesh.
Runner = Literal["pytest", "command", "function"]


class UsageError(Exception):
    """Bad input from the user; the message says what to change."""


def positive_number(text: str) -> float:
    try:
        if 0 < (value := float(text)) < math.inf:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a positive number, not {text!r}")


def two_readings(count: str) -> str | None:
    """A question, if the mark in a count such as 125.000 may separate decimals or thousands."""
    if not (match := re.fullmatch(r"\s*([1-9]\d{0,2})[.,](\d{3})\s*", count)):
        return None
    return f"is {count} {match[1]}{match[2]}, or {match[1]} with decimals? Write it in digits alone"


def whole_number(least: int) -> Callable[[str], int]:
    """A parser that also takes 1e8."""

    def parse(text: str) -> int:
        if question := two_readings(text):
            raise argparse.ArgumentTypeError(question)
        try:
            value = int(text) if text.isdigit() else float(text)
            if value >= least and value == int(value):
                return int(value)
        except (ValueError, OverflowError):
            pass
        raise argparse.ArgumentTypeError(f"expected a whole number from {least} up, not {text!r}")

    return parse


def _jobs(text: str) -> int:
    if (count := whole_number(1)(text)) > _MOST_JOBS:
        raise argparse.ArgumentTypeError(f"expected at most {_MOST_JOBS} jobs, not {text}")
    return count


def _seed(text: str) -> int:
    return secrets.randbelow(2**31) if text == "random" else whole_number(0)(text)


def _setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, not {text!r}")
    return key.strip(), value.strip()


def _tolerance(text: str) -> float:
    if (value := positive_number(text)) >= _USELESS_RTOL:
        raise argparse.ArgumentTypeError(f"a relative tolerance of {text} would pass anything")
    return value


def place_of(report: str | os.PathLike[str]) -> Path:
    """Give the entry of a folder that a report replaces, free of `~`, `..` and linked folders.

    The folder need not exist yet. The last name is kept: if it is a link, the link is replaced.
    """
    path = Path(os.path.expanduser(report))
    return Path(os.path.realpath(path.parent), path.name)


def report_path(text: str, suffixes: Sequence[str] = REPORT_SUFFIXES) -> Path:
    if Path(text).suffix.lower() not in suffixes:
        raise argparse.ArgumentTypeError(
            f"{text!r} must end in {', '.join(suffixes[:-1])} or {suffixes[-1]}"
        )
    if os.path.isdir(place_of(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is a folder")
    return place_of(text)


def flag(name: str) -> str:
    return f"--impl-{name.replace('_', '-')}"


# The arguments of argparse for each --impl-NAME.
FLAGS: dict[str, dict[str, Any]] = {
    "effort": {
        "choices": ("quick", "standard", "thorough"),
        "help": "the evaluation budget (default: standard)",
    },
    "seed": {"type": _seed, "metavar": "N|random", "help": "default: 0"},
    "option": {
        "type": _setting,
        "action": "append",
        "metavar": "KEY=VALUE",
        "help": "override the port's INFO; repeatable",
    },
    "require": {
        "action": "append",
        "metavar": "OP,...",
        "help": "fail if these operations are not offered",
    },
    "xfail": {"metavar": "FILE", "help": "known failures, one `CHECK: reason` to a line; strict"},
    "rtol": {"type": _tolerance, "metavar": "X", "help": "another tolerance than 1e-11"},
    "timeout": {
        "type": positive_number,
        "metavar": "SECONDS",
        "help": "for one call (default: 30 and more, as the port's own pace suggests)",
    },
    "startup_timeout": {
        "type": positive_number,
        "metavar": "SECONDS",
        "help": "for the port to start (default: 300, or ten times --impl-timeout)",
    },
    "python": {
        "metavar": "PATH",
        "help": "run a Python port under this interpreter, which needs NumPy but no poisson64",
    },
    "jobs": {
        "type": _jobs,
        "metavar": "N",
        "help": "share the calls among N copies of the port (default: 1)",
    },
    "in_process": {
        "action": "store_const",
        "const": True,
        "help": "run a Python port in this process, where no time-out or crash is caught",
    },
    "report": {
        "type": report_path,
        "action": "append",
        "metavar": "PATH",
        "help": "write a .json, .html, .md or .svg report; repeatable",
    },
}

# Those that `poisson64 score` takes too.
SCORING_FLAGS = (
    "effort",
    "seed",
    "option",
    "jobs",
    "python",
    "timeout",
    "startup_timeout",
    "in_process",
)


@dataclass(frozen=True)
class Options:
    impl: str
    effort: str = "standard"
    seed: int = 0
    option: Sequence[tuple[str, str]] = ()
    require: Sequence[str] = ()
    xfail: str | None = None
    rtol: float = RTOL
    timeout: float | None = None
    report: Sequence[Path] = ()
    jobs: int = 1
    in_process: bool = False
    pytest_arguments: Sequence[str] | None = None  # Where only pytest can set the port up.
    startup_timeout: float | None = None
    python: str | None = None
    port: object = None  # One that was handed to `check_port`. `impl` is then only its name.
    runner: Runner = "pytest"  # What the user ran, which decides how options are spelled.

    @classmethod
    def parsed(cls, impl: str, namespace: argparse.Namespace) -> "Options":
        given = {name: getattr(namespace, f"poisson64_{name}") for name in FLAGS}
        return cls(impl, **{name: value for name, value in given.items() if value is not None})

    @property
    def required(self) -> list[str]:
        return [op.strip() for ops in self.require for op in ops.split(",") if op.strip()]

    def command(self) -> list[str]:
        """The command that repeats the run."""
        if self.pytest_arguments is not None:
            return ["pytest", *self.pytest_arguments, f"--impl-seed={self.seed}"]
        if self.port is not None:
            return [
                "poisson64.conformance.check_port",
                f"effort={self.effort}",
                f"seed={self.seed}",
            ]
        flags = [
            ("effort", self.effort),
            ("seed", self.seed),
            *[("option", "=".join(setting)) for setting in self.option],
            ("require", ",".join(self.required) or None),
            ("xfail", self.xfail),
            ("rtol", None if self.rtol == RTOL else self.rtol),
            ("timeout", self.timeout),
            ("startup-timeout", self.startup_timeout),
            ("python", self.python),
            ("jobs", None if self.jobs == 1 else self.jobs),
        ]
        given = [f"--{name}={value}" for name, value in flags if value is not None]
        return ["poisson64", "check", self.impl, *given, *["--in-process"] * self.in_process]
