"""The lines of `cmd:`: a request, any questions and their answers, and the reply."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from .child import Child
from .connection import Deadline, Patience, PortDownError, PortError, TimedOutError, size_limit
from .questions import BadQuestionError, result_of
from .text import json_line, lenient_json, spaced_json

PROTOCOL = 1
GREETING = json_line({"id": 0, "op": "info", "protocol": PROTOCOL})
_MESSAGE = re.compile(r"""\{\s*["']?(?:id|result|error|ask)["']?\s*:""")
# For a program to give up a request. One that is slower is started again, which loses only time.
_SECONDS_TO_GIVE_UP = 2.0

Message = dict[str, Any]


def parse_message(line: str, may_ask: bool = False) -> Message | None:
    """The reply or question in a line, or None for a line of log. Raises ValueError if garbled."""
    start = line.find("{")  # A banner may lack its newline.
    if start < 0:
        return None
    try:
        message: Message = lenient_json(line[start:])
    except ValueError:
        if (later := line.rfind('{"id"')) > start:  # That banner has a brace of its own.
            with contextlib.suppress(ValueError):
                return parse_message(line[later:], may_ask)
        words = r"result|error|\bask\b" if may_ask else "result|error"
        if _MESSAGE.match(line.lstrip()) and re.search(words, line):
            raise
        return None
    if may_ask and "ask" in message and ("id" in message or "x" in message):
        return message
    is_reply = "result" in message or ("id" in message and message.keys() <= {"id", "error"})
    if not (is_reply or message.keys() >= {"id", "error"}):
        return None
    message.pop("ask", None)
    return message


@dataclass(frozen=True)
class Sent:
    """What went to a program for one request, without the ids."""

    request: Message
    results: list[object] = field(default_factory=list)  # Of its questions.


class Exchange:
    def __init__(self, child: Child, patience: Patience) -> None:
        self._child, self._patience = child, patience
        self._id = 0  # Of the last request.
        self._record: list[Sent] | None = None
        self._is_aborted = False
        self.may_ask = False  # An older program is free to log a line with "ask" in it.

    def greet(self) -> object:
        """Return the result of `info` from a program that was just started."""
        self._child.send(GREETING)
        seconds = self._patience.greeting
        with _about("info"):
            self._child.await_start(self._patience.startup)
            try:
                reply = self._next_message(Deadline(seconds), size_limit())
            except TimeoutError:
                raise self._silent(seconds, is_first=True) from None
        return _checked(reply, "info", 0).get("result")

    def reply_to(
        self,
        request: Message,
        seconds: float,
        limit: int,
        target: Any = None,
        is_open_ended: bool = False,
    ) -> Message:
        """Send a request, and answer its questions from `target`.

        `seconds` are for the whole request, or if it `is_open_ended`, from one solve to the next.
        `limit` is on the bytes of each line.
        """
        op, questions, deadline = request["op"], 0, Deadline(seconds)
        self._id += 1
        self._child.send(json_line({"id": self._id, **request}))
        if self._record is not None:
            self._record.append(Sent(request))
        with _about(op):
            try:
                while "ask" in (message := self._next_message(deadline, limit)):
                    self._answer(op, message, target)
                    questions += 1
                    if is_open_ended and message["ask"] != "log_prior":  # Which costs nothing.
                        deadline = Deadline(seconds)
            except TimeoutError:
                raise self._silent(seconds, questions=questions) from None
            finally:
                self._child.gather_log()
        return _checked(message, op, self._id)

    @contextlib.contextmanager
    def recording(self) -> Iterator[list[Sent]]:
        self._record = []
        try:
            yield self._record
        finally:
            self._record = None

    def abort(self) -> None:
        self._is_aborted = True
        self._child.kill()

    def _answer(self, op: str, question: Message, target: Any) -> None:
        try:
            if target is None:
                raise BadQuestionError("only sample_from and warm_up have a target to ask")
            if question.get("id") != self._id:
                raise BadQuestionError(
                    f'"id" is {question.get("id")!r}, but the open request has {self._id}'
                )
            result = result_of(question, target)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BadQuestionError as error:
            self._refuse(str(error))
            raise PortError(f"{op} asked {error}") from None
        except BaseException as error:  # The meter's stop is no Exception.
            self._refuse(str(error) or "the evaluations for this request are spent")
            raise
        self._child.send(f'{{"id": {self._id}, "result": {spaced_json(result)}}}')
        if self._record is not None:
            self._record[-1].results.append(result)

    def _refuse(self, why: str) -> None:
        """Answer with an error, and leave a program that can take the next request."""
        self._child.send(json_line({"id": self._id, "error": why}))
        if not (self._gives_up() or self._is_aborted):
            self._child.restart()
            self.greet()

    def _gives_up(self) -> bool:
        """Tell whether the program ends the request, and is then still there to answer `info`."""
        deadline = Deadline(_SECONDS_TO_GIVE_UP)
        with contextlib.suppress(TimeoutError, PortDownError):
            if "ask" not in self._next_message(deadline, size_limit()):
                self._child.send(GREETING)
                return self._next_message(deadline, size_limit()).get("id") == 0
        return False

    def _next_message(self, deadline: Deadline, limit: int) -> Message:
        while (line := self._child.read_line(deadline, limit)) is not None:
            try:
                if message := parse_message(line, self.may_ask):
                    return message
            except ValueError as error:
                what = "question" if self.may_ask and "ask" in line else "reply"
                raise PortDownError(
                    f"the {what} is not valid JSON on one line ({error}): {line[:80]}"
                ) from None
            self._child.log(line)
        raise PortDownError(f"{self._child.why_it_ended()} before it answered")

    def _silent(self, seconds: float, is_first: bool = False, questions: int = 0) -> TimedOutError:
        if questions:  # So it flushes, and a line that came now would be only one more question.
            return TimedOutError(
                f"timed out: no reply in {seconds:g} s, though {questions:,} of its questions were "
                "answered. It asks without end, hangs, does not flush its reply, or needs a longer "
                "--impl-timeout"
            )
        return TimedOutError(
            self._child.why_it_is_silent(
                seconds, lambda line: bool(_MESSAGE.search(line)), is_first
            )
        )


@contextlib.contextmanager
def _about(op: str) -> Iterator[None]:
    try:
        yield
    except PortDownError as error:
        raise type(error)(f"{op}: {error}.") from None


def _checked(reply: Message, op: str, expected: int) -> Message:
    if reply.get("id") != expected:
        raise PortDownError(f"{op}: request {expected} got a reply with id {reply.get('id')!r}.")
    if reply.get("error") is not None:
        raise PortError(f"{op} answered with an error: {str(reply['error'])[:1000]}")
    return reply
