"""What every reader gives: the facts of a point file, and its points in chunks."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pyproj import CRS

from etl.db.layout import Dimension
from etl.load.readers.streams import plain_errors, stamp_of

CHUNK_POINTS = 500_000  # some tens of megabytes, and enough to hide Python's overhead
CHUNK_BYTES = 32 << 20  # so that very wide points come in shorter chunks
MAX_DIMENSIONS = 500  # surveys have under 50

Triple = tuple[float, float, float]
Chunk = dict[str, np.ndarray]
Place = Callable[[np.ndarray], bool]  # tells whether a box (2, 3) in the file's units meets it


@dataclass(frozen=True, kw_only=True)
class Source(ABC):
    """A point file whose header has been checked. It holds no open file, so it can be pickled."""

    path: Path
    dimensions: tuple[Dimension, ...]  # all but X, Y and Z
    crs: CRS | None
    count: int | None = None
    z_unit: float | None = None  # metres per unit of height, where the file says
    xy_unit: float | None = None  # metres per unit of X and Y, where a column's name says
    scales: Triple | None = None  # the grid that the coordinates lie on; text has none
    offsets: Triple | None = None
    mins: Triple | None = None  # as the header claims, which may be wrong
    maxs: Triple | None = None
    standard_gps_time: bool = False  # GpsTime is adjusted standard time, not seconds of the week
    warnings: tuple[str, ...] = ()  # what was assumed or left out, as clauses to follow its name

    @abstractmethod
    def chunks(self) -> Iterator[Chunk]:
        """Every point: float64 X, Y and Z in the file's units, and each dimension unscaled.

        Raises UserError where the file turns out to be damaged or cut short.
        """

    def chunks_in(self, meets: Place) -> Iterator[Chunk]:
        """At least the points in a place. A file with an index gives few others."""
        return self.chunks()

    @property
    def is_divisible(self) -> bool:
        """Whether `part` can begin in the middle of the file."""
        return False

    def part(self, number: int, parts: int) -> Iterator[Chunk]:
        """One of some runs of about as many points, which together are all of them."""
        raise NotImplementedError

    def stamp(self) -> str:
        """What tells cheaply whether it has changed."""
        return stamp_of(self.path) or ""

    def digest(self) -> str:
        """The SHA-256 of its bytes."""
        with plain_errors(self.path), self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def first_points(self, count: int) -> Chunk:
        """The file's first points: at most `count`, and at most one chunk."""
        first = next(self.chunks(), dict.fromkeys("XYZ", np.zeros(0)))
        return {name: values[:count] for name, values in first.items()}


def gathered(pieces: Iterable[Chunk]) -> Iterator[Chunk]:
    """Small pieces of a cloud, joined into chunks of about the usual size."""
    waiting: list[Chunk] = []
    points = size = 0
    for piece in pieces:
        waiting.append(piece)
        points += len(piece["X"])
        size += sum(values.nbytes for values in piece.values())
        if points >= CHUNK_POINTS or size >= CHUNK_BYTES:
            yield _joined(waiting)
            waiting, points, size = [], 0, 0
    if points:
        yield _joined(waiting)


def _joined(pieces: list[Chunk]) -> Chunk:
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
