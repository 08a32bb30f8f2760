"""Check a port, without pytest's own tests and output."""

import argparse
import contextlib
import sys
from typing import TYPE_CHECKING

from ..options import FLAGS, Options, flag

if TYPE_CHECKING:
    from ..results import Result


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "impl", help="pkg.module, file.py, cmd:COMMAND, pipe:COMMAND, http://… or dir:FOLDER"
    )
    for name, arguments in FLAGS.items():
        short = flag(name).replace("impl-", "")
        parser.add_argument(flag(name), short, dest=f"poisson64_{name}", **arguments)


def run(args: argparse.Namespace) -> int:
    from ..console.stopping import sigterm_raises
    from ..reports.terminal import Narrator, heading, summary
    from ..run.suite import Suite, announce

    def tell(result: "Result") -> None:
        if narrator.is_news(result):
            print(f"\n{narrator.failure(result, with_causes=False)}", flush=True)

    options, narrator = Options.parsed(args.impl, args), Narrator()
    announce(options)
    print(heading(options), flush=True)
    with sigterm_raises(), contextlib.closing(Suite(options, progress=sys.stderr)) as suite:
        try:
            record = suite.run_all(tell)
        finally:
            if suite.last_record:
                print(f"\n{summary(suite.last_record)}", flush=True)
    return 0 if record["verdict"] == "pass" else 1
