"""The extra bytes of LAS points as dimensions, and back.

A dimension's name and description carry all that an export needs to restore the field:

    Amplitude        Amplitude                    an ordinary name stays as it is
    Colors, 3 wide   Colors[0] ... Colors[2]
    Height           Extra_Height                 a name that means something else here
    a/b              a%2Fb
    gain, then Gain  gain, Gain#2                 pgpointcloud ignores letter case
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from urllib.parse import quote, unquote

import numpy as np

from etl.db.layout import Dimension
from etl.load.las_dimensions import STANDARD

RECORD_KEY = USER_ID, RECORD_ID = "LASF_Spec", 4

_DESCRIPTOR = np.dtype(
    [
        ("reserved", "V2"),
        ("type", "u1"),
        ("options", "u1"),
        ("name", "S32"),
        ("unused", "V4"),
        ("no_data", "V24"),
        ("range", "V48"),
        ("scale", "f8", 3),
        ("offset", "f8", 3),
        ("description", "S32"),
    ]
)
# Type 0 is plain bytes. 1 to 10 are these, 11 to 20 pairs of them, and 21 to 30 triples.
_TYPES = [f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("u", "")]
_TYPES += ["float32", "float64"]
_WIDEST_ARRAY = 3
_HAS_NO_DATA, _HAS_SCALE, _HAS_OFFSET = 1, 8, 16
_TEXT_BYTES = 32

_PREFIX = "Extra_"
_UNDESCRIBED = "ExtraBytes"
_NO_DATA_NOTE = "; no data: "
_COORDINATES = (
    "X",
    "Longitude",
    "Lon",
    "Y",
    "Latitude",
    "Lat",
    "Z",
    "H",
    "Height",
    "M",
    "T",
    "Time",
)
_OURS = ("SurveyClassification",)
_RESERVED = {name.lower() for name in ("", *STANDARD, *_COORDINATES, *_OURS)}
_ELEMENT = re.compile(r"\[\d+\]$")


def stored_name(name: str) -> str:
    """The dimension name for a producer's attribute, which `original_name` undoes."""
    taken = name.lower() in _RESERVED or name.lower().startswith(_PREFIX.lower())
    return (_PREFIX if taken else "") + quote(name, safe=" ()")


def original_name(stored: str) -> str:
    return unquote(_ELEMENT.sub("", stored).partition("#")[0].removeprefix(_PREFIX))


def describing_record(records: Sequence[bytes], size: int) -> bytes | None:
    """One record for `size` extra bytes, from a file's several. None if they do not add up.

    LAS allows one such record, but some programs append their own for each field that they add.
    Others repeat the record, or leave an earlier one behind.
    """
    distinct = list(dict.fromkeys(r[: len(r) - len(r) % _DESCRIPTOR.itemsize] for r in records))
    if len(distinct) <= 1 or not size:
        return b"".join(distinct)
    if _describes(joined := b"".join(distinct), size):
        return joined
    fitting = [record for record in distinct if _describes(record, size)]
    return fitting[0] if len(fitting) == 1 else None


def read_descriptors(record: bytes, size: int) -> tuple[Dimension, ...]:
    """The dimensions of `size` extra bytes, in order. ValueError if the record needs more."""
    # Some programs drop the extra bytes and leave their record behind.
    count = len(record) // _DESCRIPTOR.itemsize if size else 0
    fields = [_field(descriptor) for descriptor in np.frombuffer(record, _DESCRIPTOR, count)]
    left = size - sum(element.size for field in fields for element in field)
    if left < 0:
        raise ValueError(f"it describes {size - left} extra bytes in points that have {size}")
    fields.append([Dimension(_UNDESCRIBED, "uint8")] * left)
    return tuple(numbered(field for field in fields if field))


def group_fields(dimensions: Iterable[Dimension]) -> list[list[Dimension]]:
    """The dimensions that LAS has no place for, with the elements of each array together."""
    fields: dict[tuple[str, str], list[Dimension]] = {}
    for dimension in dimensions:
        if dimension.name not in (*STANDARD, "X", "Y", "Z"):
            key = _ELEMENT.sub("[]", dimension.name), dimension.dtype
            fields.setdefault(key, []).append(dimension)
    return [part for field in fields.values() for part in _describable_parts(field)]


