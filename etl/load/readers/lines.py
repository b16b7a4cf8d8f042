"""Text in any encoding and with any line ends, as blocks of whole lines.

Digits and delimiters are the same bytes in UTF-8 and in every legacy code page, so only UTF-16
and UTF-32 are converted. A code page matters for nothing but the spelling of column names.
"""

from __future__ import annotations

import codecs
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from etl.load.readers.streams import ReadError

BLOCK_BYTES = 1 << 20
LONGEST_LINE = 1_000_000  # bytes; a point with every attribute of LAS takes about 200

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ZEROS_WITHOUT_A_MARK = {(1, 3): "utf-16-le", (0, 2): "utf-16-be"}  # among the first four bytes
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))  # the last ends a file in MS-DOS
_CLEANING = _INVISIBLE | {
    0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)
}


class Line(NamedTuple):
    number: int  # from 1, as an editor counts
    text: str


class TextBlock(NamedTuple):
    """Lines that each end in \\n, except perhaps the last of a file."""

    first: int  # the number of its first line
    content: bytes

    def lines(self) -> Iterator[Line]:
        """The block's lines that are not blank."""
        for number, raw in enumerate(self.content.split(b"\n"), self.first):
            if (text := decoded(raw)).strip():
                yield Line(number, text)

    def split(self, count: int) -> tuple[TextBlock, TextBlock]:
        """The first `count` lines, and the others."""
        if count <= 0:
            return TextBlock(self.first, b""), self
        ends = np.flatnonzero(np.frombuffer(self.content, np.uint8) == ord("\n")) + 1
        at = ends[count - 1] if count <= len(ends) else len(self.content)
        return TextBlock(self.first, self.content[:at]), TextBlock(
            self.first + count, self.content[at:]
        )


def blocks(file: BinaryIO) -> Iterator[TextBlock]:
    number, rest = 1, b""
    for piece in narrowed(file):
        text = rest + piece
        if len(text) > LONGEST_LINE and not any(end in text[:LONGEST_LINE] for end in b"\r\n"):
            raise ReadError(
                f"has over {LONGEST_LINE:,} bytes in line {number:,}, which is the limit."
                " Save it with one point on each line."
            )
        end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1  # a last \r may be half of \r\n
        whole, rest = _with_newlines(text[:end]), text[end:]
        if whole:
            yield TextBlock(number, whole)
            number += whole.count(b"\n")
    if rest:
        yield TextBlock(number, _with_newlines(rest))


def narrowed(file: BinaryIO) -> Iterator[bytes]:
    """The file in pieces, without its byte-order mark, and in UTF-8 if it was in a wider form."""
    piece = file.read(max(BLOCK_BYTES, 4))
    encoding = _wide_encoding(piece)
    decoder = encoding and codecs.getincrementaldecoder(encoding)("replace")
    piece = piece.removeprefix(codecs.BOM_UTF8)
    while piece:
        yield decoder.decode(piece).encode() if decoder else piece
        piece = file.read(BLOCK_BYTES)


def decoded(raw: bytes) -> str:
    """Bytes as text: UTF-8, and Windows-1252 for any byte that is not valid in it."""
    if raw.isascii():
        return raw.decode().rstrip("\x1a")
    return raw.decode(errors="surrogateescape").translate(_CLEANING)


def _wide_encoding(start: bytes) -> str | None:
    zeros = tuple(i for i, byte in enumerate(start[:4]) if byte == 0)
    marked = (encoding for mark, encoding in _MARKS.items() if start.startswith(mark))
    return next(marked, _ZEROS_WITHOUT_A_MARK.get(zeros))  # type: ignore[arg-type]


def _with_newlines(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text
