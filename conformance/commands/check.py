"""Check a port, without pytest's own tests and output."""

import argparse
import contextlib
import sys
import textwrap
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..options import FLAGS, Options, flag
from ..spelling import respelled

if TYPE_CHECKING:
    from ..results import Result


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "impl", help="pkg.module, file.py, cmd:COMMAND, pipe:COMMAND, http://… or dir:FOLDER"
    )
    for name, arguments in FLAGS.items():
        told: dict[str, Any] = arguments | {"dest": f"poisson64_{name}"}
        parser.add_argument(respelled(flag(name), "command"), **respelled(told, "command"))
        told["help"] = argparse.SUPPRESS
        parser.add_argument(flag(name), **told)
    aliases = (
        f"The names that these options have under pytest work too: {', '.join(map(flag, FLAGS))}."
    )
    parser.epilog = textwrap.fill(aliases, 78, break_on_hyphens=False)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter  # Or it breaks their hyphens.


def run(args: argparse.Namespace) -> int:
    from ..console.stopping import sigterm_raises
    from ..reports.terminal import Narrator, heading, summary
    from ..run.suite import Suite, announce

    def tell(result: "Result") -> None:
        if narrator.is_news(result):
            text = narrator.failure(result, with_causes=False)
            print(f"\n{respelled(text, options.runner)}", flush=True)

    options = replace(Options.parsed(args.impl, args), runner="command")
    narrator = Narrator()
    announce(options)
    print(heading(options), flush=True)
    with sigterm_raises(), contextlib.closing(Suite(options, progress=sys.stderr)) as suite:
        try:
            record = suite.run_all(tell)
        finally:
            if suite.last_record:
                print(f"\n{summary(suite.last_record)}", flush=True)
    return 0 if record["verdict"] == "pass" else 1
