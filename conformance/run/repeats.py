"""A way to repeat each fault outside the suite. It is offered only once it was seen to work."""

import contextlib
import io
import json
import runpy
import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from poisson64.adapters import LoadError, Port, PortDownError, PortError, is_python
from poisson64.adapters.answers import checked_numbers
from poisson64.adapters.child import Child
from poisson64.adapters.connection import Deadline, Patience
from poisson64.adapters.feeding import Request, feed_for, with_answers

from ..harness.lab import Lab
from ..model import experiments
from ..results import Result
from . import scripts
from .scripts import Entry

_ONLY_THE_RUN = "To see the failure of {} again, repeat the run. No short series of calls shows it."
# Runs a script as `python FILE` does, and then prints the answers that it got. Of a bias, that is
# whether it shows.
_MARK = "poisson64 answers:"
_RUN_SCRIPT = f"""\
import json, runpy, sys
from poisson64.adapters import PortError
try:
    names = runpy.run_path(sys.argv[1], run_name="__main__")
    answers = [names["bias"].is_biased] if "bias" in names else names["answers"]
    answers = [answer if type(answer) is bool else answer.tolist() for answer in answers]
except PortError:
    answers = None
print("\\n{_MARK}", json.dumps(answers), flush=True)
"""
# Bytes in a line of output. A thousand steps of a sampler take a tenth of this.
_LONGEST_LINE = 2**24
# In ln θ. Chains this near are the same. Rounding in exp and log is far less, and a step far more.
_SAME_STATE = 1e-7
# Errors within this factor are one failure. With less, noise is not repeated. With more, a port
# that lacks its conftest.py, and so computes in single precision, might seem to repeat its fault.
_SAME_ERROR = 10

_Answers = list[object]  # One for each call, as it came. A call that failed has a PortError.


