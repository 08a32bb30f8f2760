"""Offer the reference over UM-Bridge."""

import argparse

from ..options import UsageError, whole_number


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", type=whole_number(0), default=4242, help="0 picks a free one")
    parser.add_argument("--host", default="127.0.0.1", help="default: this machine alone")


def run(args: argparse.Namespace) -> int:
    try:
        from poisson64.reference_impl.server import serve
    except ImportError:
        raise UsageError('the server needs aiohttp: install poisson64 with "[serve]".') from None
    try:
        serve(args.host, args.port)
    except (OSError, OverflowError) as error:
        raise UsageError(f"cannot listen on {args.host}, port {args.port}: {error}") from None
    return 0
