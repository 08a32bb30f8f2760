"""Judge and score saved chains. Exit 0 agrees, 1 disagrees, 2 bad input, 3 inconclusive."""

import argparse
from dataclasses import asdict, fields
from pathlib import Path

from ..options import FLAGS, UsageError, whole_number

_EXIT_CODES = {"agrees": 0, "disagrees": 1, "inconclusive": 3}


def _axes(text: str) -> tuple[str, ...]:
    axes = tuple(axis.strip() for axis in text.split(","))
    counts = [axes.count(name) for name in ("chain", "draw", "theta")]
    if sum(counts) < len(axes) or counts[0] > 1 or counts[1] != 1 or not counts[2]:
        raise argparse.ArgumentTypeError(
            f"expected an order such as chain,draw,theta, not {text!r}"
        )
    return axes


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("paths", nargs="+", type=Path, metavar="PATH", help="files, or folders of them")
    add("--log-theta", action="store_true", help="the values are ln θ")
    add("--burn-in", type=whole_number(0), metavar="ROWS", help="of each chain; default: a fifth")
    add("--thin", type=whole_number(1), metavar="N", help="each row stands for N steps")
    add("--evaluations", type=whole_number(1), metavar="N", help="model evaluations spent in all")
    add("--axes", type=_axes, metavar="ORDER", help="of an array, such as draw,chain,theta")
    add("--variable", metavar="NAME", help="which holds the draws, where a file has several")
    add("--report", **FLAGS["report"], default=[])


def run(args: argparse.Namespace) -> int:
    from ..chains.api import chains_record
    from ..chains.readers import read_chains
    from ..chains.traces import ChainError, Reading
    from ..reports import check_destinations, write_reports
    from ..reports.terminal import summary

    check_destinations(args.report, "chains")
    reading = Reading(**{field.name: getattr(args, field.name) for field in fields(Reading)})
    paths = [str(path) for path in args.paths]
    command = ["poisson64", "chains", *(f"./{p}" if p.startswith("-") else p for p in paths)]
    for name, value in asdict(reading).items():
        if value is not None and value is not False:
            shown = "" if value is True else f"={','.join(value) if name == 'axes' else value}"
            command.append(f"--{name.replace('_', '-')}{shown}")
    source = paths[0] + (f" and {len(paths) - 1} more" if paths[1:] else "")
    try:
        record = chains_record(read_chains(args.paths, reading), source, command)
    except ChainError as error:
        raise UsageError(f"{error}.") from None
    try:
        print(summary(record))
    finally:
        write_reports(record, args.report)
    return _EXIT_CODES[record["verdict"]]
