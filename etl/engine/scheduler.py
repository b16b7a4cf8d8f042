"""State propagation: which cells are ready for their next stage, and what the others wait for.

A cell that is not ready is filed under one thing that holds it up, and is looked at again only when
that has moved. So the work for each cell does not grow with the city. All of this can be rebuilt
from the tables at any time.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from heapq import heappop, heappush
from typing import Any, NamedTuple

from etl.engine.steps import HALO, Stage, rings, spread
from etl.states import State
from etl.store import Store

PAGE_SIZE = 2_000  # cells looked at in one query


class Job(NamedTuple):
    step: int  # the place of a stage or a pass among a run's steps
    id: Any  # of a cell, or of a part of a tile


class ReadyQueue:
    """The cells that are ready: those of the latest stage first, and then along the curve."""

    def __init__(self, store: Store, stages: Sequence[Stage]) -> None:
        self._store, self._stages = store, stages
        self._leads = [metres for _, metres in spread(State.LOADED, stages)]
        self._ready: list[list[int]] = [[] for _ in stages]  # a heap for each stage
        self._unseen: list[list[int]] = [[] for _ in stages]  # which may have become ready
        self._waiting = defaultdict[int, list[Job]](list)  # by the cell, or the tile made negative

    def __len__(self) -> int:
        return sum(map(len, self._ready))

    def pop(self) -> Job | None:
        for step in reversed(range(len(self._stages))):
            if self._ready[step]:
                return Job(step, heappop(self._ready[step]))
        return None

    def add(self, step: int, cells: Iterable[int]) -> None:
        """Some cells now need a stage. They are sorted into ready and waiting by `examine`."""
        if step < len(self._stages):
            self._unseen[step] += cells

    def wake(self, cells: Iterable[int] = (), tiles: Iterable[int] = ()) -> None:
        """Some cells have moved on, or some tiles have come: what waits for them may be ready."""
        for holdup in (*cells, *(-tile for tile in tiles)):
            for job in self._waiting.pop(holdup, ()):
                self._unseen[job.step].append(job.id)

    def examine(self) -> None:
        for step, cells in enumerate(self._unseen):
            for cell, holdup in self._holdups(step, cells):
                if holdup is None:
                    heappush(self._ready[step], cell)
                else:
                    self._waiting[holdup].append(Job(step, cell))
            cells.clear()

    def _holdups(self, step: int, cells: list[int]) -> Iterator[tuple[int, int | None]]:
        stage, dataset = self._stages[step], self._store.dataset
        for start in range(0, len(cells), PAGE_SIZE):
            yield from self._store.session.rows(
                "holdups",
                cells=cells[start : start + PAGE_SIZE],
                needs=stage.needs,
                lead=self._leads[step] / dataset.unit_m,
                halo=HALO / dataset.unit_m,
                states=list(map(str, stage.reads)),
                rings=[rings(far, dataset.cell_size_m) for far in stage.reads.values()],
                kind=stage.groups,
                reach=stage.reach / dataset.unit_m,
            )
