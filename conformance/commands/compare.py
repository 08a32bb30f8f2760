"""Put runs side by side, from the JSON reports of `poisson64 score` or `poisson64 chains`."""

import argparse
from pathlib import Path

from ..options import UsageError, place_of


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("reports", nargs="*", type=Path, metavar="REPORT.json", help="each names its run")
    add(
        "--report",
        type=place_of,
        action="append",
        default=[],
        metavar="PATH",
        help="write a .json, .md, .html or .tex table, or the figure as .svg or .pdf; repeatable",
    )
    add(
        "--baselines",
        action="append",
        default=[],
        metavar="NAME,…",
        help="add runs of the leaderboard, such as nuts,mala,pcn,smc, or all; none drops the two "
        "usual ones",
    )
    add("--plot", choices=["bias", "error"], help="a figure has only b², or e(n)², at column width")


def run(args: argparse.Namespace) -> int:
    from ..reports import check_destinations, write_whole
    from ..reports.comparison import as_text, comparison, render

    check_destinations(args.report, "comparison", args.reports)
    names = [name.strip().lower() for listed in args.baselines for name in listed.split(",")]
    if not (args.reports or names):
        raise UsageError("give the reports of `poisson64 score` or `chains`, or --baselines.")
    record = comparison(args.reports, names)
    for path in args.report:
        try:
            write_whole(path, render(record, path.suffix.lower(), args.plot))
        except OSError as error:
            raise UsageError(f"the report {path} cannot be written: {error.strerror}.") from None
    print(as_text(record))
    if args.plot and not {".svg", ".pdf"} & {path.suffix.lower() for path in args.report}:
        print("Note: --plot had no effect. It applies to a --report that ends in .svg or .pdf.")
    return 0
