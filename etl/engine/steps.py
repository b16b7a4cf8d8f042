"""What a stage declares, so that the scheduler can tell when a cell may take it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

from etl.engine.report import Reporter
from etl.grid import Cell
from etl.operators.geometry.bounds import Bounds
from etl.states import State
from etl.store import Store
from etl.store.fragments import Kind

# A roof's pixels reach a little beyond its last point. With a cell for them wherever they fall,
# a building at the survey's edge is the same on any grid.
HALO = 4.0  # metres


@dataclass(frozen=True)
class Stage:
    """Work that takes each cell from one state to the next.

    Workers call `run`. The driver calls the other functions, each in a transaction of its own.
    """

    name: str
    run: Callable[[Cell, Store], None]
    reach: float  # metres round a cell, within which it reads what the stage before it left
    _: KW_ONLY
    needs: State
    gives: State
    split_reach: float | None = None  # the same for what split left, if that came earlier
    groups: Kind | None = None  # the fragments within its reach that must have their roots
    widest_gap: float = 0  # metres between points, up to which it wants cells there too
    # While no cell is being worked on: follows up what has been set back.
    prepare: Callable[[Store], None] | None = None
    # While others are: joins the results of the cells that have just passed it with the earlier
    # ones, and returns the cells that this settles. It sets none back, but may note changes.
    gather: Callable[[Store, Sequence[int]], Sequence[int]] | None = None
    # Once no work is left: does what takes the whole city, and says whether that made more.
    close: Callable[[Store, Reporter], bool] | None = None

    @property
    def reads(self) -> Mapping[State, float]:
        """The states whose results it reads, each with the reach."""
        earlier = {} if self.split_reach is None else {State.SPLIT: self.split_reach}
        return {self.needs: self.reach} | earlier


@dataclass(frozen=True)
class Pass:
    """Work that changes no cell's state: a query names the cells where some is left."""

    name: str
    query: str
    run: Callable[[Cell, Store], None]


class Postponed(Exception):
    """A task needs more round its cell than its stage declares, and that is not ready yet."""

    def __init__(self, area: Bounds) -> None:
        self.area = area


def spread(changed: State, stages: Sequence[Stage]) -> Iterator[tuple[Stage, float]]:
    """Each later stage, with the metres from a change within which its results can differ."""
    reached = {changed: HALO if changed is State.LOADED else 0.0}
    for stage in stages:
        if ways := [reached[state] + far for state, far in stage.reads.items() if state in reached]:
            reached[stage.gives] = max(ways)
            yield stage, max(ways)


def rings(reach: float, size: int) -> int:
    """How many rings of cells round one a task waits for. Its eight neighbours are the fewest."""
    return max(math.ceil(reach / size), 1)


def require(area: Bounds, store: Store) -> None:
    """Postpone the task, unless all of an area was split when it began."""
    rectangle, halo = store.points.rectangle(area), HALO / store.dataset.unit_m
    if store.session.value("is_unsettled", area=rectangle, halo=halo):
        raise Postponed(area)
