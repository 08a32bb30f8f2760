"""Under xdist the workers ask the main process for each result, so nothing is done twice."""

import contextlib
import threading
from collections.abc import Callable
from typing import Any

import pytest

from ..results import Result
from .items import Items


class Worker(Items):
    def __init__(self, config: pytest.Config) -> None:
        super().__init__(config)
        self._names, self._channel = vars(config)["workerinput"]["poisson64"]

    def names(self) -> list[str]:
        return list(self._names)

    def run(self, name: str) -> Result:
        self._channel.send(name)
        while (result := Result.from_json(self._channel.receive())).name != name:
            pass  # The answer to a check that has timed out.
        return result


class Desk:
    """The main process's side, which runs one check at a time."""

    def __init__(self, names: list[str], run: Callable[[str], Result]) -> None:
        self._names, self._run, self._lock = names, run, threading.Lock()

    def attend(self, node: Any) -> None:
        channel = node.gateway.newchannel()
        node.workerinput["poisson64"] = self._names, channel
        threading.Thread(target=self._answer, args=(channel,), daemon=True).start()

    def _answer(self, channel: Any) -> None:
        with contextlib.suppress(EOFError, OSError):  # The worker has gone.
            for name in channel:
                try:
                    with self._lock:
                        result = self._run(name)
                except Exception as error:  # The worker would wait for ever.
                    result = Result("error", f"the check broke off: {error!r}", name=name)
                channel.send(result.to_json())
