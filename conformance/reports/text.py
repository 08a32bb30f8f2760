"""Formats text and numbers, so that text from a port or a file stays text wherever it is shown."""

import re
import textwrap
from collections.abc import Iterable, Sequence

from poisson64.adapters.text import without_credentials

_WIDTH = 100  # Text in columns is wrapped at so many characters,
_INDENT = 15  # of which its topic takes so many.
# Terminal escapes, overrides of the writing direction, and what UTF-8 or XML cannot hold.
_UNSAFE = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_WIDE = 3  # An interval that spans a larger factor leaves even the first digit open.


def plain(text: str) -> str:
    """Return text that is safe for a terminal and a CI log, where :: starts a command."""
    text = _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], without_credentials(text))
    return re.sub(r"(?m)^(\s*)(?=::)", r"\1| ", text)


def markdown(text: object) -> str:
    """Return one line that shows as it is written."""
    line = " ".join(str(text).split())
    line = re.sub(r"[\\`*_\[\]|~$!#@]|:(?=//)|(?<=www)\.", r"\\\g<0>", line)
    return line.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def code_block(text: str) -> str:
    fence = "`" * max(3, 1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence}\n{text}\n{fence}"


def number(value: object) -> str:
    if value is None:
        return "not finite"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.3g}"
    if isinstance(value, list):
        return ", ".join(map(number, value))
    return f"{value:,}" if type(value) is int else str(value)


def rounded(value: float, digits: int = 2) -> str:
    short = float(f"{value:.{digits}g}")
    return f"{short:,.0f}" if 10 <= short < 1e9 else f"{short:.{digits}g}"


def is_wide(interval: Sequence[float] | None) -> bool:
    return bool(interval and interval[1] > _WIDE * interval[0])


def with_interval(value: float, interval: Sequence[float] | None) -> str:
    """Return two digits, or one if the interval is wide."""
    if not interval:
        return rounded(value)
    low, high = interval
    digits = 1 if is_wide(interval) else 2
    return "{} ({} to {})".format(*(rounded(part, digits) for part in (value, low, high)))


def signed(value: float, interval: Sequence[float] | None = None) -> str:
    if not interval:
        return f"{value:+.3g}"
    low, high = interval
    return f"{value:+.3g} ({low:+.3g} to {high:+.3g})"


def percent(share: float) -> str:
    """Return a share as a percentage. One below 1 is never rounded up to 100%."""
    if share < 0.1:
        return f"{100 * share:.2g}%"
    return f"{min(share, 0.99) if share < 1 else share:.0%}"


def sentence(text: str) -> str:
    """Return a message with a capital first letter, unless it opens with a symbol or a name."""
    return text[0].upper() + text[1:] if re.match(r"(?!ln )[a-z]+[ ,:]", text) else text


def in_columns(pairs: Iterable[Sequence[str]]) -> list[str]:
    """Return each text in a column beside its topic, for a terminal."""
    return [
        textwrap.fill(
            text,
            _WIDTH,
            initial_indent=f"{topic}: ".ljust(_INDENT),
            subsequent_indent=_INDENT * " ",
            break_long_words=False,
            break_on_hyphens=False,
        )
        for topic, text in pairs
    ]
