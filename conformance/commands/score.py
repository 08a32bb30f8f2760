"""Check a sampler, run it from θ = 1 within a budget, and judge its draws as `chains` does."""

import argparse
from pathlib import Path
from typing import Any

from ..options import (
    BUDGET,
    CHAINS,
    FLAGS,
    SCORING_FLAGS,
    Options,
    flag,
    report_path,
    whole_number,
)
from ..spelling import respelled
from .chains import add_report_options, conclude, prepare_reports

_PAGE = "poisson64-score.html"  # It is written if no report is asked for.
_HELP = {
    "effort": "of the check (default: quick)",
    "jobs": "run so many chains at once (default: 1)",
}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("impl", help="a port with sample_from: pkg.module, file.py or cmd:COMMAND")
    add(
        "--budget",
        type=whole_number(1),
        default=BUDGET,
        metavar="N",
        help=f"the cost of each chain or ensemble, warm-up included (default: {BUDGET:,})",
    )
    add("--chains", type=whole_number(1), default=CHAINS, metavar="N", help=f"default: {CHAINS}")
    add(
        "--folder",
        type=lambda text: Path(text).expanduser(),
        metavar="PATH",
        help="keep the draws there, and go on from them after an interruption",
    )
    add("--no-check", action="store_true", help="score without checking; every report says so")
    add_report_options(parser)
    for name in SCORING_FLAGS:
        told: dict[str, Any] = FLAGS[name] | ({"help": _HELP[name]} if name in _HELP else {})
        add(respelled(flag(name), "command"), **respelled(told, "command"))


def run(args: argparse.Namespace) -> int:
    from ..console.stopping import sigterm_raises
    from ..reports import write_reports
    from ..reports.text import plain
    from ..scoring.api import NotScoredError, Plan, files_of, score

    given = {name: getattr(args, name) for name in SCORING_FLAGS}
    given = {"effort": "quick"} | {name: each for name, each in given.items() if each is not None}
    plan = Plan(
        options=Options(args.impl, runner="command", **given),
        budget=args.budget,
        chains=args.chains,
        folder=args.folder,
        is_checked=not args.no_check,
    )
    has_asked = bool(args.report)
    args.report = args.report or [report_path(_PAGE)]
    prepare_reports(args, [*files_of(plan.options), *filter(None, [plan.folder])])
    print(plain(f"poisson64: {args.impl}, {plan.chains} × {plan.budget:,} evaluations"), flush=True)
    try:
        with sigterm_raises():
            judgement = score(plan, tell=lambda news: print(plain(news), flush=True))
    except NotScoredError as error:
        print(f"\n{plain(str(error))}")
        if error.record:
            pages = [path for path in args.report if path.suffix.lower() in (".html", ".md")]
            write_reports(error.record, pages if has_asked else [])
        return 1
    print()
    code = conclude(args, judgement.report)
    if not has_asked:
        print(f"The page is {_PAGE}. For a comparison, add --report=NAME.json.")
    return code
