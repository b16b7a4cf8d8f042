"""What a worker is sent. It holds only keys and names, and finds all else in the database."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

from etl.db.dataset import reread_dataset
from etl.db.session import Address, Session
from etl.engine.executors import Task
from etl.engine.scheduler import Job
from etl.engine.steps import Pass, Postponed, Stage
from etl.grid import Cell
from etl.load.loader import Loaded, Part, load_part
from etl.load.pdal import find_pdal
from etl.stages import classify
from etl.store import Store

Locator = Callable[[], Address]  # lets a remote worker supply its own password

_open_sessions: dict[tuple[int, int], Session] = {}  # one for each process and thread
_find_pdal = cache(find_pdal)


@dataclass(frozen=True)
class LoadTask:
    locate: Locator
    use_pdal: bool

    def __call__(self, part: Part) -> Loaded:
        with _session(self.locate()) as session:
            pdal = _find_pdal() if self.use_pdal else None
            return load_part(session, reread_dataset(session), part, pdal)


@dataclass(frozen=True)
class CellTask:
    """One step for one cell: its results and its new state commit together, or not at all."""

    locate: Locator
    step: Stage | Pass

    def __call__(self, cell_id: int) -> int | None:
        """Returns how many points the cell has, or None if it has to wait."""
        with _session(self.locate()) as session:
            store = Store(session, reread_dataset(session))
            try:
                with session.transaction():
                    return self._run(Cell.from_id(cell_id, store.dataset.cell_size_m), store)
            except Postponed as postponed:
                area = store.points.rectangle(postponed.area)
                session.run("note_needed_area", cell=cell_id, area=area)
                return None

    def _run(self, cell: Cell, store: Store) -> int:
        session, step = store.session, self.step
        if isinstance(step, Pass):
            session.run("plan_for_few_rows")
            step.run(cell, store)
            return 0
        session.run("use_one_snapshot")
        session.run("plan_for_few_rows")
        points = session.value("advance_cell", cell=cell.id, needs=step.needs, gives=step.gives)
        if points is not None:
            step.run(cell, store)
        return points or 0


@dataclass(frozen=True)
class SweepTask:
    """Frees the space of what was staged behind the front, for what comes ahead of it."""

    locate: Locator

    def __call__(self, _: int) -> None:
        with _session(self.locate()) as session:
            reach = classify.REACH / reread_dataset(session).unit_m
            with session.transaction():
                session.run("plan_for_few_rows")
                session.run("free_staged_rasters", reach=reach)
            session.run("vacuum_staged")


@dataclass(frozen=True)
class AnyTask:
    """The task of whichever step a job names."""

    tasks: tuple[Task, ...]

    def __call__(self, job: Job) -> Any:
        return self.tasks[job.step](job.id)


@contextmanager
def _session(address: Address) -> Iterator[Session]:
    """The worker's connection. It is kept for the next task, unless this one fails."""
    owner = os.getpid(), threading.get_ident()
    session = _open_sessions.pop(owner, None)
    if session and (session.address != address or not session.is_alive()):
        session.connection.close()
        session = None
    session = session or Session(address)
    try:
        yield session
    except BaseException:
        session.connection.close()
        raise
    _open_sessions[owner] = session
