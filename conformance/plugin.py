"""The pytest plugin's options. It is loaded in every project, so the rest waits for `--impl`."""

from collections.abc import Generator

import pytest

from .options import FLAGS, Options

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
        group.addoption(f"--impl-{name}", dest=f"poisson64_{name}", **arguments)


@pytest.hookimpl(wrapper=True)
def pytest_load_initial_conftests(parser: pytest.Parser, args: list[str]) -> Generator[None]:
    """Claim --impl only if it is asked for, and only after the project has had its turn."""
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


def pytest_configure(config: pytest.Config) -> None:
    impl = config.getoption("poisson64_impl")
    if impl is None:
        if given := [name for name in FLAGS if config.getoption(f"poisson64_{name}") is not None]:
            raise pytest.UsageError(f"--impl-{given[0]} needs --impl (or --poisson64-impl).")
    elif not config.getoption("help"):
        from .pytest_run import PytestRun

        run = PytestRun(config, Options.parsed(impl, config.option))
        config.pluginmanager.register(run, "poisson64-run")
