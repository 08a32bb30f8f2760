"""The pytest plugin's options. It is loaded in every project, so the rest waits for `--impl`."""

import contextlib
import os
from collections.abc import Generator
from itertools import pairwise

import pytest

from .options import FLAGS, REPORTS_ARE_OURS, Options, UsageError, flag
from .overwriting import files_of_a_check, refuse_to_overwrite

_HELP = "check this port: pkg.module, file.py, cmd:COMMAND, pipe:COMMAND, http://… or dir:FOLDER"


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("poisson64")
    group.addoption(
        "--poisson64-impl",
        dest="poisson64_impl",
        metavar="IMPL",
        help="the same as --impl, for projects that have an --impl of their own",
    )
    for name, arguments in FLAGS.items():
        group.addoption(flag(name), dest=f"poisson64_{name}", **arguments)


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
            "--impl", dest="poisson64_impl", metavar="IMPL", help=_HELP
        )


def _withdraw_reports(config: pytest.Config, args: list[str]) -> None:
    """A conftest may end the run before we can write anything, and an old "pass" must not stand."""
    given = config.known_args_namespace
    is_run = not (given.collectonly or given.help or os.getenv(REPORTS_ARE_OURS))
    words = [w for arg in map(str, args) for w in (arg.split("=", 1) if arg[:1] == "-" else [arg])]
    impls = [after for word, after in pairwise(words) if word in ("--impl", "--poisson64-impl")]
    reports = given.poisson64_report or () if is_run and impls else ()
    try:
        for impl in impls:
            refuse_to_overwrite(reports, files_of_a_check(impl, given.poisson64_xfail))
    except UsageError as error:
        raise pytest.UsageError(str(error)) from None
    for path in reports:
        with contextlib.suppress(OSError):
            path.unlink()


def pytest_configure(config: pytest.Config) -> None:
    impl = config.getoption("poisson64_impl")
    if impl is None:
        if given := [name for name in FLAGS if config.getoption(f"poisson64_{name}") is not None]:
            raise pytest.UsageError(f"{flag(given[0])} needs --impl (or --poisson64-impl).")
        if any(str(arg).startswith("poisson64::") for arg in config.args):
            raise pytest.UsageError("a check of poisson64 needs --impl, to say on which port.")
    elif not config.getoption("help"):
        from .pytest_run import start

        run = start(config, Options.parsed(impl, config.option))
        config.pluginmanager.register(run, "poisson64-run")
