"""What every reader gives: the facts of a point file, and its points in chunks."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pyproj import CRS

from etl.db.layout import Dimension

CHUNK_POINTS = 500_000  # some tens of megabytes, and enough to hide Python's overhead
MOST_DIMENSIONS = 500  # surveys have under 50

Triple = tuple[float, float, float]
Chunk = dict[str, np.ndarray]


@dataclass(frozen=True)
class Source(ABC):
    """A point file whose header has been checked. It holds no open file, so it can be pickled."""

    path: Path
    count: int | None
    crs: CRS | None
    z_unit: float | None  # metres per unit of height, where the file says
    scales: Triple | None  # the grid that the coordinates lie on; text has none
    offsets: Triple | None
    mins: Triple | None  # as the header claims, which may be wrong
    maxs: Triple | None
    dimensions: tuple[Dimension, ...]  # all but X, Y and Z
    standard_gps_time: bool  # GpsTime is adjusted standard time, not seconds of the week

    @abstractmethod
    def chunks(self) -> Iterator[Chunk]:
        """Every point: float64 X, Y and Z in the file's units, and each dimension unscaled.

        Raises UserError where the file turns out to be damaged or cut short.
        """
