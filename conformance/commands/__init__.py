"""The `poisson64` command. Each module is one subcommand, and imports its weight when it runs."""

import argparse
import contextlib
import io
import os
import re
import sys
from collections.abc import Sequence
from typing import Any

from poisson64 import __version__

from ..console.legible import SPELL_OUT
from ..console.stopping import OUR_TROUBLES, Terminated, stopped_by
from ..options import UsageError
from . import chains, check, compare, export, init, sample, score, serve

_COMMANDS = (check, score, chains, compare, sample, serve, init, export)


class _LastOneCounts(argparse.Action):
    """As argparse stores a value, but it says so when that replaces another."""

    def __call__(self, _: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        given = vars(namespace).setdefault("given", {})
        if given.setdefault(self.dest, value) != value:
            print(f"poisson64: {flag} is given twice. The last value counts.", file=sys.stderr)
        setattr(namespace, self.dest, value)


def _with_negative_values_joined(words: Sequence[str]) -> list[str]:
    """Return `--name=-2e2` for `--name -2e2`, in which argparse would see two options."""
    joined: list[str] = []
    for word in words:
        follows_option = joined and re.fullmatch(r"--\w[\w-]*", joined[-1]) and "--" not in joined
        if follows_option and re.match(r"-(\.?\d|inf|nan)", word, re.IGNORECASE):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="poisson64", description="Check ports of Aristoff and Bangerth's Poisson benchmark."
    )
    parser.add_argument("--version", action="version", version=f"poisson64 {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in _COMMANDS:
        name, summary = module.__name__.rpartition(".")[2], module.__doc__
        command = commands.add_parser(name, help=summary, description=summary)
        command.register("action", None, _LastOneCounts)
        command.set_defaults(run=module.run)
        module.configure(command)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)
    words = sys.argv[1:] if argv is None else argv
    usage_exit_code = 4 if list(words[:1]) == ["check"] else 2  # The checks exit as pytest does.
    try:
        args = parser.parse_args(_with_negative_values_joined(words))
    except SystemExit as stop:  # argparse has said why.
        return usage_exit_code if stop.code else 0
    try:
        code = int(args.run(args))
        sys.stdout.flush()
        return code
    except UsageError as error:
        from ..reports.text import plain

        print(plain(f"poisson64: {error}"), file=sys.stderr)
        return usage_exit_code
    except BrokenPipeError:  # As in `poisson64 ... | head`. Python would fail again at exit.
        _drop_output()
        return 141
    except OUR_TROUBLES as error:  # They must not exit as a verdict does.
        with contextlib.suppress(OSError):
            print(f"poisson64: {stopped_by(error)}", file=sys.stderr)
        try:
            sys.stdout.flush()
        except OSError:
            _drop_output()
        return usage_exit_code
    except KeyboardInterrupt as error:
        print("poisson64: interrupted", file=sys.stderr)
        return 143 if isinstance(error, Terminated) else 130


def _drop_output() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
