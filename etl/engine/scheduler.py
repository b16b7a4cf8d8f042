"""Taking cells through a stage, and setting them back when what they were made from changes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass

from etl.db.dataset import Dataset
from etl.db.session import Session
from etl.engine.dispatch import dispatch
from etl.engine.executors import Executor, Task
from etl.engine.report import Reporter
from etl.grid import Cell
from etl.states import State
from etl.store import Store

PAGE_SIZE = 500  # cells fetched at a time
# A roof's pixels reach a little beyond its last point. With a cell for them wherever they fall,
# a building at the survey's edge is the same on any grid.
HALO = 4.0  # metres


@dataclass(frozen=True)
class Stage:
    """Work that takes each cell from one state to the next."""

    name: str
    run: Callable[[Cell, Store], None]
    reach: float  # metres round a cell, within which it reads what the stage before it left
    gather: Callable[[Store], None] | None = None  # joins the cells' results, before it runs
    _: KW_ONLY
    needs: State
    gives: State
    reads: State | None = None  # the state whose results it reads, if earlier than `needs`


@dataclass(frozen=True)
class FinalPass:
    """Work that changes no cell's state: a query names the cells where some is left."""

    name: str
    query: str
    run: Callable[[Cell, Store], None]
    gather: Callable[[Store], None] | None = None


def run_step(
    session: Session, step: Stage | FinalPass, task: Task, executor: Executor, reporter: Reporter
) -> None:
    """Run a step on every cell that is ready for it, and record those that keep failing."""
    if isinstance(step, Stage):
        total = session.value("count_cells_in_state", state=step.needs)
        cells = ready_cells(session, step.needs)
    else:
        rows = session.rows(step.query)
        total, cells = len(rows), (row.cell_id for row in rows)
    if not total:
        return
    reporter.begin(step.name, total, "cells")
    for outcome in dispatch(executor, task, cells, reporter.advance):
        if outcome.error:
            session.run("record_failure", cell=outcome.key, error=f"{step.name}: {outcome.error}")
        reporter.advance(1, outcome.result or 0)
    reporter.end()


def ready_cells(session: Session, needs: State) -> Iterator[int]:
    """In Z-order, the cells in a state that all their eight neighbours have reached too."""
    last = -1
    while page := session.rows("ready_cells", needs=needs, after=last, page=PAGE_SIZE):
        yield from (row.id for row in page)
        last = page[-1].id


def apply_changes(session: Session, dataset: Dataset, stages: Sequence[Stage]) -> None:
    """Give new places their cells, set back every cell that a change can reach, drop empty ones."""
    if not session.value("has_changes"):
        return
    with session.transaction():
        size, halo = dataset.cell_size_m, HALO / dataset.unit_m
        for batch in session.batches("new_cell_ids", 10_000):
            insert_cells(session, [Cell.from_id(row.cell_id, size) for row in batch])
        for batch in session.batches("new_cells_in_halo", 10_000, halo=halo):
            insert_cells(session, [Cell(row.x, row.y, size) for row in batch])
        session.run("analyze_cells_and_changes")
        has_results = session.value("furthest_state") != State.LOADED
        for row in session.rows("changed_states") if has_results else []:
            for stage, read, own in _spread(State(row.state), stages):
                session.run(
                    "set_back_near_changes",
                    changed=row.state,
                    state=stage.needs,
                    reach=own / dataset.unit_m,
                    extent_reach=read / dataset.unit_m if stage.gives is State.MODELLED else None,
                )
        session.run("drop_stale_fragments")
        session.run("drop_empty_cells", halo=halo)
        session.run("clear_changes")


def insert_cells(session: Session, cells: Sequence[Cell]) -> None:
    session.run(
        "insert_cells",
        ids=[cell.id for cell in cells],
        columns=[cell.column for cell in cells],
        rows=[cell.row for cell in cells],
    )


def _spread(changed: State, stages: Sequence[Stage]) -> Iterator[tuple[Stage, float, float]]:
    """Each later stage, with how far from a change its input and its results can differ."""
    spread = {changed: HALO if changed is State.LOADED else 0.0}
    for stage in stages:
        if stage.needs in spread:
            read = spread.get(stage.reads or stage.needs, 0.0)
            spread[stage.gives] = read + stage.reach
            yield stage, read, spread[stage.gives]


def set_back(session: Session, state: State) -> None:
    """Have every cell take the stages after `state` again."""
    with session.transaction():
        session.run("set_back_all", state=state)
        session.run("drop_stale_fragments")
