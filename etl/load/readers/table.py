"""Lines of text as columns of numbers.

Arrow parses a block whose lines are all alike. Any other block is read line by line, which
passes over comments and empty rows, and can say just where a fault is.
"""

import csv
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from etl.load.readers.columns import Column
from etl.load.readers.lines import Line, TextBlock
from etl.load.readers.notation import MISSING, Notation, is_number
from etl.load.readers.source import Chunk
from etl.load.readers.streams import ReadError, quoted

BLANKS = " "  # as a delimiter: any run of spaces and tabs
COMMENT_MARKS = ("#", "//", "%")

_WORD = re.compile(r'"([^"]*)"(?![^ \t])|([^ \t]+)')
_TEXT_AFTER_QUOTES = re.compile(rb'(?<![^ \n])"[^"\n]*"[^ \n]')


class Rows(NamedTuple):
    points: Chunk
    announced: int = 0  # the sum of the lines that hold nothing but a count of points


@dataclass(frozen=True)
class Table:
    delimiter: str
    notation: Notation
    width: int  # fields in a row
    columns: tuple[Column, ...]  # those that are read: X, Y and Z come first
    padding: int = 0  # empty fields that usually follow the last
    header: tuple[str, ...] = ()  # skipped wherever it recurs, as in files that were joined
    has_counts: bool = False  # as in PTS, where each scan starts with its number of points
    has_surplus: bool = False  # the user is told that values beyond `width` are left out

    def read(self, block: TextBlock) -> Rows:
        points = self._read_regular(block.content)
        return self.read_by_line(block) if points is None else Rows(points)

    def read_by_line(self, block: TextBlock) -> Rows:
        rows: list[tuple[int, list[str]]] = []
        announced = 0
        for line in block.lines():
            row = fields(line.text, self.delimiter)
            if self.has_counts and is_count(row):
                announced += int(row[0])
            elif row and not is_comment(line.text) and tuple(row) != self.header:
                rows.append((line.number, self._fitted(line, row)))
        return Rows({c.dimension.name: self._values(c, rows) for c in self.columns}, announced)

    def _read_regular(self, content: bytes) -> Chunk | None:
        import pyarrow  # a fifth of a second, which a run on LAS files need not spend
        from pyarrow import csv as arrow_csv

        if self.delimiter == BLANKS:
            content = _single_spaced(content)
            if b'"' in content and _TEXT_AFTER_QUOTES.search(content):
                return None  # Arrow would join the two into one number.
        names = [str(position) for position in range(self.width + self.padding)]
        types = {names[column.position]: pyarrow.float64() for column in self.columns}
        types |= dict.fromkeys(names[self.width :], pyarrow.null())
        if "0" not in types and _has_comment(content):
            return None
        try:
            parsed = arrow_csv.read_csv(
                pyarrow.BufferReader(content),
                arrow_csv.ReadOptions(
                    use_threads=False, block_size=len(content) + 1, column_names=names
                ),
                arrow_csv.ParseOptions(delimiter=self.delimiter),
                arrow_csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=MISSING,
                    decimal_point=self.notation.mark,
                ),
            )
        except pyarrow.ArrowInvalid:
            return None
        if b'"' in content and len(parsed) != sum(map(bool, content.split(b"\n"))):
            return None  # A quote that is never closed has swallowed lines.
        points = {}
        for column in self.columns:
            values = parsed[names[column.position]].to_numpy()
            if column.misfits(values).any():
                return None
            points[column.dimension.name] = column.stored(values)
        return points

    def _fitted(self, line: Line, row: list[str]) -> list[str]:
        """A row of `width` fields, unless its values may have slipped into other columns."""
        if len(row) == self.width:
            return row
        last_read = max(column.position for column in self.columns)
        if len(row) < self.width:
            written = 0 if self.delimiter == BLANKS else line.text.count(self.delimiter) + 1
            if len(row) > last_read or (written >= self.width and '"' not in line.text):
                return row + [""] * (self.width - len(row))
        elif last_read < self.width - 1 and not is_number(row[last_read + 1]):
            return row  # It ends in a remark of several words.
        elif self.has_surplus and all(self.notation.mark in text for text in row[: self.width]):
            return row
        raise ReadError(
            f"has {len(row)} value{'s' * (len(row) > 1)} in line {line.number:,}"
            f" ({quoted(line.text)}), where its other lines have {self.width}. Correct or remove"
            " that line."
        )

    def _values(self, column: Column, rows: list[tuple[int, list[str]]]) -> np.ndarray:
        numbers = [self.notation.number(row[column.position]) for _, row in rows]
        values = np.array(numbers, float)
        faulty = column.misfits(values) | np.array([number is None for number in numbers], bool)
        if faulty.any():
            line, row = rows[faulty.argmax()]
            text = row[column.position]
            if numbers[faulty.argmax()] is None and is_number(text):
                raise ReadError(
                    f"has {quoted(text)} in line {line:,}, but its first lines have"
                    f" {quoted(self.notation.mark)} before decimals and nothing between thousands."
                    " Write all numbers in one way."
                )
            raise column.refusal(text, f"in line {line:,}")
        return column.stored(values)


def fields(text: str, delimiter: str) -> list[str]:
    """The fields of a line, trimmed, and without the empty ones at its end."""
    if delimiter == BLANKS:
        row = [in_quotes or bare for in_quotes, bare in _WORD.findall(text)]
    elif '"' in text and len(text) < csv.field_size_limit():
        row = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        row = text.split(delimiter)
    row = [field.strip() for field in row]
    while row and not row[-1]:
        row.pop()
    return row


def is_comment(text: str) -> bool:
    """Whether a line is a comment. A spreadsheet's error, such as #N/A, starts a row of data."""
    return text.lstrip().startswith(COMMENT_MARKS) and not re.match("#(N/A|[A-Z/0]+[!?])", text)


def might_be_a_point(text: str) -> bool:
    """Whether a line may be a point, even a broken one, and not units or a rule."""
    return re.search(r"[0-9#]|\b(nan?|n/a|null|none|inf)\b", text, re.IGNORECASE) is not None


def is_count(row: list[str]) -> bool:
    return len(row) == 1 and re.fullmatch("[0-9]{1,18}", row[0]) is not None


def _has_comment(content: bytes) -> bool:
    return any(mark.encode() in content for mark in COMMENT_MARKS)


def _single_spaced(content: bytes) -> bytes:
    """One space between the words of a line, and none at its ends."""
    codes = np.frombuffer(b"\n" + content.replace(b"\t", b" ") + b"\n", np.uint8)
    space, gap = codes == ord(" "), (codes == ord(" ")) | (codes == ord("\n"))
    if (needless := space[:-1] & gap[1:]).any():
        codes = codes[:-1][~needless]
    return codes.tobytes().replace(b"\n ", b"\n")
