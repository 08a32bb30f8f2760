"""Text from a port or a file stays text, wherever it is shown."""

import re
import unicodedata
from collections.abc import Sequence

from poisson64.adapters.text import without_credentials

# Terminal escapes, overrides of the writing direction, and what UTF-8 or XML cannot hold.
_UNSAFE = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_LATEX = {sign: rf"\texttt{{\symbol{{{ord(sign)}}}}}" for sign in '\\{}~^"|'}
_LATEX |= {"<": "$<$", ">": "$>$", "²": "$^2$", "…": r"\ldots{}", "ß": r"\ss{}", "×": r"$\times$"}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def plain(text: str) -> str:
    """Safe for a terminal and a CI log, in which a line that starts with :: is a command."""
    text = _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], without_credentials(text))
    return re.sub(r"(?m)^(\s*)(?=::)", r"\1| ", text)


def markdown(text: object) -> str:
    """One line that shows as it is written."""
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


def with_interval(value: float, interval: Sequence[float] | None) -> str:
    """Two digits, or one if the interval spans a factor of three."""
    if not interval:
        return rounded(value)
    low, high = interval
    digits = 1 if high > 3 * low else 2
    return "{} ({} to {})".format(*(rounded(part, digits) for part in (value, low, high)))


def signed(value: float, interval: Sequence[float] | None = None) -> str:
    return f"{value:+.3g}" + (" ({:+.3g} to {:+.3g})".format(*interval) if interval else "")


def latex(text: object) -> str:
    """One line that pdfLaTeX sets as it is written. What its fonts lack is given as a code."""

    def escaped(sign: str) -> str:
        greek = re.fullmatch(r"GREEK SMALL LETTER (?!OMICRON)(\w+)", unicodedata.name(sign, ""))
        letter, *accents = [*unicodedata.normalize("NFD", sign)]
        if sign in _LATEX or sign in "#$%&_":
            return _LATEX.get(sign, f"\\{sign}")
        if sign.isascii():
            return f"{{{sign}}}" if sign in "[]*`'-" else sign  # No argument, and no ligature.
        if greek:
            return f"$\\{greek[1].lower().replace('lamda', 'lambda')}$"
        if letter.isascii() and letter.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
            return f"\\{_ACCENTS[accents[0]]}{{{letter}}}"
        return f"U+{ord(sign):04X}"

    return "".join(map(escaped, " ".join(plain(str(text)).split())))
