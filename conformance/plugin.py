"""The pytest plugin's options. It is loaded in every project, so the rest waits for `--impl`."""

import argparse
import os
from collections.abc import Generator, Iterable
from itertools import pairwise
from typing import Any

import pytest

from .options import FLAGS, REPORTS_ARE_OURS, Options, UsageError, flag
from .overwriting import inputs_of_a_check, refuse_to_overwrite, withdraw

_HELP = "check this port: pkg.module, file.py, cmd:COMMAND, pipe:COMMAND, http://… or dir:FOLDER"


class _Remembered(argparse.Action):
    """Stores the last value, as argparse does, and keeps all of them in `poisson64_given`."""

    def __call__(self, _: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        setattr(namespace, self.dest, value)
        given = getattr(namespace, "poisson64_given", ())
        namespace.poisson64_given = (*given, (self.dest, value))


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("poisson64")
    group.addoption(
        "--poisson64-impl",
        action=_Remembered,
        dest="poisson64_impl",
        metavar="IMPL",
        help="the same as --impl, for projects that have an --impl of their own",
    )
    for name, arguments in FLAGS.items():
        group.addoption(flag(name), dest=f"poisson64_{name}", **{"action": _Remembered} | arguments)


@pytest.hookimpl(wrapper=True)
def pytest_load_initial_conftests(
    early_config: pytest.Config, parser: pytest.Parser, args: list[str]
) -> Generator[None]:
    """Claim --impl only if it is asked for, and only after the project has had its turn."""
    _withdraw_reports(early_config, args)
    yield
    if not any(str(arg).partition("=")[0] in ("--impl", "--help", "-h") for arg in args):
        return
    try:
        is_free = "--impl=?" in parser.parse_known_and_unknown_args(["--impl=?"])[1]
    except pytest.UsageError:  # Someone's --impl refused the value.
        is_free = False
    if is_free:
        parser.getgroup("poisson64").addoption(
            "--impl", action=_Remembered, dest="poisson64_impl", metavar="IMPL", help=_HELP
        )


def _withdraw_reports(config: pytest.Config, args: list[str]) -> None:
    """A conftest may end the run before we can write anything, and an old "pass" must not stand."""
    given = config.known_args_namespace
    is_run = not (given.collectonly or given.help or os.getenv(REPORTS_ARE_OURS))
    impls = _impls_in(args)
    reports = given.poisson64_report or () if is_run and impls else ()
    try:
        for impl in impls:
            refuse_to_overwrite(reports, inputs_of_a_check(impl, given.poisson64_xfail))
    except UsageError as error:
        raise pytest.UsageError(str(error)) from None
    withdraw(reports)


def _impls_in(args: Iterable[object]) -> list[str]:
    words = [w for arg in map(str, args) for w in (arg.split("=", 1) if arg[:1] == "-" else [arg])]
    return [after for word, after in pairwise(words) if word in ("--impl", "--poisson64-impl")]


def _values(config: pytest.Config, name: str) -> list[Any]:
    """List the different values that an option of ours was given, in addopts too."""
    given = getattr(config.option, "poisson64_given", ())
    return list(dict.fromkeys(value for dest, value in given if dest == f"poisson64_{name}"))


def _refuse_two_ports(config: pytest.Config) -> None:
    """Whoever types two ports expects both to be checked. One may override addopts, though."""
    typed = _impls_in(config.invocation_params.args)
    ports = [impl for impl in _values(config, "impl") if impl in typed]
    if len(ports) > 1:
        raise pytest.UsageError(
            f"--impl names {' and '.join(ports)}, but a run checks one port. "
            "Run pytest once for each."
        )


def _overridden(config: pytest.Config) -> list[str]:
    """Say which values have no effect, because a later one replaces them."""
    notes = []
    for name in ("impl", *FLAGS):
        last = config.getoption(f"poisson64_{name}")
        if earlier := [str(value) for value in _values(config, name) if value != last]:
            option = "--impl" if name == "impl" else flag(name)
            notes.append(f"{option} is given twice: {last} counts, and not {' or '.join(earlier)}.")
    return notes


def pytest_configure(config: pytest.Config) -> None:
    impl = config.getoption("poisson64_impl")
    if impl is None:
        if given := [name for name in FLAGS if config.getoption(f"poisson64_{name}") is not None]:
            raise pytest.UsageError(f"{flag(given[0])} needs --impl (or --poisson64-impl).")
        if any(str(arg).startswith("poisson64::") for arg in config.args):
            raise pytest.UsageError("a check of poisson64 needs --impl, to say on which port.")
    elif not config.getoption("help"):
        from .pytest_run import start

        _refuse_two_ports(config)
        run = start(config, Options.parsed(impl, config.option), _overridden(config))
        config.pluginmanager.register(run, "poisson64-run")
