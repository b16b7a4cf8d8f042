"""How far a dataset has come, what it holds, and what went wrong."""

from dataclasses import dataclass, field
from typing import NamedTuple

from etl.db.dataset import open_dataset
from etl.db.session import Session

MAX_LISTED = 20  # failures, warnings or skipped tiles; the tables hold them all


class CellFailure(NamedTuple):
    error: str
    cells: int  # how many cells have this error
    example: int  # the id of one of them


class TileWarning(NamedTuple):
    reason: str
    tiles: int  # how many tiles have this warning
    example: str  # the path of one of them


@dataclass(frozen=True)
class Status:
    dataset: str
    crs_name: str
    cell_size_m: int
    is_running: bool  # whether another process holds the dataset
    tiles: dict[str, int]  # by status
    points: int
    cells: dict[str, int]  # by state, in pipeline order
    buildings: dict[str, int]  # by status
    solids: dict[str, int]  # by level of detail
    triangles: int  # of the terrain
    failed_cells: int
    failures: list[CellFailure]
    skipped: list[str]  # the reason for each skipped tile, which names it
    warnings: list[TileWarning]
    unlisted: int  # buildings in the points that no given footprint covers
    to_review: int  # the rows of the view `review`
    unjudged: int  # buildings that were modelled before pgcity recorded doubts
    scene: dict[str, int] = field(default_factory=dict)  # the rows of water, bridges and trees

    @property
    def is_finished(self) -> bool:
        return set(self.cells) <= {"done"} and "pending" not in self.tiles


def read_status(session: Session) -> Status:
    dataset, name = open_dataset(session), session.address.dataset
    with session.transaction():
        session.run("read_one_snapshot")
        totals = session.row("totals")
        return Status(
            name,
            dataset.crs_name,
            dataset.cell_size_m,
            session.value("is_locked_by_another", dataset=name),
            dict(session.rows("tiles_by_status")),
            totals.points,
            dict(session.rows("cells_by_state")),
            dict(session.rows("buildings_by_status")),
            dict(session.rows("solids_by_lod")),
            totals.triangles,
            totals.failed_cells,
            [CellFailure(*row) for row in session.rows("failures", most=MAX_LISTED)],
            [row.reason for row in session.rows("skipped_tiles", most=MAX_LISTED)],
            [TileWarning(*row) for row in session.rows("tile_warnings", most=MAX_LISTED)],
            totals.unlisted,
            totals.to_review,
            totals.unjudged,
            session.row("scene_totals")._asdict(),
        )
