"""The rows of a vector layer, wherever they were read from."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pyproj import CRS


class Features(NamedTuple):
    name: str  # for messages, so never a URL
    crs: CRS | None
    wkbs: list[bytes | None]
    columns: Mapping[str, Sequence[Any]]
    numbers: Sequence[Any]  # an id for each row, used where no column has one
