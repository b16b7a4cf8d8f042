"""The names of a text file's columns: from its header, or from their order where that is safe."""

import re
import statistics
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from etl.load.readers.columns import AXES, NoPointTable, check_width, named_axes
from etl.load.readers.lines import Line
from etl.load.readers.notation import Notation, is_number
from etl.load.readers.streams import ReadError, quoted
from etl.load.readers.table import BLANKS, fields, is_comment, might_be_a_point

MAX_HEIGHT = 30_000  # Everest in feet. A third column beyond this is a map coordinate.
MAX_UNNAMED_COLUMNS = 20  # a file with more, and no header, is taken for a raster

_ADD_A_HEADER = "Put a line with the columns' names above the points, such as X,Y,Z."
# The columns of a PTS file after X, Y and Z, by its width. Leica's intensities can be negative, so
# they are not stored as LAS intensities.
_PTS_LABELS = {4: ["PtsIntensity"], 6: ["Red", "Green", "Blue"]}
_PTS_LABELS[7] = _PTS_LABELS[4] + _PTS_LABELS[6]


class TextHeader(NamedTuple):
    line: Line
    labels: list[str]
    last_line: int  # a row of units may follow the names


class GuessedLabels(NamedTuple):
    labels: list[str]
    warnings: list[str]  # that tell the user what was assumed


def find_header(
    above: Sequence[Line], delimiter: str, width: int, written_width: int
) -> TextHeader | None:
    """The last of the lines above the points that names X and Y.

    The points have `width` fields, or `written_width` with the empty ones at their end.
    """
    for at, line in reversed(list(enumerate(above))):
        readings = [r for r in _readings(line, delimiter) if "Y" in named_axes(r)]
        if not readings:
            continue
        labels = next((r for r in readings if width <= len(r) <= written_width), readings[0])
        check_width(len(labels))
        if "Z" not in named_axes(labels):
            raise NoPointTable(
                f"names no column of heights in line {line.number} ({quoted(line.text)})."
                " Name that column Z."
            )
        if len(labels) < width or (len(labels) > width and delimiter == BLANKS):
            raise ReadError(
                f"names {len(labels)} columns in line {line.number} ({quoted(line.text)}), but"
                f" its points have {width} values. Give each column one name, and do not use one"
                " sign both between columns and before decimals."
            )
        return _with_units(TextHeader(line, labels, line.number), above[at + 1 :], delimiter)
    return None


def labels_by_position(
    above: Sequence[Line],
    rows: Sequence[tuple[Line, list[str]]],
    delimiter: str,
    is_pts: bool,
) -> GuessedLabels:
    """Labels for a file that names no X and Y, and the warnings that go with them."""
    line, first = rows[0]
    width = len(first)
    titles = [x for x in above if x.number < line.number and not is_comment(x.text)]
    for title in titles[-1:]:
        _check_is_no_header(title, delimiter, width)
    if (
        any(title.text.lower().startswith("ncols") for title in titles)
        or width > MAX_UNNAMED_COLUMNS
    ):
        raise NoPointTable("is a grid of values, not a list of points. Save it as X, Y and Z.")
    if doubt := _doubt([row for _, row in rows if len(row) == width], delimiter):
        raise NoPointTable(
            f"has no header, and in line {line.number} ({quoted(line.text)}) {doubt}."
            f" {_ADD_A_HEADER}"
        )
    if is_pts and width in _PTS_LABELS:
        return GuessedLabels([*AXES, *_PTS_LABELS[width]], [])
    others = [f"Column{number}" for number in range(4, width + 1)]
    is_plain = not others and (is_pts or not titles)
    warning = "no header names the columns, so the first three are taken as X, Y and Z"
    return GuessedLabels([*AXES, *others], [] if is_plain else [warning])


def _readings(line: Line, delimiter: str) -> Iterator[list[str]]:
    """The ways to split a header, which may be a comment or have another delimiter."""
    text = re.sub(r"^\s*(#+|//|%) *((?i:columns|fields) *:? +)?", "", line.text)
    if delimiter != BLANKS:
        yield fields(text, delimiter)
    if delimiter == BLANKS or delimiter not in text:
        yield fields(re.sub(r"[ \t]+(?=[(\[])", "", text), BLANKS)
        yield re.split(r"\s*[\t,;]\s*|\s{2,}", text.strip())


def _with_units(header: TextHeader, below: Sequence[Line], delimiter: str) -> TextHeader:
    units = fields(below[0].text, delimiter) if below else []
    if not units or len(units) > len(header.labels) or might_be_a_point(below[0].text):
        return header
    labels = list(header.labels)
    for [position, *_] in named_axes(labels).values():
        if position < len(units):
            labels[position] += f" ({units[position]})"
    return TextHeader(header.line, labels, below[0].number)


def _check_is_no_header(title: Line, delimiter: str, width: int) -> None:
    """Refuse a title that looks like a header, but names no X and Y."""
    words = fields(title.text, delimiter)
    is_as_wide = len(words) >= width and not any(map(is_number, words))
    if is_as_wide and (delimiter != BLANKS or (len(words) == width and named_axes(words))):
        raise NoPointTable(
            f"names no X and Y in line {title.number} ({quoted(title.text)}). Name its"
            " coordinates X, Y and Z, or Easting, Northing and Elevation."
        )


def _doubt(rows: Sequence[list[str]], delimiter: str) -> str | None:
    """Why the first three columns may not be X, Y and Z."""
    columns = list(zip(*rows, strict=True))
    if not all(is_number(column[0]) for column in columns[:3]):
        return "the first three values are not all numbers"
    has_decimals = [any(re.search("[.,]", text) for text in column) for column in columns]
    if len(columns) > 3 and delimiter == "," and not any(has_decimals):
        return "some commas may stand before decimals"
    if len(columns) > 3 and has_decimals[:3] == [False, True, True]:
        return "the first value may be a point's number, and northing may come before easting"
    heights = (Notation().number(re.split("[.,]", text)[0]) or 0 for text in columns[2])
    if statistics.median(map(abs, heights)) > MAX_HEIGHT:
        return "the third value is too large for a height"
    return None
