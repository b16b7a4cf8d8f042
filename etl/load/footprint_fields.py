"""The other fields of the user's footprints, as values that `jsonb` can hold."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from etl.load.delivery import storable


def as_attributes(columns: Mapping[str, Sequence[Any]], count: int) -> list[dict[str, Any]]:
    """The fields of each of `count` rows, by name. A column without a name is left out."""
    named = {_plain(name): cells for name, cells in columns.items() if name}
    return [{name: _plain(cells[row]) for name, cells in named.items()} for row in range(count)]


def _plain(value: Any) -> Any:
    """A value as JSON has it. Dates become ISO text, bytes hexadecimal, and NaN null."""
    match value:
        case np.datetime64():
            return None if np.isnat(value) else str(value)
        case np.floating():
            return _plain(float(str(value)))  # 0.1, and not 0.10000000149
        case np.generic() | np.ndarray():
            return _plain(value.tolist())
        case float() if not math.isfinite(value):
            return None
        case float() if value.is_integer() and abs(value) < 2**53:
            return int(value)  # GDAL gives an integer column that has gaps as floats
        case int() if abs(value) >= 2**63:
            return str(value)  # few JSON libraries take a larger number
        case None | int() | float():
            return value
        case list():
            return [_plain(item) for item in value]
        case dict():
            return {_plain(name): _plain(item) for name, item in value.items()}
        case bytes():
            return value.hex()
    return storable(str(value).replace("\0", ""))