def write_descriptors(fields: list[list[Dimension]], taken: Collection[str] = ()) -> bytes:
    """The record that describes `group_fields`' result. A name in `taken` gets a number."""
    descriptors = np.zeros(len(fields), _DESCRIPTOR)
    names = {*taken}
    for descriptor, field in zip(descriptors, fields, strict=True):
        name = _unused_name(original_name(field[0].name), names)
        names.add(name)
        descriptor["name"] = _fitted(name)
        _describe(descriptor, field)
    return descriptors.tobytes()


def _describes(record: bytes, size: int) -> bool:
    """Whether a record accounts for exactly `size` bytes."""
    with suppress(ValueError):
        fields = map(_field, np.frombuffer(record, _DESCRIPTOR))
        return sum(element.size for field in fields for element in field) == size
    return False


def _field(descriptor: np.void) -> list[Dimension]:
    name, description = stored_name(_text(descriptor["name"])), _text(descriptor["description"])
    code, options = int(descriptor["type"]), int(descriptor["options"])
    if code == 0:
        return [Dimension(name, "uint8", description)] * options
    last, kind = divmod(code - 1, len(_TYPES))
    if last >= _WIDEST_ARRAY:
        raise ValueError(f"its extra bytes are of the unknown type {code}")
    dtype = _TYPES[kind]
    no_data = np.frombuffer(descriptor["no_data"], _widened(dtype))
    return [
        Dimension(
            name,
            dtype,
            description + (f"{_NO_DATA_NOTE}{no_data[i]}" if options & _HAS_NO_DATA else ""),
            float(descriptor["scale"][i] or 1) if options & _HAS_SCALE else 1.0,
            float(descriptor["offset"][i]) if options & _HAS_OFFSET else 0.0,
        )
        for i in range(last + 1)
    ]


def numbered(fields: Iterable[list[Dimension]]) -> Iterator[Dimension]:
    """The elements of some fields, under names that differ in more than their letter case."""
    seen: Counter[str] = Counter()
    for field in fields:
        name = field[0].name
        seen[name.lower()] += 1
        if seen[name.lower()] > 1:
            name += f"#{seen[name.lower()]}"
        for i, element in enumerate(field):
            yield replace(element, name=f"{name}[{i}]" if len(field) > 1 else name)


def _describable_parts(field: list[Dimension]) -> list[list[Dimension]]:
    widest = np.iinfo(np.uint8).max if field[0].dtype == "uint8" else _WIDEST_ARRAY
    return [field[start : start + widest] for start in range(0, len(field), widest)]


def _describe(descriptor: np.void, field: list[Dimension]) -> None:
    width, dtype = len(field), field[0].dtype
    descriptor["description"] = _fitted(field[0].description.partition(_NO_DATA_NOTE)[0])
    if width > _WIDEST_ARRAY:
        descriptor["options"] = width
        return
    descriptor["type"] = (width - 1) * len(_TYPES) + _TYPES.index(dtype) + 1
    if any((element.scale, element.offset) != (1, 0) for element in field):
        descriptor["options"] |= _HAS_SCALE | _HAS_OFFSET
        descriptor["scale"][:width] = [element.scale for element in field]
        descriptor["offset"][:width] = [element.offset for element in field]
    notes = [element.description.partition(_NO_DATA_NOTE)[2] for element in field]
    if all(notes):
        descriptor["options"] |= _HAS_NO_DATA
        descriptor["no_data"] = np.array(notes).astype(_widened(dtype)).tobytes()


def _widened(dtype: str) -> str:
    return f"{np.dtype(dtype).kind}8"


def _unused_name(name: str, names: Collection[str]) -> str:
    candidate, number = _fitted(name).decode(), 1
    while candidate in names:
        number += 1
        candidate = f"{_fitted(name, _TEXT_BYTES - 4).decode()}_{number}"
    return candidate


def _fitted(text: str, size: int = _TEXT_BYTES) -> bytes:
    return text.encode()[:size].decode(errors="ignore").encode()


def _text(raw: bytes) -> str:
    raw = raw.partition(b"\0")[0]
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")
