"""The stream: one queue of work over all stages, from loading a tile to a cell's terrain.

As long as the front moves into new ground, each finished task only wakes the cells that waited for
it. Whatever revises earlier results is noted in the table `changes` instead. The stream then lets
the cells under way finish, takes stock from the tables, and goes on. That is also how it starts.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar

from psycopg.errors import SerializationFailure

from etl.db.dataset import open_dataset
from etl.db.session import Session
from etl.engine import changes
from etl.engine.dispatch import ATTEMPTS, dispatch
from etl.engine.executors import Executor, Outcome
from etl.engine.report import Count, Reporter
from etl.engine.scheduler import Job, ReadyQueue
from etl.engine.steps import Stage, rings
from etl.load.intake import check_crowding
from etl.options.request import Request
from etl.stages.loading import Loading, new_labels, record_labels
from etl.stages.plan import SOLIDS, stages_for
from etl.stages.tasks import AnyTask, CellTask, LoadTask, Locator, SweepTask
from etl.states import STATE_AFTER, State
from etl.store import Store

ROUND = 8  # tasks that may end before their results are followed up, or as many as are under way
STOCK_SHARE = 0.1  # of the time that may go on taking stock, which reads every cell
SWEEP_POINTS = 1_000_000  # classified for each task under way, before their staging is swept

T = TypeVar("T")


class Stream:
    def __init__(
        self, session: Session, request: Request, reporter: Reporter, locate: Locator
    ) -> None:
        self._session, self._reporter = session, reporter
        self._store = store = Store(session, open_dataset(session))
        self.all_stages = stages_for(store.settings)
        goal = STATE_AFTER[request.until].rank
        self._stages = stages = [stage for stage in self.all_stages if stage.gives.rank <= goal]
        self._loading = Loading(store, request, _lead(self.all_stages, store.dataset.cell_size_m))

        # A job's step is its place in these two lists.
        self._load, self._solids, self._sweep = range(len(stages), len(stages) + 3)
        self._task = AnyTask(
            (
                *(CellTask(locate, stage) for stage in stages),
                LoadTask(locate, use_pdal=request.loader == "pdal"),
                CellTask(locate, SOLIDS),
                SweepTask(locate),
            )
        )
        self._counts = [
            *(Count(stage.name, "cells") for stage in stages),
            Count("load", "tiles", len(self._loading.unfinished)),
            Count(SOLIDS.name, "cells"),
        ]

        self._queue = ReadyQueue(store, stages)
        self._urgent = deque[Job]()  # passes that free space, or that users are waiting for
        self._passed: list[list[int]] = [[] for _ in stages]  # cells, since the last round
        self._ended = 0  # tasks, since the last round
        self._working = 0  # tasks under way, but for those that load
        self._unswept = 0  # points
        self._has_new_tiles = self._is_sweeping = False
        self._is_disturbed = False  # by a change, so that stock has to be taken
        self._next_stock = 0.0  # the time until which tiles are rather loaded

    def run(self, executor: Executor, after_loading: Callable[[], None]) -> None:
        """Take every tile and cell as far as it can go."""
        loading = self._loading

        def finish_loading() -> None:
            loading.finish(self._reporter)
            after_loading()

        if not loading.unfinished:
            finish_loading()
        while self._take_stock() or self._close():
            self._track()
            for outcomes in dispatch(executor, self._task, self):
                was_loading = bool(loading.unfinished)
                for outcome in outcomes:
                    self._record(outcome)
                if was_loading and not loading.unfinished:
                    finish_loading()
                self._track()
        self._reporter.end()

    def __iter__(self) -> Stream:
        return self

    def __next__(self) -> Job:
        """The most pressing job. When there is none, a task that ends may bring more."""
        if job := self._next_cell_job():
            self._working += 1
            return job
        if self._loading.queue:
            return Job(self._load, self._loading.pop())
        raise StopIteration

    def _next_cell_job(self) -> Job | None:
        if self._loading.is_blocked:
            return None
        is_due = self._ended >= max(ROUND, self._working) or (self._ended and not self._queue)
        if is_due and not self._is_disturbed:
            self._follow_up()
        if self._is_disturbed:
            if self._working or (self._loading.queue and time.monotonic() < self._next_stock):
                return None
            self._take_stock()
        return self._urgent.popleft() if self._urgent else self._queue.pop()

    def _record(self, outcome: Outcome) -> None:
        step, key = outcome.key
        self._ended += 1
        if step == self._load:
            is_last = self._loading.record(key, outcome)
            self._has_new_tiles |= is_last
            self._count(outcome, outcome.result.points if outcome.result else 0, is_last)
            return
        self._working -= 1
        if step == self._sweep:
            self._is_sweeping = False
        elif outcome.error:
            error = f"{self._counts[step].stage}: {outcome.error}"
            self._session.run("record_failure", cell=key, error=error)
            self._count(outcome, 0)
        elif outcome.result is None:  # it was postponed
            self._queue.add(step, [key])
        else:
            self._count(outcome, outcome.result)
            if step != self._solids:
                self._passed[step].append(key)
                self._sweep_after(self._stages[step], outcome.result)

    def _sweep_after(self, stage: Stage, points: int) -> None:
        self._unswept += points * (stage.gives is State.CLASSIFIED)
        if self._unswept >= SWEEP_POINTS * (self._working + 1) and not self._is_sweeping:
            self._urgent.append(Job(self._sweep, 0))
            self._unswept, self._is_sweeping = 0, True

    def _follow_up(self) -> None:
        """Pass on what the tasks that have ended leave to others."""
        self._ended = 0
        if self._has_new_tiles and not self._take_in_tiles():
            self._is_disturbed = True
            return
        for step, passed in enumerate(self._passed):
            if passed:
                self._queue.add(step + 1, passed)
                self._queue.wake([*passed, *self._gather(step, passed)])
                passed.clear()
        with self._snapshot():
            self._is_disturbed = self._session.value("has_unforeseen_changes")
            self._queue.examine()

    def _take_in_tiles(self) -> bool:
        """Give the new points their cells, unless they bear on anything that is done already."""
        store = self._store
        with self._snapshot():
            if new_labels(store) or not changes.are_harmless(store, self.all_stages):
                return False
            check_crowding(self._session)
            made = changes.take_in_points(store, self._stages)
            expected = self._loading.cells_to_come
            self._queue.wake(tiles=self._loading.release())
        self._queue.add(0, made)
        for count in self._counts[: self._load]:
            count.total += len(made) + round(self._loading.cells_to_come) - round(expected)
        self._has_new_tiles = False
        return True

    def _gather(self, step: int, passed: Sequence[int]) -> Sequence[int]:
        stage = self._stages[step]
        if not stage.gather:
            return ()
        settled = self._retried(partial(stage.gather, self._store, passed))
        if stage.gives is State.MODELLED:
            self._store_solids(settled)
        return settled

    def _store_solids(self, cells: Sequence[int]) -> None:
        self._urgent += [Job(self._solids, cell) for cell in cells]
        self._counts[self._solids].total += len(cells)

    def _take_stock(self) -> bool:
        """Apply all changes, and find from the tables what is ready. Says whether anything is."""
        session, began, self._is_disturbed = self._session, time.monotonic(), True
        while self._is_disturbed:
            with session.transaction():
                session.run("use_one_snapshot")
                check_crowding(session)
                record_labels(self._store)
                self._store = store = Store(session, open_dataset(session))
                changes.apply_changes(store, self.all_stages, self._stages)
                self._loading.release()
                for prepare in filter(None, (stage.prepare for stage in self._stages)):
                    prepare(store)
            for step in range(len(self._stages)):
                self._gather(step, [])
            self._is_disturbed = session.value("has_unforeseen_changes")
        self._refill()
        self._next_stock = began + (time.monotonic() - began) / STOCK_SHARE
        return bool(self._queue or self._urgent or self._loading.queue)

    def _refill(self) -> None:
        session, left = self._session, round(self._loading.cells_to_come)
        self._queue, self._ended = ReadyQueue(self._store, self._stages), 0
        for step, stage in enumerate(self._stages):
            cells = session.value("cells_in_state", state=stage.needs)
            self._queue.add(step, cells)
            self._passed[step].clear()
            left += len(cells)
            self._counts[step].total = self._counts[step].done + left
        with self._snapshot():
            self._queue.examine()
        self._urgent.clear()
        self._is_sweeping = False
        self._counts[self._solids].total = self._counts[self._solids].done
        if any(stage.gives is State.MODELLED for stage in self._stages):
            self._store_solids([row.cell_id for row in session.rows(SOLIDS.query)])

    def _close(self) -> bool:
        """With no work left, let each stage in turn do what takes the whole city."""
        for close in filter(None, (stage.close for stage in self._stages)):
            with self._session.transaction():
                has_changed = close(self._store, self._reporter)
            if has_changed and self._take_stock():
                return True
        return False

    @contextmanager
    def _snapshot(self) -> Iterator[None]:
        with self._session.transaction():
            self._session.run("use_one_snapshot")
            self._session.run("plan_for_few_rows")
            yield

    def _retried(self, work: Callable[[], T]) -> T:
        """The snapshot's transaction fails if a user has written on a row that it then writes."""
        for _ in range(ATTEMPTS - 1):
            with suppress(SerializationFailure), self._snapshot():
                return work()
        with self._snapshot():
            return work()

    def _count(self, outcome: Outcome, points: int, is_done: bool = True) -> None:
        count = self._counts[outcome.key.step]
        count.done += is_done
        count.points += points
        count.seconds += outcome.seconds

    def _track(self) -> None:
        counts = self._counts
        self._reporter.track([counts[self._load], *counts[: self._load], counts[self._solids]])


def _lead(stages: Sequence[Stage], size: int) -> float:
    """Metres round a cell within which all tiles must be in, before it can be modelled."""
    before = [stage for stage in stages if stage.gives.rank <= State.MODELLED.rank]
    return size * sum(rings(stage.reach, size) for stage in before)
