"""Check a port, without pytest's own tests and output."""

import argparse
import contextlib
import sys

from ..options import FLAGS, Options


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "impl", help="pkg.module, file.py, cmd:COMMAND, pipe:COMMAND, http://… or dir:FOLDER"
    )
    for name, arguments in FLAGS.items():
        parser.add_argument(f"--impl-{name}", f"--{name}", dest=f"poisson64_{name}", **arguments)


def run(args: argparse.Namespace) -> int:
    from ..reports import write_reports
    from ..reports.terminal import Narrator, heading, summary
    from ..suite import Suite

    options, narrator, results = Options.parsed(args.impl, args), Narrator(), []
    print(heading(options), flush=True)
    with contextlib.closing(Suite(options, lambda line: print(line, file=sys.stderr))) as suite:
        try:
            for check in suite.checks:
                results.append(result := suite.run(check))
                if narrator.is_news(result):
                    print(f"\n{narrator.failure(result, with_causes=False)}", flush=True)
        finally:  # After Ctrl-C too, the results so far are kept.
            record = suite.record(results)
            print(f"\n{summary(record)}")
            write_reports(record, options.report)
    return 0 if record["verdict"] == "pass" else 1
