"""Work out from its first lines how a text file is laid out, and refuse where that is a guess."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from etl.load.readers.columns import (
    Column,
    NoPointTable,
    attribute_columns,
    axis_columns,
    check_width,
)
from etl.load.readers.headings import find_header, labels_by_position
from etl.load.readers.lines import Line
from etl.load.readers.notation import MISSING, Notation, is_number, notation_of
from etl.load.readers.streams import quoted
from etl.load.readers.table import BLANKS, Table, fields, is_comment, is_count, might_be_a_point

SAMPLE_LINES = 400
DELIMITERS = (";", "\t", "|", ",", BLANKS)  # of two that fit alike, the earlier is taken

Row = tuple[Line, list[str]]


@dataclass(frozen=True)
class Sniffed:
    table: Table
    first_line: int  # of the points
    warnings: tuple[str, ...]
    rows: list[list[str]]  # the first points, as text


class _Split(NamedTuple):
    delimiter: str
    width: int  # the number of fields that most rows have
    rows: list[Row]  # the lines that have three numbers or more

    @property
    def usual_rows(self) -> list[Row]:
        return [(line, row) for line, row in self.rows if len(row) == self.width]


def sniff(lines: Sequence[Line]) -> Sniffed:
    """Work out a file's delimiter, header and columns from its first lines that are not blank."""
    split = _best_split(lines)
    delimiter = split.delimiter
    check_width(split.width)
    regular = _first_regular_line(split)
    above = [line for line in lines if line.number < regular]
    header = find_header(above, delimiter, split.width, _written_width(split))
    first_line = _first_line(lines, delimiter, regular, header and header.last_line)
    rows = [(line, row) for line, row in split.rows if line.number >= first_line]
    has_counts = is_count(fields(next(x for x in lines if x.number == first_line).text, delimiter))
    warnings: list[str] = []
    if header:
        labels = header.labels
    else:
        usual = [(line, row) for line, row in rows if len(row) == split.width]
        labels, warnings = labels_by_position(above, usual or split.rows, delimiter, has_counts)
    rows = [(line, row + [""] * (len(labels) - len(row))) for line, row in rows]
    axes = axis_columns(labels)
    notation = _notation(rows, axes, delimiter)
    attributes, wordy = _attributes(rows, labels, axes, notation)
    if wordy:
        warnings.append(f"columns of words are not kept ({', '.join(map(quoted, wordy))})")
    table = Table(
        delimiter,
        notation,
        len(labels),
        (*axes, *attributes),
        padding=max(0, _written_width(split) - len(labels)),
        header=tuple(fields(header.line.text, delimiter)) if header else (),
        has_counts=has_counts,
    )
    surplus = [line for line, row in rows if len(row) > len(labels)]
    if surplus and labels[-1] not in wordy:
        table = replace(table, has_surplus=True)
        warnings.append(
            f"values beyond its {len(labels)} columns are left out, as in line {surplus[0].number}"
        )
    return Sniffed(table, first_line, tuple(warnings), [row for _, row in rows])


def _best_split(lines: Sequence[Line]) -> _Split:
    splits = [_split(lines, delimiter) for delimiter in DELIMITERS]
    best = max(splits, key=lambda split: len(split.usual_rows))
    if not best.rows:
        last = f" Line {lines[-1].number:,} is {quoted(lines[-1].text)}." if lines else ""
        raise NoPointTable(
            f"holds no points: none of its first lines has three numbers.{last} Save it with X,"
            " Y and Z on each line, or leave it out."
        )
    return best


def _split(lines: Sequence[Line], delimiter: str) -> _Split:
    def counts(text: str) -> bool:
        # Split at commas, 1,250 3,500 would have 250 3 for a number.
        return is_number(text) and not (delimiter == "," and " " in text)

    candidates = (
        (line, fields(line.text, delimiter))
        for line in lines
        if (delimiter == BLANKS or delimiter in line.text) and not is_comment(line.text)
    )
    rows = [(line, row) for line, row in candidates if sum(map(counts, row)) >= 3]
    if len(rows) > 1 and _counts_columns(rows[0][1]) and "." in rows[1][0].text:
        del rows[0]
    widths = Counter(len(row) for _, row in reversed(rows))
    return _Split(delimiter, max(widths, key=widths.__getitem__, default=0), rows)


def _counts_columns(row: list[str]) -> bool:
    """Whether a row is 0,1,2..., the header that pandas gives to unnamed columns."""
    return row == [str(position) for position in range(len(row))]


def _written_width(split: _Split) -> int:
    """The usual number of fields, with the empty ones at the end of a line."""
    if split.delimiter == BLANKS:
        return split.width
    return statistics.mode(
        len(fields(line.text + split.delimiter + "end", split.delimiter)) - 1
        for line, _ in split.usual_rows
    )


def _first_regular_line(split: _Split) -> int:
    """The first line with numbers in the usual columns, which a title hardly has."""
    shapes = [tuple(map(is_number, row)) for _, row in split.usual_rows]
    return split.usual_rows[shapes.index(statistics.mode(shapes[::-1]))][0].number


def _first_line(lines: Sequence[Line], delimiter: str, regular: int, header_end: int | None) -> int:
    """The line where the points start. A damaged first point counts, so that it is refused."""
    for line, following in zip(lines, [*lines[1:], None], strict=True):
        row = fields(line.text, delimiter)
        if line.number <= (header_end or 0) or not row or is_comment(line.text):
            continue
        numbers = sum(is_number(text) or text.lower() == "nan" for text in row)
        if line.number >= regular or (header_end and might_be_a_point(line.text)):
            return line.number
        if is_count(row) and following and following.number == regular:
            return line.number
        if numbers >= max(2, len(row) - 1) and not _counts_columns(row):
            return line.number
    return regular


def _notation(rows: list[Row], axes: list[Column], delimiter: str) -> Notation:
    places = [axis.position for axis in axes]
    coordinates = [(line.number, row[i]) for line, row in rows for i in places]
    others = [(line.number, text) for line, row in rows for text in row if is_number(text)]
    has_marks = any(mark in text for _, text in coordinates for mark in ".,")
    return notation_of(coordinates, [] if has_marks else others, delimiter in (",", BLANKS))


def _attributes(
    rows: list[Row], labels: list[str], axes: list[Column], notation: Notation
) -> tuple[list[Column], list[str]]:
    """The columns of numbers beside the coordinates, and the labels of those that hold words."""
    samples, wordy = {}, []
    for position in sorted({*range(len(labels))} - {axis.position for axis in axes}):
        texts = [row[position] for _, row in rows if row[position] not in MISSING]
        numbers = [n for n in map(notation.number, texts) if n is not None and not math.isnan(n)]
        if len(numbers) < len(texts):
            wordy.append(position)
        if labels[position] and 2 * len(numbers) >= len(texts):
            samples[position] = np.array(numbers, float)
    # A stray word among the classes is a fault, to be refused with its line. Among codes it is not.
    columns = [
        c for c in attribute_columns(labels, samples) if c.is_standard or c.position not in wordy
    ]
    kept = {column.position for column in columns}
    return columns, [labels[i] for i in wordy if i not in kept and labels[i]]
