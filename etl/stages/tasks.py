"""What a worker is sent. It holds only keys and names, and finds all else in the database."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

from etl.db.dataset import open_dataset
from etl.db.session import Address, Session
from etl.engine.scheduler import FinalPass, Stage
from etl.grid import Cell
from etl.load.loader import Loaded, load_tile
from etl.load.pdal import find_pdal
from etl.store import Store

Locator = Callable[[], Address]  # lets a remote worker supply its own password

_open_sessions: dict[tuple[int, int], Session] = {}  # one for each process and thread
_find_pdal = cache(find_pdal)


@dataclass(frozen=True)
class LoadTask:
    locate: Locator
    use_pdal: bool

    def __call__(self, tile_id: int) -> Loaded:
        with _session(self.locate()) as session:
            pdal = _find_pdal() if self.use_pdal else None
            return load_tile(session, open_dataset(session), tile_id, pdal)


@dataclass(frozen=True)
class CellTask:
    """One step for one cell: its results and its new state commit together, or not at all."""

    locate: Locator
    step: Stage | FinalPass

    def __call__(self, cell_id: int) -> int:
        """Returns how many points the cell has."""
        step, points = self.step, 0
        with _session(self.locate()) as session:
            dataset = open_dataset(session)
            with session.transaction():
                session.run("begin_task")
                if isinstance(step, Stage):
                    states = {"needs": step.needs, "gives": step.gives}
                    points = session.value("advance_cell", cell=cell_id, **states)
                    if points is None:
                        return 0
                step.run(Cell.from_id(cell_id, dataset.cell_size_m), Store(session, dataset))
        return points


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
