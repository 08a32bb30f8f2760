"""Command-line values. pytest loads this in every project, so it imports nothing heavy."""

import argparse
import math
from collections.abc import Callable


class UsageError(Exception):
    """Bad input from the user; the message says what to change."""


def positive_number(text: str) -> float:
    try:
        if 0 < (value := float(text)) < math.inf:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a positive number, not {text!r}")


def whole_number(least: int) -> Callable[[str], int]:
    """A parser that also takes 1e8."""

    def parse(text: str) -> int:
        try:
            value = int(text) if text.isdigit() else float(text)
            if value >= least and value == int(value):
                return int(value)
        except (ValueError, OverflowError):
            pass
        raise argparse.ArgumentTypeError(f"expected a whole number from {least} up, not {text!r}")

    return parse
