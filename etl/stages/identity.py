"""Identity: each newly modelled building takes over the row of the one that it replaces.

A cell only stages its buildings. Those that replace any are matched once all cells are modelled, in
one transaction, so neither the order of the tasks nor the cell that holds a building's root makes
any difference. Where there is nothing to replace, they are stored as the run goes along.
"""

from collections.abc import Sequence
from dataclasses import fields

from etl.db.session import Session
from etl.engine.report import Reporter
from etl.grid import Cell
from etl.stages.party_walls import TOUCHING
from etl.stages.scene import BUILDING_REACH
from etl.stages.survey_checks import suspects
from etl.store import Store
from etl.store.buildings import BuildingFacts

FAILURE_REACH = 1000.0  # metres from a building, within which a failed cell may hold its root

# The columns that are pgcity's. Any other is the user's.
BUILDING_COLUMNS = [
    *("id", "key", "cell_id", "status", "note", "footprint"),
    *(fact.name for fact in fields(BuildingFacts)),
]
_PART = "id", "building_id", "lod", "geom"
PART_COLUMNS = {
    "solid_columns": [*_PART, "volume_m3", "rmse_m"],
    "surface_columns": [*_PART, "kind", "area_m2", "slope_deg", "azimuth_deg"],
}


def prepare(store: Store) -> None:
    store.session.run("disown_buildings")


def gather(store: Store, modelled: Sequence[int]) -> list[int]:
    """Write the rows of buildings that can be nobody's heirs, and return their cells."""
    session = store.session
    cells = [row.id for row in session.rows("cells_of_newcomers")]
    if not cells or suspects(store, cells):
        return []
    _list_arrivals(cells, store)
    _name_newcomers(session)
    session.run("insert_heirs")
    session.run("describe_buildings")
    session.run("finish_matching", cells=cells)
    return cells


def match(store: Store, reporter: Reporter) -> bool:
    """Write all staged buildings' rows, and retire the earlier buildings that have no heir.

    Says whether any cell was waiting for that.
    """
    session, unit = store.session, store.dataset.unit_m
    cells = [row.id for row in session.rows("unmatched_cells")]
    _list_arrivals(cells, store)
    _find_heirs(session)
    _name_newcomers(session)
    session.run("spare_outgoing_near_failures", reach=FAILURE_REACH / unit)
    with_values = session.value("retire_keys", own_columns=BUILDING_COLUMNS)
    session.run("forget_party_walls_of_outgoing", gap=TOUCHING / unit)
    ended = [row.id for row in session.rows("ended_buildings")]
    session.run("discard_solids_of_ended", buildings=ended, **PART_COLUMNS)
    session.run("delete_ended_buildings", buildings=ended)
    session.run("insert_heirs")
    session.run("unretire_keys")
    session.run("describe_buildings")
    session.run("finish_matching", cells=cells)
    session.run("settle_keys")
    if with_values:
        reporter.warn(
            f"Buildings that are gone had values in your own columns: {with_values:,}. The"
            " table retired keeps those."
        )
    return bool(cells)


def publish_solids(cell: Cell, store: Store) -> None:
    """Store the solids of a cell's matched buildings. One that is as before keeps its faces."""
    session = store.session
    staged = [row.id for row in session.rows("lock_matched_buildings", cell=cell.id)]
    session.run("discard_outdated_solids", staged=staged, **PART_COLUMNS)
    for table in ("surfaces", "solids", "extracted_points"):
        session.run(f"publish_{table}", staged=staged)
    session.run("delete_published_buildings", staged=staged)


def warn_of_kept(session: Session, reporter: Reporter) -> None:
    kept = session.row("kept_for_the_user")
    if kept.buildings:
        reporter.warn(
            f"Buildings that are gone, but that a table of yours refers to: {kept.buildings:,},"
            f" such as {kept.example}. Their rows stay, with the status gone and no solids, until"
            " nothing refers to them. The table retired names any successor."
        )
    if kept.parts:
        reporter.warn(
            f"Outdated solids and surfaces that you refer to or wrote on: {kept.parts:,}. Their"
            " rows stay, with no building_id."
        )


def _list_arrivals(cells: list[int], store: Store) -> None:
    session = store.session
    session.run("create_arrivals", cells=cells)
    session.run("create_heirs")
    if "trees" in store.settings.scene:
        reach = BUILDING_REACH / store.dataset.unit_m
        session.run("note_trees_under_buildings", cells=cells, reach=reach)


def _find_heirs(session: Session) -> None:
    session.run("create_outgoing")
    session.run("index_outgoing")
    session.run("analyze_arrivals_and_outgoing")
    session.run("create_claims")
    session.run("analyze_claims")
    while session.run("grant_claims").rowcount:
        pass


def _name_newcomers(session: Session) -> None:
    session.run("number_newcomers")
    session.run("analyze_heirs")
    session.run("name_newcomers")
