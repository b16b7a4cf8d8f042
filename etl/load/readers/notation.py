"""How a file writes its numbers: with a decimal point or comma, and thousands grouped or not."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from etl.load.readers.streams import ReadError, quoted

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "-nan", "NULL", "null", "None", "-")

_OTHER_MARK = {".": ",", ",": "."}
_SPACERS = " '\u2019\u00a0\u2009\u202f"  # these only ever group thousands
_MINUS = "\u2212"

NumberedField = tuple[int, str]  # a line's number, and a field of it


@dataclass(frozen=True)
class Notation:
    mark: str = "."
    grouped: bool = False  # whether the other mark stands between thousands

    def number(self, text: str) -> float | None:
        """NaN for a missing value, and None for what is no number in this notation."""
        pattern, cleaning = _rules(self.mark, self.grouped)
        if pattern.fullmatch(text):
            return float(text.translate(cleaning))
        return math.nan if text in MISSING else None


def is_number(text: str) -> bool:
    """Whether text is a number in any notation."""
    return any(_rules(mark, True)[0].fullmatch(text) for mark in _OTHER_MARK)


def notation_of(
    coordinates: Sequence[NumberedField], others: Sequence[NumberedField], point_is_usual: bool
) -> Notation:
    """The one notation in which some numbers all make sense.

    1.234 and 1,234 fit both. Other numbers settle that; failing them, a mark that every
    coordinate has is the decimal one, since heights are seldom in the thousands.
    """
    proofs: dict[str, NumberedField] = {}
    for field in (*coordinates, *others):
        marks = [mark for mark in _OTHER_MARK if _rules(mark, True)[0].fullmatch(field[1])]
        if len(marks) == 1:
            proofs.setdefault(marks[0], field)
    if len(proofs) == 2:
        (line, text), (other_line, other_text) = sorted(proofs.values())
        raise ReadError(
            f"mixes decimal points and commas: line {line:,} has {quoted(text)}, and line"
            f" {other_line:,} has {quoted(other_text)}. Use one of them throughout."
        )
    if not proofs:
        return Notation(_unproven_mark(coordinates, point_is_usual))
    [mark] = proofs
    # Only a number with both marks, or with two groups, shows that thousands are grouped.
    plain, other = Notation(mark), Notation(_OTHER_MARK[mark])
    neither = (t for _, t in coordinates if plain.number(t) is None and other.number(t) is None)
    return Notation(mark, grouped=any(map(is_number, neither)))


def _unproven_mark(coordinates: Sequence[NumberedField], point_is_usual: bool) -> str:
    numbers = [field for field in coordinates if is_number(field[1])]
    for mark in ",.":
        marked = [field for field in numbers if mark in field[1]]
        if marked and len(marked) < len(numbers) and not (mark == "." and point_is_usual):
            line, text = marked[0]
            raise ReadError(
                f"has {quoted(text)} in line {line:,}, where the mark may stand before decimals"
                " or between thousands. Save it without thousands separators, or with four"
                " decimals."
            )
        if marked:
            return mark
    return "."


@cache
def _rules(mark: str, grouped: bool) -> tuple[re.Pattern[str], dict[int, str | None]]:
    spacers = _SPACERS + _OTHER_MARK[mark] * grouped
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{spacers}][0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    cleaning = dict.fromkeys(map(ord, spacers)) | {ord(mark): ".", ord(_MINUS): "-"}
    return re.compile(rf"[-+{_MINUS}]?(?:{digits}|[iI]nf)"), cleaning
