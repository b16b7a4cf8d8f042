"""The Python API: run the job, and read its results. Coordinates are in the dataset's CRS."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import sqlalchemy
from pyproj import CRS

from etl.db import alchemy, arrays
from etl.db.arrays import Area, Box
from etl.db.dataset import Dataset, open_dataset
from etl.db.locate import locate
from etl.db.session import Address, Session
from etl.engine.report import Reporter
from etl.errors import EtlError
from etl.options.config import LOCATION_OPTIONS, checked, with_config
from etl.options.request import Request
from etl.status import Status, read_status

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

    from etl.differences import Comparison
    from etl.evaluation import Scores

log = logging.getLogger("etl")


def run(
    *inputs: str | Path, config: str | Path | None = None, progress: bool = False, **options: object
) -> City:
    """Do what `etl run` does. Options are its flags by name: `lod=1`, `dataset="delft"`.

    Raises UserError for faulty input or options, and EtlError where any cell failed.
    """
    from etl import pipeline
    from etl.engine.progress import reporter
    from etl.load.delivery import find_files

    given = with_config(config, checked({"inputs": inputs, **options}))
    location = [given.pop(name, None) for name in LOCATION_OPTIONS]
    request = Request.of(given.pop("inputs", ()), given)
    delivery = find_files(request.inputs)  # first, so that a misspelt name starts no server
    address = locate(*location)
    with reporter() if progress else nullcontext(_Logged()) as told:
        status = pipeline.run(address, request, told, delivery=delivery)
    if status.failed_cells:
        raise EtlError(
            f"{status.failed_cells:,} cells failed, most with: {status.failures[0].error}."
            " The rest is kept, and another run tries them again."
        )
    return City(address)


def connect(
    db: str | None = None, *, workspace: str | Path | None = None, dataset: str | None = None
) -> City:
    """A dataset that is already there, found as the command line finds it."""
    address = locate(db, workspace, dataset)
    with Session(address) as session:
        open_dataset(session)
    return City(address)


@dataclass(frozen=True)
class City:
    """A dataset. It holds no connection between calls, so there is nothing to close."""

    address: Address

    @property
    def crs(self) -> CRS | None:
        """The dataset's coordinate reference system; None for local metres."""
        return CRS.from_wkt(self._dataset.crs) if self._dataset.crs else None

    @cached_property
    def engine(self) -> sqlalchemy.Engine:
        """A SQLAlchemy engine, with the dataset's tables and functions on the search path."""
        return alchemy.engine_for(self.address)

    @cached_property
    def tables(self) -> Mapping[str, sqlalchemy.Table]:
        """The dataset's tables and views by name, with GeoAlchemy2's geometry columns."""
        return alchemy.reflect(self.engine)

    def status(self) -> Status:
        """What `etl status` shows: progress, contents and failures."""
        with Session(self.address) as session:
            return read_status(session)

    def frame(self, table: str = "buildings", bbox: Box | None = None) -> GeoDataFrame:
        """A table or view; with a `bbox`, the rows whose bounding rectangles meet that."""
        return self.query(alchemy.rows_of(self.tables, table, bbox))

    def query(self, statement: str | sqlalchemy.Executable, **parameters: Any) -> GeoDataFrame:
        """The rows of SQL text with `:name` parameters, or of a SQLAlchemy statement.

        Solids and TINs, which shapely lacks, come as MultiPolygons with Z.
        """
        from etl.db.geoframes import read_frame

        if isinstance(statement, str):
            statement = sqlalchemy.text(statement)
        with self.engine.connect() as connection:
            return read_frame(connection.execute(statement, parameters), connection, self._dataset)

    def points(self, area: Area | None = None, dimensions: Sequence[str] = ()) -> np.ndarray:
        """The points in a polygon or a box, as a structured array with PDAL's field names."""
        return np.concatenate(list(self.point_batches(area, dimensions)))

    def point_batches(
        self, area: Area | None = None, dimensions: Sequence[str] = ()
    ) -> Iterator[np.ndarray]:
        """What `points` gives, at most half a million at a time. There is always one batch."""
        with Session(self.address) as session, session.transaction():
            yield from arrays.point_batches(session, open_dataset(session), area, dimensions)

    def terrain(self, bbox: Box | None = None) -> np.ndarray:
        """The triangles (n, 3, 3) whose bounding rectangles meet the `bbox`, or all."""
        with Session(self.address) as session:
            return arrays.terrain(session, self._dataset, bbox)

    def export(self, path: str | Path, **options: Any) -> Path:
        """Do what `etl export` does. Options are its flags by name."""
        from etl.export import Options, export

        log.info("Wrote %s to %s.", export(self.address, Path(path), Options(**options)), path)
        return Path(path)

    def evaluate(self, *tiles: str | Path, **options: Any) -> Scores:
        """Do what `etl evaluate` does. Options are its flags by name."""
        from etl.evaluation import Reference, evaluate

        return evaluate(self.address, Reference(tuple(map(str, tiles)), **options), _Logged())

    def diff(self, old: City | str) -> Comparison:
        """Do what `etl diff` does, against an older city or the name of one in this database."""
        from etl.differences import compare

        address = old.address if isinstance(old, City) else replace(self.address, dataset=old)
        return compare(address, self.address, _Logged())

    @cached_property
    def _dataset(self) -> Dataset:
        """The dataset's row, cached: use it only for what no run changes, such as the CRS."""
        with Session(self.address) as session:
            return open_dataset(session)


class _Logged(Reporter):
    def note(self, message: str) -> None:
        log.info(message)

    def warn(self, message: str) -> None:
        log.warning(message)
