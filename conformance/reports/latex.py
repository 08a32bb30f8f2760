"""Turns any text into LaTeX that pdfLaTeX sets without a package."""

import re
import textwrap
import unicodedata
from string import ascii_lowercase

from .text import plain

_WIDEST_HEADING = 14  # A longer heading of a column goes on further lines.
_LONGEST_WORD = 10  # A longer word may break anywhere, so that no name sticks out of its column.
_IN_MATH = {
    **{"<": "<", ">": ">", "|": "|", "{": r"\{", "}": r"\}", "\\": r"\backslash", "~": r"\sim"},
    **{"²": "^2", "³": "^3", "×": r"\times", "±": r"\pm", "≤": r"\le", "≥": r"\ge"},
    **{"→": r"\to", "∞": r"\infty", "∇": r"\nabla", "≈": r"\approx", "·": r"\cdot"},
    **{"\N{MINUS SIGN}": "-", "ς": r"\varsigma", "\N{GREEK SMALL LETTER OMICRON}": "o"},
}
_SIGNS = {
    **{sign: f"${code}$" for sign, code in _IN_MATH.items()},
    **{sign: f"\\{sign}" for sign in "#%&_"},
    **{sign: rf"\texttt{{\symbol{{{ord(sign)}}}}}" for sign in '$^"'},
    **{sign: f"{{{sign}}}" for sign in "[]*`'-"},  # So they start no argument and no ligature.
    **{"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "æ": r"\ae{}"},
    **{"Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}", "…": r"\ldots{}"},
    **{"\N{EN DASH}": "{--}", "\N{EM DASH}": "{---}", "\N{RIGHT SINGLE QUOTATION MARK}": "{'}"},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
# From alpha to omega. TeX has no names for the capitals that look like Latin ones.
_GREEK_CAPITALS = (
    r"A B $\Gamma$ $\Delta$ E Z H $\Theta$ I K $\Lambda$ M N $\Xi$ O $\Pi$ P - $\Sigma$ T "
    r"$\Upsilon$ $\Phi$ X $\Psi$ $\Omega$"
)
_SIGNS |= {chr(0x391 + n): code for n, code in enumerate(_GREEK_CAPITALS.split()) if code != "-"}


def escaped(text: object) -> str:
    """Return one line that is set as it is written, with a code for what the fonts lack."""
    words = unicodedata.normalize("NFC", plain(str(text))).split()
    return " ".join(map(_word, words))


def _word(word: str) -> str:
    is_ordinary = word.isascii() and len(word) <= _LONGEST_WORD
    is_prose = re.fullmatch(r"[a-z]{1,14}[.,:;]?|[-+(\d.,:;)]+|\S{1,3}", word)
    return ("" if is_ordinary or is_prose else r"\penalty9000{}").join(map(_sign, word))


def _sign(sign: str) -> str:
    if sign in _SIGNS or sign.isascii():
        return _SIGNS.get(sign, sign)
    if "\N{GREEK SMALL LETTER ALPHA}" <= sign <= "\N{GREEK SMALL LETTER OMEGA}":
        name = unicodedata.name(sign).split()[-1].lower()
        return f"$\\{name.replace('lamda', 'lambda')}$"
    letter, *accents = [*unicodedata.normalize("NFD", sign)]
    if letter.isascii() and letter.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return f"\\{_ACCENTS[accents[0]]}{{{letter}}}"
    if (simpler := unicodedata.normalize("NFKC", sign)) != sign:  # Such as a ligature, or µ.
        return "".join(map(_sign, simpler))
    return f"U+{ord(sign):04X}"


def cell(text: str) -> str:
    """Return a heading on as many lines as it takes, or a figure with its interval beneath it."""
    first, bracket, rest = re.sub("^tied, (.*)", r"\1 (tied)", text).partition(" (")
    if bracket:
        small = re.sub(r"(?<![-+])\b([\d.,]+) to (?![-+])", "\\1\N{EN DASH}", rest)
        lines = [_unbroken(first), rf"\scriptsize({_unbroken(small)}"]
    elif text[:1].isdigit():
        lines = [_unbroken(text)]
    else:
        glued = text.replace(" < ", "\N{NO-BREAK SPACE}<\N{NO-BREAK SPACE}")
        wrapped = textwrap.wrap(glued, _WIDEST_HEADING, break_long_words=False)
        lines = [*map(_unbroken, wrapped)]
    joined = r" \\ ".join(lines)
    return rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{joined}\end{{tabular}}" if lines[1:] else joined


def _unbroken(text: str) -> str:
    return "".join(map(_sign, re.sub(r"(?<![\w.])-(?=\d)", "\N{MINUS SIGN}", text)))


def mark(index: int) -> str:
    """Return the mark of a note: a to z, then aa, bb and so on."""
    rounds, letter = divmod(index, len(ascii_lowercase))
    return ascii_lowercase[letter] * (rounds + 1)
