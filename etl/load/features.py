"""The rows of a vector layer, wherever they were read from."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pyproj import CRS

from etl.errors import UserError

MAX_FEATURES = 5_000_000  # they are held in memory


class Features(NamedTuple):
    name: str  # for messages, so never a URL
    crs: CRS | None
    wkbs: list[bytes | None]
    columns: Mapping[str, Sequence[Any]]
    numbers: Sequence[Any]  # an id for each row, used where no column has one


def check_count(name: str, count: int) -> None:
    if count > MAX_FEATURES:
        raise UserError(
            f"There are {count:,} features in {name}, and the limit is {MAX_FEATURES:,}. Clip"
            " them to the survey."
        )
