"""Judge and score saved chains. Exit 0 agrees, 1 disagrees, 2 bad input, 3 inconclusive."""

import argparse
from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from ..chains.read_options import (
    ChainError,
    ReadOptions,
    flag_of,
    parse_axes,
    parse_columns,
    parse_evaluations,
    parse_log_evidence,
    parse_selection,
    parse_warm_up,
    parsed_options,
)
from ..options import FLAGS, PLOTS, REPORT_SUFFIXES, UsageError, report_path, whole_number

_EXIT_CODES = {"agrees": 0, "disagrees": 1, "inconclusive": 3}


def _checked(parse: Callable[[str], object]) -> Callable[[str], str]:
    """Return a type for argparse that keeps the text as it was typed, to repeat the run with."""

    def check(text: str) -> str:
        try:
            parse(text)
        except ChainError as error:
            raise argparse.ArgumentTypeError(str(error)) from None
        return text

    return check


def configure(parser: argparse.ArgumentParser) -> None:
    add, axes, counts = parser.add_argument, _checked(parse_axes), _checked(parse_evaluations)
    add("paths", nargs="+", type=Path, metavar="PATH", help="files, or folders of them")
    add("--log-theta", action="store_true", help="the values are ln θ")
    add("--burn-in", type=whole_number(0), metavar="ROWS", help="of each chain; default: a fifth")
    add("--thin", type=whole_number(1), metavar="N", help="each row stands for N steps")
    add(
        "--evaluations",
        type=counts,
        metavar="N",
        help="solves in all chains, warm-up included; with --replicates, in each run. By "
        "mesh: 1500,16:20000",
    )
    add(
        "--warm-up-evaluations",
        type=_checked(parse_warm_up),
        metavar="N",
        help="the part of those that came before the first saved row",
    )
    add(
        "--log-evidence",
        type=_checked(parse_log_evidence),
        action="append",
        metavar="VALUE",
        help="the run's own estimate of it; repeatable",
    )
    add("--replicates", action="store_true", help="each file is an independent run, scored alone")
    add("--unadjusted", action="store_true", help="the method has a bias by design: estimate it")
    add("--comes-tuned", action="store_true", help="it was tuned for this posterior beforehand")
    add("--weights", metavar="NAME", help="the column or variable with weights, or their logs")
    add("--walkers", type=whole_number(2), metavar="N", help="the chains or rows are one ensemble")
    add("--particles", action="store_true", help="the rows have no order and no burn-in")
    add("--estimates", action="store_true", help="each row estimates the 64 means of θ")
    add("--axes", type=axes, metavar="ORDER", help="of an array, such as draw,walker,theta")
    add("--variable", metavar="NAME", help="which holds the draws, where a file has several")
    add("--chains-by", metavar="NAME", help="the column that tells the chains apart")
    add("--ignore", action="append", metavar="NAME", help="a column, variable or file; repeatable")
    add("--columns", type=_checked(parse_columns), metavar="FIRST:LAST", help="the cells, from 1")
    add(
        "--select",
        type=_checked(parse_selection),
        action="append",
        metavar="NAME=VALUE",
        help="keep the rows where a column, or an axis that --axes names, has this value",
    )
    add_report_options(parser)


def add_report_options(parser: argparse.ArgumentParser) -> None:
    """Add --report and --plot, for any command that judges draws."""
    add = parser.add_argument
    paths = partial(report_path, suffixes=(*REPORT_SUFFIXES, ".pdf"))
    add(
        "--report",
        type=paths,
        action="append",
        default=[],
        metavar="PATH",
        help=FLAGS["report"]["help"],
    )
    add("--plot", choices=PLOTS, help="a report that ends in .svg or .pdf is this plot alone")


def _command(paths: list[Path], given: dict[str, Any]) -> list[str]:
    """Return the words that repeat this run."""
    words = ["poisson64", "chains"]
    words += [f"./{path}" if str(path).startswith("-") else str(path) for path in paths]
    for name, value in given.items():
        if value is True:
            words.append(flag_of(name))
        elif isinstance(value, list):
            words += [f"{flag_of(name)}={item}" for item in value]
        elif value is not None and value is not False:
            words.append(f"{flag_of(name)}={value}")
    return words


def prepare_reports(args: argparse.Namespace, inputs: Iterable[Path]) -> None:
    """Refuse a report that would harm an input, and remove older ones. Call it before the work."""
    from ..reports import check_destinations, withdraw

    check_destinations(args.report, "chains", inputs, args.plot)
    withdraw(args.report)  # The system may end a run that is short of memory without a word.


def conclude(args: argparse.Namespace, record: dict[str, Any]) -> int:
    """Print the summary, write the reports, and return the exit code."""
    from ..reports import write_reports
    from ..reports.terminal import summary

    try:
        print(summary(record))
    finally:
        write_reports(record, args.report, args.plot)
    return _EXIT_CODES[record["verdict"]]


def run(args: argparse.Namespace) -> int:
    from ..chains.api import record_of_files
    from ..chains.readers import files_behind

    prepare_reports(args, files_behind(args.paths))
    given = {field.name: getattr(args, field.name) for field in fields(ReadOptions)}
    try:
        record = record_of_files(args.paths, parsed_options(given), _command(args.paths, given))
    except ChainError as error:
        raise UsageError(f"{error}.") from None
    return conclude(args, record)
