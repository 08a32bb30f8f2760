"""The course of a score, and `poisson64 score` as a function."""

import contextlib
import hashlib
import inspect
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from poisson64 import __version__
from poisson64.adapters import (
    Copies,
    Hosting,
    LoadError,
    Port,
    PortDownError,
    PortError,
    connect,
)
from poisson64.adapters.operations import SAMPLE_FROM, WARM_UP

from ..chains.api import Judgement
from ..chains.live import LiveChain, judge_live
from ..chains.read_options import ChainError
from ..console.progress import Progress
from ..options import BUDGET, CHAINS, SCORING_FLAGS, Options, UsageError
from ..overwriting import files_of_a_check
from ..reports.record import Record, digests
from ..reports.terminal import summary
from ..run.api import options_for
from ..run.suite import Suite
from ..spelling import respelled
from .budgeted import run_chain
from .folder import Folder

_NOT_CHECKED = "not checked"


@dataclass(frozen=True, kw_only=True)
class Plan:
    options: Options  # The port, its seed and its jobs, and the settings of its check.
    budget: int = BUDGET
    chains: int = CHAINS
    folder: Path | None = None
    is_checked: bool = True

    def command(self) -> list[str]:
        """Return the words that repeat the run. The folder does not change its result."""
        words = self.options.command()
        if self.options.port is not None:
            more = [f"budget={self.budget}", f"chains={self.chains}"]
            more += [] if self.is_checked else ["no_check=True"]
            return ["poisson64.conformance.score_port", *words[1:], *more]
        more = [f"--budget={self.budget}", f"--chains={self.chains}"]
        return [
            "poisson64",
            "score",
            *words[2:],
            *more,
            *([] if self.is_checked else ["--no-check"]),
        ]


class NotScoredError(ValueError):
    """The sampler has failed its check, whose report is `record`, or has broken down in a chain."""

    def __init__(self, message: str, record: Record | None = None) -> None:
        super().__init__(message)
        self.record = record


def score_port(
    port: object,
    *,
    budget: float = BUDGET,
    chains: int = CHAINS,
    folder: str | Path | None = None,
    no_check: bool = False,
    report: str | Path | None = None,
    **options: Any,
) -> Judgement:
    """Check a `sample_from`, run it from θ = 1, and judge its draws as `judge_chains` does.

    `port` and the further keywords are as for `check_port`. Bad input raises ValueError, and so
    does a sampler that fails its check.
    """
    if unknown := options.keys() - set(SCORING_FLAGS):
        raise TypeError(f"score_port has no option {unknown.pop()!r}.")
    for name, value in (("budget", budget), ("chains", chains)):
        if not (isinstance(value, int | float | np.integer) and value >= 1 and value % 1 == 0):
            raise ValueError(f"{name} must be a whole number from 1 up, not {value!r}")
    plan = Plan(
        options=options_for(port, {"effort": "quick"} | options),
        budget=int(budget),
        chains=int(chains),
        folder=None if folder is None else Path(folder).expanduser(),
        is_checked=not no_check,
    )
    try:
        judgement = score(plan, tell=lambda _: None)
    except UsageError as error:
        raise ValueError(str(error)) from None
    if report is not None:
        judgement.save(report)
    return judgement


def files_of(options: Options) -> list[Path]:
    """Return the sampler's files, as far as they are known."""
    if options.port is None:
        return [*files_of_a_check(options.impl, None)]
    files = list[Path]()
    for function in _functions_of(options.port):
        with contextlib.suppress(TypeError):
            if (name := inspect.getsourcefile(function)) and Path(name).is_file():
                files += files_of_a_check(name, None)
    return [*dict.fromkeys(files)]


def _functions_of(port: object) -> list[Any]:
    members = port if isinstance(port, Mapping) else {n: getattr(port, n, None) for n in dir(port)}
    functions = filter(None, map(members.get, (SAMPLE_FROM, WARM_UP)))
    return [inspect.unwrap(getattr(each, "func", each)) for each in functions]


def _fingerprint(options: Options, files: list[Path]) -> list[str | None]:
    """Return what tells one sampler from another, wherever its files lie."""
    hashes = [each["sha256"] for each in digests(files)]
    if options.port is None:
        return [options.impl.rpartition("/")[2], *hashes]
    for function in _functions_of(options.port):  # In a notebook it has no file.
        with contextlib.suppress(OSError, TypeError):
            hashes.append(hashlib.sha256(inspect.getsource(function).encode()).hexdigest())
    return hashes


