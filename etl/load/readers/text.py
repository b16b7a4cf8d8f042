"""XYZ, CSV and PTS: a point on each line."""

import re
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

from etl.load.crs import crs_beside
from etl.load.readers.columns import unit_of
from etl.load.readers.lines import Line, TextBlock, blocks
from etl.load.readers.sniff import SAMPLE_LINES, sniff
from etl.load.readers.source import Chunk, Source, gathered
from etl.load.readers.streams import COPY_AGAIN, ReadError, open_bytes, plain_errors, quoted
from etl.load.readers.table import Table

_SAMPLE_BLOCKS = 4
_SAMPLE_BYTES = 200_000  # so that very long lines do not make the look at them slow
_TAIL_LINES = 20  # a last line is cut short if this many before it all have more decimals


@dataclass(frozen=True, kw_only=True)
class TextSource(Source):
    table: Table
    first_line: int

    def chunks(self) -> Iterator[Chunk]:
        with plain_errors(self.path), self.open() as file:
            yield from gathered(self.pieces(self._body(file)))

    def open(self) -> AbstractContextManager[BinaryIO]:
        return open_bytes(self.path)

    def pieces(self, body: Iterable[TextBlock]) -> Iterator[Chunk]:
        found = announced = 0
        for block in body:
            rows = self.table.read(block)
            found, announced = found + len(rows.points["X"]), announced + rows.announced
            yield rows.points
        if self.table.has_counts:
            check_count(found, announced)

    def _body(self, file: BinaryIO) -> Iterator[TextBlock]:
        previous = TextBlock(0, b"")
        for block in blocks(file):
            if not block.content.endswith(b"\n"):
                _check_last_line(previous, block)
            previous = block.split(self.first_line - block.first)[1]
            if previous.content:
                yield previous


def open_text(path: Path) -> TextSource:
    with open_bytes(path) as file:
        sniffed = sniff(first_lines(file))
    x, y, z, *attributes = sniffed.table.columns
    return TextSource(
        path=path,
        crs=crs_beside(path),
        dimensions=tuple(column.dimension for column in attributes),
        xy_unit=unit_of(x) or unit_of(y),
        z_unit=unit_of(z),
        warnings=sniffed.warnings,
        table=sniffed.table,
        first_line=sniffed.first_line,
    )


def first_lines(file: BinaryIO) -> list[Line]:
    start = islice(blocks(file), _SAMPLE_BLOCKS)
    lines, size = [], 0
    for line in islice(chain.from_iterable(block.lines() for block in start), SAMPLE_LINES):
        lines.append(line)
        if (size := size + len(line.text)) > _SAMPLE_BYTES:
            break
    return lines


def check_count(found: int, announced: int) -> None:
    if found < announced:
        raise ReadError(f"ends after {found:,} of its {announced:,} points. {COPY_AGAIN}")
    if found > announced:
        raise ReadError(
            f"has {found:,} points, but announces {announced:,}. Correct or remove the line with"
            " that count."
        )


def _check_last_line(previous: TextBlock, last: TextBlock) -> None:
    """Refuse a file that stops within its last number, which would parse to a wrong value."""
    *others, final = (
        (previous.content + last.content).rstrip(b"\x1a").rsplit(b"\n", _TAIL_LINES + 1)
    )
    decimals = {_decimals(line) for line in others[1:]}
    if len(others) > _TAIL_LINES and len(decimals) == 1 and 0 <= _decimals(final) < decimals.pop():
        raise ReadError(
            f"seems cut short: its last line, {quoted(final.decode(errors='replace'))}, has fewer"
            " decimals than the others, and no line end. Copy it again, or end that line."
        )


def _decimals(line: bytes) -> int:
    """The decimals of the number that a line ends in; -1 where it ends in none."""
    if match := re.search(rb"(?:\.|[; \t][-+]?[0-9]+,)([0-9]*)$", line[-40:]):
        return len(match[1])
    return 0 if line[-1:].isdigit() else -1
