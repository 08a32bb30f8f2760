"""Yields a text file as chunks of whole lines in UTF-8, however it is packed and encoded."""

import codecs
import gzip
import io
from collections.abc import Iterator
from typing import NamedTuple

from poisson64.adapters.text import encoding_of

from ..read_options import ChainError, NoDrawsError

LONGEST_LINE = 2**20  # In bytes. A file with a longer line is refused, and not held in memory.
_CHUNK = 2**23  # So many bytes are read at a time. Fewer would slow the parser.


class Chunk(NamedTuple):
    first_line: int  # Its number in the file, from 1.
    text: bytes  # Whole lines, each with its newline.


class Lines:
    """Iterating over it yields the chunks of a file."""

    def __init__(self, source: str, stream: io.BufferedReader) -> None:
        self.source = source
        self.next_line = 1
        self.unfinished = b""  # What follows the last newline, once the file has been read.
        self.was_cut = False  # Whether the file ends in the middle of its data.
        self._stream = stream

    def _raw(self) -> Iterator[bytes]:
        if not self._stream.peek(2).startswith(b"\x1f\x8b"):
            yield from iter(lambda: self._stream.read(_CHUNK), b"")
            return
        held = bytearray()
        with gzip.open(self._stream) as unpacked:
            try:
                while piece := unpacked.read1(_CHUNK):
                    held += piece
                    if len(held) >= _CHUNK:
                        yield bytes(held)
                        held.clear()
            except EOFError:  # A killed job never wrote the end.
                self.was_cut = True
        yield bytes(held)

    def _decoded(self) -> Iterator[bytes]:
        decoder = None
        for n, data in enumerate(self._raw()):
            if n == 0:
                if (encoding := encoding_of(data)) != "utf-8-sig":
                    decoder = codecs.getincrementaldecoder(encoding)("replace")
                elif b"\0" in data[:1024].rstrip(b"\0"):
                    raise NoDrawsError(f"{self.source} is a binary file in no format that is read")
                data = data.removeprefix(codecs.BOM_UTF8)
            yield decoder.decode(data).encode() if decoder else data

    def __iter__(self) -> Iterator[Chunk]:
        rest = b""
        for data in self._decoded():
            text = rest + data
            # A final CR may be half of a CRLF, so it waits for the next chunk.
            end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
            text, rest = text[:end], text[end:]
            if b"\r" in text:
                text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            self._check_lengths(text + rest if len(rest) > LONGEST_LINE else text)
            if text:
                yield Chunk(first_line=self.next_line, text=text)
                self.next_line += text.count(b"\n")
        self.unfinished = rest.rstrip(b"\0\x1a\r")

    def _check_lengths(self, text: bytes) -> None:
        at = 0
        while len(text) - at > LONGEST_LINE:
            if (end := text.rfind(b"\n", at, at + LONGEST_LINE + 1)) < 0:
                line = self.next_line + text.count(b"\n", 0, at)
                raise ChainError(
                    f"{self.source}, line {line}: it is longer than the limit of 1 MiB"
                )
            at = end + 1