def score(plan: Plan, tell: Callable[[str], None]) -> Judgement:
    """Raises UsageError for bad input, and NotScoredError if the fault is the sampler's."""
    options, files = plan.options, files_of(plan.options)
    with contextlib.ExitStack() as stack:
        copies = stack.enter_context(_connected(options, plan.chains))
        info = copies.first.info
        settings = {
            "sampler": _fingerprint(options, files),
            "declared": {name: value for name, value in asdict(info).items() if value},
            "budget": plan.budget,
            "seed": options.seed,
        }
        path = plan.folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder = stack.enter_context(Folder.opened(path, settings))
        verdict = _checked(plan, folder, tell) if plan.is_checked else _NOT_CHECKED
        _run_chains(plan, copies, folder, tell)
        copies.close()

        facts: dict[str, Any] = {
            "check_verdict": verdict,
            "comes_tuned": bool(info.comes_tuned),
            "sampler_seconds": 0.0,
            "target_seconds": 0.0,
        }

        def finished_chains() -> Iterator[LiveChain]:
            for chain in map(folder.read, range(plan.chains)):
                facts["sampler_seconds"] += chain.sampler_seconds
                facts["target_seconds"] += chain.target_seconds
                yield LiveChain(
                    x=chain.x, cost=chain.cost, warm_up_cost=chain.warm_up_cost, thin=chain.thin
                )

        run: dict[str, Any] = {"seed": options.seed}
        if plan.is_checked:
            run["effort"] = options.effort
        try:
            return judge_live(
                finished_chains(),
                count=plan.chains,
                budget=plan.budget,
                name=info.name or options.impl,
                sampler=info.sampler,
                command=plan.command(),
                facts=facts,
                run=run,
                inputs=files,
            )
        except ChainError as error:
            raise UsageError(f"{error}.") from None


def _connected(options: Options, chains: int) -> Copies:
    try:
        copies = connect(
            options.impl if options.port is None else options.port,
            dict(options.option),
            options.timeout,
            Hosting(in_process=options.in_process, python=options.python),
            min(options.jobs, chains),
            options.startup_timeout,
        )
    except LoadError as error:
        raise UsageError(
            respelled(f"cannot load {options.impl}: {error}", options.runner)
        ) from None
    if SAMPLE_FROM not in copies.first.operations:
        copies.close()
        raise UsageError(
            f"{options.impl} has no sample_from, and only that lets the suite count the cost. "
            "Offer it, or save your draws and judge them with `poisson64 chains`."
        )
    return copies


def _checked(plan: Plan, folder: Folder, tell: Callable[[str], None]) -> str:
    """Return the verdict of the check, unless it keeps the sampler from being run."""
    check = f"poisson64 {__version__}, effort {plan.options.effort}"
    if verdict := folder.verdict_of(check):
        tell(f"Check: {verdict}, as found before.")
        return verdict
    with contextlib.closing(Suite(plan.options, progress=sys.stderr)) as suite:
        record = suite.run_all()
    if record["verdict"] in ("fail", "error"):
        seen = [
            "\n".join(filter(None, [f"{each['name']}: {each['message']}", each.get("table")]))
            for each in record["checks"]
            if each["status"] == "fail"
        ]
        lead = "The sampler did not pass its check, so it was not run."
        raise NotScoredError("\n\n".join([lead, *seen[:1], summary(record)]), record)
    tell(f"Check: {record['verdict']}. {record['headline']}")
    folder.note_verdict(check, record["verdict"])
    return str(record["verdict"])


def _run_chains(plan: Plan, copies: Copies, folder: Folder, tell: Callable[[str], None]) -> None:
    left = [number for number in range(plan.chains) if not folder.has(number)]
    if len(left) < plan.chains:
        tell(f"{plan.chains - len(left)} of {plan.chains} chains are in {plan.folder} already.")
    spent = dict.fromkeys(left, 0.0)

    def job(port: Port, number: int) -> None:
        def add(cost: float) -> None:
            spent[number] += cost

        rng = np.random.default_rng([plan.options.seed, number])
        try:
            folder.write(number, run_chain(port, plan.budget, rng, add))
        except (PortError, PortDownError) as error:
            where = f"chain {number + 1}, after a cost of {spent[number]:,.0f}"
            words = respelled(f"The sampler broke down in {where}: {error}", plan.options.runner)
            raise NotScoredError(words) from None

    advice = respelled("--impl-jobs=N", plan.options.runner) if len(copies) == 1 else ""
    progress = Progress(
        sys.stderr, lambda: (int(sum(spent.values())), len(left) * plan.budget), advice
    )
    with contextlib.closing(progress), progress:
        for _ in copies.map(job, left):
            pass