class Repeats:
    """Gives the first failure with each cause a file that repeats it, and the command to use it."""

    def __init__(self, lab: Lab, path: Sequence[str]) -> None:
        self._lab, self._path = lab, path
        self._offered: set[str] = set()
        self._is_python = lab.options.port is not None or is_python(lab.options.impl)

    def offer(self, result: Result, ops: Sequence[str]) -> None:
        topics = {finding.id for finding in result.findings} or {result.name}
        is_news = result.status in ("fail", "inconclusive") and not topics <= self._offered
        if not is_news or (result.calls is None and result.theta is None and not result.recipe):
            return
        self._offered |= topics
        result.repeat = _ONLY_THE_RUN.format(result.name)
        calls = result.calls
        if calls is None:
            calls = [{"op": ops[0], "theta": result.theta}]
        with contextlib.suppress(LoadError, PortError, PortDownError, TimeoutError, ValueError):
            if result.recipe:
                self._offer_bias(result)
            elif calls and calls[0]["op"] == "sample":
                self._offer_chains(result, calls)
            elif calls:
                self._offer_answer(result, calls)

    def _offer_answer(self, result: Result, calls: list[dict[str, Any]]) -> None:
        """The last call must fail again: raise if it raised, or else give a wrong answer."""
        lab, port = self._lab, self._lab.copies.first
        op, truth = calls[-1]["op"], experiments.truth(lab, np.array(calls[-1]["theta"]))
        cases = experiments.cases(lab)

        in_turn = [(call["op"], np.array(call["theta"])) for call in calls]
        observed = experiments.ask_in_turn(lab, in_turn, in_place=True)[-1]
        entry = None
        if isinstance(observed, np.ndarray):
            # Transposing z twice restores it, so `checked` also gives the port's own order.
            right = port.checked(op, truth.value(op) + cases.constant(op).value)
            gap = abs(port.checked(op, observed) - right)
            index = tuple(map(int, np.unravel_index(gap.argmax(), gap.shape)))
            entry = Entry(op=op, index=index, right=float(right[index]))

        def fails(answers: _Answers) -> bool:
            try:
                again = port.checked(op, answers[-1])
            except PortError:
                return isinstance(observed, PortError)
            if not isinstance(observed, np.ndarray) or cases.is_right(op, truth, again):
                return False
            if len(calls) > 1:  # What a port remembers may pile up, so the size can differ.
                return True
            errors = [truth.error(op, each, cases.constant(op)) for each in (again, observed)]
            return max(errors) <= _SAME_ERROR * min(errors)

        requests = self._requests(calls)
        if self._is_python:
            script = scripts.for_answer(lab, result, self._path, requests, entry)
            self._offer_script(result, script, fails)
        else:
            look = "The last request fails."
            if entry:
                counted = ", counting from 0" if entry.index else ""
                look = f"In the last answer, {entry.name} should be {entry.right!r}{counted}."
            self._offer_requests(result, requests, fails, look)

    def _offer_bias(self, result: Result) -> None:
        for after_another in (False, True):
            if not result.script:
                script = scripts.for_bias(self._lab, result, self._path, after_another)
                self._offer_script(result, script, lambda answers: answers == [True])

    def _offer_chains(self, result: Result, calls: list[dict[str, Any]]) -> None:
        """Each call must give the chain that it gives in the suite, which the proof rests on."""
        lab, requests = self._lab, self._requests(calls)
        chains = lab.copies.run(lambda port: [_chain(port, call) for call in calls])

        def are_the_same(answers: _Answers) -> bool:
            for chain, answer in zip(chains, answers, strict=True):
                states = checked_numbers("sample", answer, chain.shape)
                in_logs = states if lab.copies.first.samples_in_logs else np.log(states)
                if not np.allclose(in_logs, chain, rtol=0, atol=_SAME_STATE):
                    return False
            return True

        notes = [call.get("note", f"call {n}") for n, call in enumerate(calls, 1)]
        if self._is_python:
            script = scripts.for_chains(lab, result, self._path, requests, notes)
            self._offer_script(result, script, are_the_same)
        else:
            look = "Each reply has the states after the steps."
            if "note" in calls[0]:
                look += f" The requests are: {'; '.join(notes)}."
            self._offer_requests(result, requests, are_the_same, look)

    def _requests(self, calls: list[dict[str, Any]]) -> list[Request]:
        """Put calls into the port's own coordinates. A report has them in θ."""
        port = self._lab.copies.first
        return [
            Request(
                op=call["op"],
                x=port.own_input(np.array(call["theta"]), call["op"]),
                arguments={k: v for k, v in call.items() if k not in ("op", "theta", "note")},
            )
            for call in calls
        ]

    def _offer_script(self, result: Result, script: str, shows: Callable[[_Answers], bool]) -> None:
        if not (file := scripts.saved(script)):
            return
        if (port := self._lab.options.port) is None:
            how = f"python {shlex.quote(file)}"
            with self._output_of([sys.executable, "-P", "-c", _RUN_SCRIPT, file]) as lines:
                last = next((line for line in lines if line.startswith(_MARK)), "")
            answers = json.loads(last.removeprefix(_MARK))
        else:  # It lives in this process alone.
            how = f'runpy.run_path({file!r}, {{"mine": YOUR_PORT}})'
            answers = None
            with contextlib.suppress(PortError), contextlib.redirect_stdout(io.StringIO()):
                names = runpy.run_path(file, {"mine": port})
                answers = [names["bias"].is_biased] if "bias" in names else names["answers"]
        if shows(answers or [PortError("a call failed")]):
            result.script, result.script_file, result.repeat = script, file, f"To see it: {how}"

    def _offer_requests(
        self, result: Result, requests: list[Request], shows: Callable[[_Answers], bool], look: str
    ) -> None:
        if requests[0].op == "sample":
            requests = self._lab.copies.run(lambda port: with_answers(port, requests))
            if requests[0].sent:
                look += (
                    " The file also has the answers to the program's questions, which fit only "
                    "while it asks the same."
                )
        feed = feed_for(self._lab.options.impl, requests)
        if not (file := scripts.saved(feed.text(), feed.suffix)):
            return
        with self._output_of(["sh", "-c", feed.command(file)]) as lines:
            answers = list(islice(feed.answers(lines), len(requests)))
        if len(answers) == len(requests) and shows(answers):
            result.script, result.script_file = feed.text(), file
            result.repeat = f"To see it: {feed.command(file)}\n{look}"

    @contextlib.contextmanager
    def _output_of(self, words: list[str]) -> Iterator[Iterator[str]]:
        """Start a command where the port was found, and end it however far its lines are read."""
        options = self._lab.options
        deadline = Deadline(Patience(options.timeout, options.startup_timeout).startup)
        with contextlib.chdir(self._lab.folder):
            child = Child(shlex.join(words))
        with contextlib.closing(child):
            yield iter(lambda: child.read_line(deadline, _LONGEST_LINE), None)


def _chain(port: Port, call: dict[str, Any]) -> Any:
    arguments = np.array(call["theta"]), call["n_steps"], call["seed"]
    if "normals" in call:
        return port.sample_with(*arguments, np.array(call["normals"]), np.array(call["uniforms"]))[
            0
        ]
    return port.sample(*arguments)
