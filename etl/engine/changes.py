"""Giving new points their cells, and setting cells back when what they were made from changes."""

from collections.abc import Iterator, Sequence

from etl.db.session import Session
from etl.engine.steps import HALO, Stage, spread
from etl.grid import Cell
from etl.states import State
from etl.store import Store


def are_harmless(store: Store, stages: Sequence[Stage]) -> bool:
    """Whether the changes are only new points that all cells in reach have been waiting for."""
    if store.session.value("has_unforeseen_changes"):
        return False
    return not any(cells for _, cells in _outdated(store, stages))


def take_in_points(store: Store, stages: Sequence[Stage]) -> list[int]:
    """Apply changes that are harmless, and return the ids of the new cells."""
    made = _make_cells(store) + _fill_gaps(store, stages, everywhere=False)
    store.session.run("clear_changes")
    return made


def apply_changes(store: Store, stages: Sequence[Stage], due: Sequence[Stage]) -> None:
    """Set back every cell that a change can reach, and make the cells that the `due` stages want.

    No cell may be being worked on, as its new state would not be seen.
    """
    session = store.session
    session.run("analyze_cells_and_changes")
    for state, cells in _outdated(store, stages):
        session.run("set_back_cells", cells=cells, state=state)
    session.run("drop_stale_fragments")
    _make_cells(store)
    session.run("clear_changes")
    if session.value("has_cells_before", state=State.FURNISHED):
        _fill_gaps(store, due, everywhere=True)


def set_back(session: Session, state: State) -> None:
    """Have every cell take the stages after `state` again."""
    with session.transaction():
        session.run("set_back_all", state=state)
        session.run("drop_stale_fragments")


def _outdated(store: Store, stages: Sequence[Stage]) -> Iterator[tuple[State, list[int]]]:
    """States, each with the cells that the changes send back to it."""
    session = store.session
    if session.value("furthest_state") in (None, State.LOADED):
        return
    for changed in [State(row.state) for row in session.rows("changed_states")]:
        for stage, metres in spread(changed, stages):
            reach = metres / store.dataset.unit_m
            rows = session.rows(
                "cells_near_changes", changed=changed, state=stage.needs, reach=reach
            )
            yield stage.needs, [row.id for row in rows]


def _make_cells(store: Store) -> list[int]:
    session, size, halo = store.session, store.dataset.cell_size_m, HALO / store.dataset.unit_m
    made = []
    for batch in session.batches("new_cell_ids", 10_000):
        made += _insert(session, [Cell.from_id(row.cell_id, size) for row in batch])
    for batch in session.batches("new_cells_in_halo", 10_000, halo=halo):
        made += _insert(session, [Cell(row.x, row.y, size) for row in batch])
    session.run("drop_empty_cells", halo=halo)
    return made


def _fill_gaps(store: Store, stages: Sequence[Stage], everywhere: bool) -> list[int]:
    if not any(stage.gives is State.FURNISHED for stage in stages):
        return []
    size, halo = store.dataset.cell_size_m, HALO / store.dataset.unit_m
    most = int(max(stage.widest_gap for stage in stages) // size)
    rows = store.session.rows("renew_gap_cells", most=most, halo=halo, everywhere=everywhere)
    return _insert(store.session, [Cell(row.x, row.y, size) for row in rows])


def _insert(session: Session, cells: Sequence[Cell]) -> list[int]:
    ids = [cell.id for cell in cells]
    columns, rows = [cell.column for cell in cells], [cell.row for cell in cells]
    session.run("insert_cells", ids=ids, columns=columns, rows=rows)
    return ids
