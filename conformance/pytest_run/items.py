"""Checks among a project's own tests: collecting them, and choosing them by node id or marker."""

import re
from collections.abc import Callable, Generator, Iterator
from typing import Any

import pytest

from ..options import UsageError
from ..reports.text import plain
from ..results import Result

PREFIX = "poisson64::"
_NODE_ID = re.compile(r"(?:.*[/\\])?poisson64::(.*)")  # pytest shows ids from the working folder.


class CheckItem(pytest.Item):
    fixturenames: tuple[str, ...] = ()  # Many a conftest looks at this on every item.

    def __init__(self, *, run: Callable[[str], Result], **arguments: Any) -> None:
        super().__init__(**arguments)
        self._run = run
        self.result: Result | None = None
        self.add_marker("poisson64")

    def runtest(self) -> None:
        self.result = result = self._run(self.name)
        message = plain(result.message)
        if result.status == "skip":
            pytest.skip(message)
        if result.status == "xfail":
            pytest.xfail(message)
        if result.status != "pass":
            pytest.fail(message, pytrace=False)

    def repr_failure(self, excinfo: pytest.ExceptionInfo[BaseException], style: Any = None) -> Any:
        if isinstance(excinfo.value, pytest.fail.Exception):  # Such as pytest-timeout's.
            excinfo.value.pytrace = False
        return super().repr_failure(excinfo, style)

    def reportinfo(self) -> tuple[str, int, str]:
        return "poisson64", 0, self.name


class Checks(pytest.Collector):
    def __init__(self, *, names: list[str], run: Callable[[str], Result], **arguments: Any) -> None:
        super().__init__(**arguments)
        self._names, self._run = names, run

    def collect(self) -> Iterator[CheckItem]:
        for name in self._names:
            # As text, the id is split at its bracket, like those that pytest saves for --lf.
            yield CheckItem.from_parent(self, name=name, nodeid=PREFIX + name, run=self._run)


class Items:
    """What every process of a run does. Results travel on pytest's own reports."""

    def __init__(self, config: pytest.Config) -> None:
        self.config = config
        config.addinivalue_line("markers", "poisson64: a check of the port that --impl names")
        ids = [_NODE_ID.fullmatch(str(arg)) for arg in config.args]
        self._asked = [match[1] for match in ids if match]
        config.args = [arg for arg, match in zip(config.args, ids, strict=True) if not match]

    def names(self) -> list[str]:
        raise NotImplementedError

    def run(self, name: str) -> Result:
        raise NotImplementedError

    def chosen(self) -> list[str]:
        """As in pytest, an id without its brackets stands for all that have them."""

        def fits(asked: str, name: str) -> bool:
            return asked in ("", name, name.partition("[")[0])

        try:
            names = self.names()
        except UsageError as error:
            raise pytest.UsageError(str(error)) from None
        for asked in self._asked:
            if not any(fits(asked, name) for name in names):
                raise pytest.UsageError(f"this port has no check {PREFIX}{asked}.")
        return [name for name in names if any(fits(asked, name) for asked in self._asked or [""])]

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_modifyitems(
        self, session: pytest.Session, items: list[pytest.Item]
    ) -> Generator[None]:
        """Only now is the port opened, so that it sees what every conftest has done."""
        checks = Checks.from_parent(
            session, name="poisson64", nodeid="poisson64", names=self.chosen(), run=self.run
        )
        items.extend(session.genitems(checks))
        yield

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        if isinstance(item, CheckItem) and item.result and report.when == "call":
            vars(report)["poisson64"] = item.result.to_json()
            if item.result.status == "skip":
                report.longrepr = "poisson64", 1, f"Skipped: {plain(item.result.message)}"
        return report
