"""Numbers and JSON as programs print them, and text as people save it."""

import codecs
import contextlib
import json
import math
import re
from collections.abc import Mapping
from typing import Any

import orjson

LOG_BYTES, _LOG_LINES = 4000, 20
_NUMBER = re.compile(
    # Fortran writes D for E, and drops the letter from exponents of three digits.
    r"([+-]?(?:\d+\.\d*|\.\d+|\d+))(?:[eEdD]([+-]?\d+)|(?<=\d{3})([+-]\d{3}))?"
    r"|([+-]?(?:nan|inf|infinity))(?:\(\w*\))?",
    re.ASCII | re.IGNORECASE,
)
_STRING_OR_NON_FINITE = re.compile(r'"(?:[^"\\]|\\.)*+"|(?i:-?\b(?:nan|inf|infinity)\b)')


def number(token: str) -> float | None:
    """The token's value, or None if it is a word."""
    match = _NUMBER.fullmatch(token.replace("\N{MINUS SIGN}", "-"))
    if not match:
        return None
    mantissa, exponent, bare_exponent, special = match.groups()
    return float(special or f"{mantissa}e{exponent or bare_exponent or 0}")


def numbers(line: str) -> list[float] | None:
    """The values between spaces, commas or semicolons, or None if there is a word among them."""
    tokens = line.replace(",", " ").replace(";", " ").split()
    if line.isascii() and "_" not in line:  # Which float() would let pass.
        with contextlib.suppress(ValueError):
            return [*map(float, tokens)]
    values = [number(token) for token in tokens]
    return None if None in values else [value for value in values if value is not None]


def spaced_json(value: object) -> str:
    """Numbers with all their digits, spaced as the programs that parse them by hand expect.

    One that is not finite becomes the text "-inf", "inf" or "nan".
    """
    if not isinstance(value, (dict, str)):
        text = orjson.dumps(value, _as_a_list, orjson.OPT_SERIALIZE_NUMPY).decode()
        if "null" not in text:
            return text.replace(",", ", ")
    return json.dumps(_spelled_out(value), ensure_ascii=False)  # A setting may be named ε.


def json_line(message: Mapping[str, object]) -> str:
    """Each value goes by itself, so that long lists of numbers take the quick way."""
    fields = (f'"{key}": {spaced_json(value)}' for key, value in message.items())
    return f"{{{', '.join(fields)}}}"


def _as_a_list(array: Any) -> object:
    return array.tolist()


def _spelled_out(value: Any) -> object:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _spelled_out(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_spelled_out(each) for each in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def lenient_json(text: str) -> Any:
    """JSON, which may hold the bare `nan` and `inf` of C and Python. Raises ValueError."""
    try:
        try:
            return orjson.loads(text)  # Many times faster with floats.
        except orjson.JSONDecodeError:
            return json.loads(_STRING_OR_NON_FINITE.sub(_spelled_for_python, text))
    except RecursionError:
        raise ValueError("nested too deeply") from None


def _spelled_for_python(match: re.Match[str]) -> str:
    word = match[0]
    return word if word[0] == '"' else json.dumps(float(word))


def encoding_of(head: bytes) -> str:
    """The encoding that a file's first bytes mark. Only comments can tell code pages apart."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high:64:2].count(0) > len(head[:64]) * 0.4 and 0 not in head[low:64:2]:
            return encoding
    return "utf-8-sig"


def without_credentials(text: str) -> str:
    """The text with the user, password and query of any URL in it blanked out."""
    text = re.sub(r"(?i)(https?://)\S*@", r"\1***@", text)
    return re.sub(r"(?i)(https?://[^\s?]*\?)[^\s'\"]+", r"\1***", text)


def last_lines(log: bytes) -> str:
    return "\n".join(log[-LOG_BYTES:].decode(errors="replace").splitlines()[-_LOG_LINES:])
