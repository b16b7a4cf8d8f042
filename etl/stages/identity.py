"""Identity: each newly modelled building takes over the row of the one that it replaces.

A cell only stages its buildings. They are matched once all cells are modelled, in one transaction,
so neither the order of the tasks nor the cell that holds a building's root makes any difference.
"""

from dataclasses import fields

from etl.db.session import Session
from etl.engine.report import Reporter
from etl.grid import Cell
from etl.stages.party_walls import TOUCHING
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


def match(store: Store, reporter: Reporter) -> None:
    """Write the staged buildings' rows, and retire the earlier buildings that have no heir."""
    session, unit = store.session, store.dataset.unit_m
    with session.transaction():
        _find_heirs(session)
        session.run("spare_outgoing_near_failures", reach=FAILURE_REACH / unit)
        with_values = session.value("retire_keys", own_columns=BUILDING_COLUMNS)
        session.run("forget_party_walls_of_outgoing", gap=TOUCHING / unit)
        ended = [row.id for row in session.rows("ended_buildings")]
        session.run("discard_solids_of_ended", buildings=ended, **PART_COLUMNS)
        session.run("delete_ended_buildings", buildings=ended)
        session.run("insert_heirs")
        session.run("unretire_keys")
        session.run("describe_buildings")
        session.run("finish_matching")
        if with_values:
            reporter.warn(
                f"Buildings that are gone had values in your own columns: {with_values:,}. The"
                " table retired keeps those."
            )


def publish_solids(cell: Cell, store: Store) -> None:
    """Store the solids of a cell's matched buildings. One that is as before keeps its faces."""
    session = store.session
    staged = [row.id for row in session.rows("lock_matched_buildings", cell=cell.id)]
    session.run("discard_outdated_solids", staged=staged, **PART_COLUMNS)
    for table in ("surfaces", "solids", "extracted_points"):
        session.run(f"publish_{table}", staged=staged)
    session.run("delete_staged_buildings", cell=cell.id)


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


def _find_heirs(session: Session) -> None:
    session.run("create_arrivals")
    session.run("create_outgoing")
    session.run("index_outgoing")
    session.run("analyze_arrivals_and_outgoing")
    session.run("create_claims")
    session.run("create_heirs")
    while session.run("grant_claims").rowcount:
        pass
    session.run("number_newcomers")
    session.run("analyze_heirs")
    session.run("name_newcomers")
