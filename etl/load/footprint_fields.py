"""The other fields of the user's footprints, as values that `jsonb` can hold."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from etl.load.delivery import storable

MAX_VALUE_LENGTH = (
    100_000  # characters; a longer one is a photo or the like, which exports would carry
)
MAX_DEPTH = 50  # of lists and objects within one another

log = logging.getLogger(__name__)


def as_attributes(columns: Mapping[str, Sequence[Any]], count: int) -> list[dict[str, Any]]:
    """The fields of each of `count` rows, by name. A column without a name is left out."""
    named = {_plain(name): cells for name, cells in columns.items() if name}
    plain = {name: list(map(_plain, cells)) for name, cells in named.items()}
    for name in [name for name, values in plain.items() if any(map(_is_too_long, values))]:
        log.warning(
            "The footprints' field %s is left out, as it has a value of over %s characters.",
            name,
            f"{MAX_VALUE_LENGTH:,}",
        )
        del plain[name]
    return [{name: values[row] for name, values in plain.items()} for row in range(count)]


def _is_too_long(value: Any) -> bool:
    return isinstance(value, str | list | dict) and len(str(value)) > MAX_VALUE_LENGTH


def _plain(value: Any, depth: int = 0) -> Any:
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
        case list() if depth < MAX_DEPTH:
            return [_plain(item, depth + 1) for item in value]
        case dict() if depth < MAX_DEPTH:
            return {_plain(name): _plain(item, depth + 1) for name, item in value.items()}
        case bytes():
            return value.hex()
    return storable(str(value).replace("\0", ""))
