"""Spells out our symbols for a console that cannot show them, as on Windows."""

import codecs
import unicodedata

SPELL_OUT = "poisson64-spell-out"  # An error handler for codecs.
_WORDS = {"Σ": "sum ", "Π": "prod ", "‖": "||", "ₖ": "_k", "ẑ": "z_hat", "∇": "grad ", "⁻": "^-"}


def _spelled(symbol: str) -> str:
    name = unicodedata.name(symbol, "")
    if name.startswith("GREEK SMALL LETTER"):
        return name.split()[-1].lower()
    plain = _WORDS.get(symbol) or unicodedata.normalize("NFKC", symbol)
    others = {"×": "x", "·": "*", "±": "+-", "…": "...", "²": "^2"}
    return others.get(symbol) or plain.encode("ascii", "backslashreplace").decode()


def _handle(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


codecs.register_error(SPELL_OUT, _handle)


def legible(text: str, encoding: str | None) -> str:
    return text.encode(encoding or "utf-8", SPELL_OUT).decode(encoding or "utf-8")
