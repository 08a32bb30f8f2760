"""Check a port, without pytest's own tests and output."""

import argparse
import contextlib
import sys

from ..options import FLAGS, Options, flag


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "impl", help="pkg.module, file.py, cmd:COMMAND, pipe:COMMAND, http://… or dir:FOLDER"
    )
    for name, arguments in FLAGS.items():
        short = flag(name).replace("impl-", "")
        parser.add_argument(flag(name), short, dest=f"poisson64_{name}", **arguments)


def run(args: argparse.Namespace) -> int:
    from ..console.stopping import sigterm_raises, stopped_by
    from ..reports import write_reports
    from ..reports.terminal import Narrator, heading, summary
    from ..run.suite import Suite, announce

    options, narrator, results = Options.parsed(args.impl, args), Narrator(), []
    announce(options)
    print(heading(options), flush=True)
    with sigterm_raises(), contextlib.closing(Suite(options, progress=sys.stderr)) as suite:
        try:
            for check in suite.checks:
                results.append(result := suite.run(check))
                if narrator.is_news(result):
                    print(f"\n{narrator.failure(result, with_causes=False)}", flush=True)
        except KeyboardInterrupt as error:
            suite.stop(stopped_by(error))
            raise
        finally:  # The results so far are kept.
            record = suite.record(results)
            try:
                print(f"\n{summary(record)}")
            finally:
                write_reports(record, options.report)
    return 0 if record["verdict"] == "pass" else 1
