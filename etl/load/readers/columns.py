"""What the named columns of a text or PLY file mean: which are X, Y and Z, and which attributes."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from etl.db.layout import Dimension
from etl.load import extra_bytes
from etl.load.las_dimensions import STANDARD, largest
from etl.load.readers.source import MAX_DIMENSIONS
from etl.load.readers.streams import ReadError, quoted

AXES = ("X", "Y", "Z")
FOOT = 0.3048  # metres

_UNITS = {
    "m|meters?|metres?": 1.0,
    "(us)?(survey)?(ft|feet|foot)(us)?": FOOT,
    "cm": 0.01,
    "mm": 0.001,
}
_LETTER = "(point|pos|position|coord|coordinate|coordonnee|utm|rd)?{}(coord|coordinate|utm|rd)?"
# For each axis, its names from the most to the least certain.
_NAMES = {
    "X": (
        _LETTER.format("x"),
        "(utm|x)?(eastings?|east|e)x?|rechts(wert)?|ost(wert)?|este?|oost",
        "lon|long|lng|longitude",
    ),
    "Y": (
        _LETTER.format("y"),
        "(utm|y)?(northings?|north|n)y?|hoch(wert)?|nord(wert)?|norte|noord",
        "lat|latitude",
    ),
    "Z": (
        _LETTER.format("z"),
        "z?(elevation|elev|ele)z?",
        "heightz?|h|alt|altitude|altura|h(oe?|a)?he|hoogte|cota|quota|rl|level",
    ),
}
_ATTRIBUTES = {name.lower(): name for name in STANDARD if not name.startswith("Wave")} | {
    "class": "Classification",
    "classcode": "Classification",
    "return": "ReturnNumber",
    "returnnum": "ReturnNumber",
    "numreturns": "NumberOfReturns",
    "scanangle": "ScanAngleRank",
    "r": "Red",
    "g": "Green",
    "b": "Blue",
    "nir": "Infrared",
}


class NoPointTable(ReadError):
    """Nothing shows that the file is meant to hold points."""


@dataclass(frozen=True)
class Column:
    position: int  # from 0
    label: str  # as the file has it
    dimension: Dimension

    @property
    def is_standard(self) -> bool:
        return self.dimension.name in STANDARD

    def misfits(self, values: np.ndarray) -> np.ndarray:
        """Where values cannot be stored. NaN is a missing value, which no coordinate may be."""
        if self.dimension.name in AXES:
            return ~np.isfinite(values)
        if not self.is_standard or "float" in self.dimension.dtype:
            return np.zeros(len(values), bool)
        return (values < 0) | (values > largest(self.dimension.name)) | (np.floor(values) < values)

    def stored(self, values: np.ndarray) -> np.ndarray:
        if self.is_standard:
            values = np.nan_to_num(values)
        with np.errstate(over="ignore"):
            return values.astype(self.dimension.dtype, copy=False)

    def refusal(self, value: str, place: str) -> ReadError:
        name = self.dimension.name
        if self.is_standard and "int" in self.dimension.dtype:
            wanted = f"a whole number from 0 to {largest(name):,}"
        else:
            wanted = "a number"
        way_out = "remove that point" if name in AXES else "remove the column"
        return ReadError(
            f"has {quoted(value) if value else 'nothing'} {place}, where {quoted(self.label)} must"
            f" be {wanted}. Correct it, or {way_out}."
        )


def named_axes(labels: Sequence[str]) -> dict[str, list[int]]:
    """For each axis that some labels name, the positions of those that name it best."""
    keys = [_key_and_unit(label)[0] for label in labels[: 2 * MAX_DIMENSIONS]]
    ranked = {
        axis: [[i for i, key in enumerate(keys) if re.fullmatch(name, key)] for name in names]
        for axis, names in _NAMES.items()
    }
    # X and Y must be of one kind: a column n beside lon and lat is a count.
    pairs = [pair for pair in zip(ranked["X"], ranked["Y"], strict=True) if all(pair)]
    found = dict(zip("XY", pairs[0], strict=True)) if pairs else {}
    for axis in "Z" if pairs else "XZ":
        if best := next(filter(None, ranked[axis]), None):
            found[axis] = best
    return found


def axis_columns(labels: Sequence[str]) -> list[Column]:
    """The coordinates that the labels name. ReadError if two labels compete for one."""
    columns = []
    for axis, (position, *rivals) in named_axes(labels).items():
        if rivals:
            raise ReadError(
                f"has two columns that could be {axis}: {quoted(labels[position])} and"
                f" {quoted(labels[rivals[0]])}. Name the right one {axis}, and the other not."
            )
        columns.append(Column(position, labels[position], Dimension(axis, "float64")))
    return columns


def attribute_columns(labels: Sequence[str], samples: Mapping[int, np.ndarray]) -> list[Column]:
    """A column for each position in `samples`, which holds its first values.

    It is a standard attribute where its name and those values agree, and else an extra one.
    """
    standard: dict[str, Column] = {}
    extra = []
    for position, values in samples.items():
        label = labels[position]
        name = _ATTRIBUTES.get(_key_and_unit(label)[0].removeprefix("scalar"), "")
        column = Column(position, label, STANDARD[name]) if name in STANDARD else None
        if column and name not in standard and not column.misfits(values).any():
            standard[name] = column
        else:
            extra.append(position)
    dimensions = extra_bytes.numbered(
        [Dimension(extra_bytes.stored_name(labels[i]), samples[i].dtype.name)] for i in extra
    )
    extras = (Column(i, labels[i], d) for i, d in zip(extra, dimensions, strict=True))
    return [*standard.values(), *extras]


def check_width(width: int) -> None:
    if width > MAX_DIMENSIONS:
        raise ReadError(
            f"has {width:,} columns, and the limit is {MAX_DIMENSIONS}. Save it with fewer."
        )


def unit_of(column: Column) -> float | None:
    """Metres in the unit that a label such as `Z (ft)` or `easting_m` ends with."""
    return _key_and_unit(column.label)[1]


def _key_and_unit(label: str) -> tuple[str, float | None]:
    """A label in plain lower-case letters, without its unit or a remark in brackets."""
    plain = unicodedata.normalize("NFKD", label.lower()).encode("ascii", "ignore").decode()
    name, _, remark = plain.replace("[", "(").partition("(")
    words, remarks = re.findall("[a-z0-9]+", name), re.findall("[a-z]+", remark)
    for pattern, metres in _UNITS.items():
        for start in range(max(1, len(words) - 3), len(words)):
            if re.fullmatch(pattern, "".join(words[start:])):
                return "".join(words[:start]), metres
        if any(re.fullmatch(pattern, word) for word in remarks):
            return "".join(words), metres
    return "".join(words), None
