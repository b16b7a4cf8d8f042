import os
from contextlib import closing
from itertools import chain

import pytest

from etl.db.dataset import open_dataset
from etl.db.session import Session
from etl.engine.dispatch import ATTEMPTS, dispatch
from etl.engine.executors import InlineExecutor, LocalExecutor
from etl.engine.scheduler import ReadyQueue
from etl.engine.steps import Stage
from etl.errors import UserError
from etl.states import State
from etl.store import Store

LOADED, SCANNED, CLASSIFIED = State.LOADED, State.SCANNED, State.CLASSIFIED


@pytest.fixture
def store(city, village_tiles):
    city.run(village_tiles, "--cell-size", 20, "--until", "load")
    with Session(city.address) as session:
        yield Store(session, open_dataset(session))


def drained(queue):
    queue.examine()
    return list(iter(queue.pop, None))


def cells_where(city, condition):
    return [row.id for row in city.sql(f"SELECT id FROM cells WHERE {condition} ORDER BY id")]


@pytest.mark.parametrize(("reach", "rings"), [(0, 1), (20, 1), (21, 2)])
def test_a_cell_waits_for_those_within_reach_and_no_others(city, store, reach, rings):
    [(column, row)] = city.sql("SELECT min(grid_column) + 3 x, min(grid_row) + 3 y FROM cells")
    city.sql(f"UPDATE cells SET state = 'scanned' WHERE (grid_column, grid_row) <> {column, row}")
    apart = f"greatest(abs(grid_column - {column}), abs(grid_row - {row}))"
    queue = ReadyQueue(store, [stage(0, LOADED, SCANNED), stage(reach, SCANNED, CLASSIFIED)])
    queue.add(1, cells_where(city, "true"))
    assert [job.id for job in drained(queue)] == cells_where(city, f"{apart} > {rings}")

    late = cells_where(city, f"{apart} = 0")
    city.sql("UPDATE cells SET state = 'scanned'")
    assert drained(queue) == []
    queue.wake(late)
    assert [job.id for job in drained(queue)] == cells_where(city, f"{apart} BETWEEN 1 AND {rings}")


def test_a_cell_waits_for_a_tile_that_may_reach_it(city, store):
    tile = city.value("SELECT min(id) FROM tiles")
    edge = "(SELECT min(grid_column) FROM cells)"
    city.sql(
        f"INSERT INTO awaited_tiles SELECT {tile}, 0, ST_Expand(ST_Envelope(ST_Collect(geom)), -1)"
        f" FROM cells WHERE grid_column = {edge}"
    )
    queue = ReadyQueue(store, [stage(18, LOADED, SCANNED)])  # and the halo makes 22 m
    queue.add(0, cells_where(city, "true"))
    assert [job.id for job in drained(queue)] == cells_where(city, f"grid_column > {edge} + 2")
    city.sql("DELETE FROM awaited_tiles")
    queue.wake(tiles=[tile])
    assert [job.id for job in drained(queue)] == cells_where(city, f"grid_column <= {edge} + 2")


def test_the_latest_stage_comes_first_and_then_the_curve(city, store):
    first, second, *others = cells_where(city, "true")
    city.sql(f"UPDATE cells SET state = 'scanned' WHERE id > {second}")
    queue = ReadyQueue(store, [stage(0, LOADED, SCANNED), stage(0, SCANNED, CLASSIFIED)])
    queue.add(0, [second, first])
    queue.add(1, reversed(others))
    jobs = drained(queue)
    assert len(jobs) > 30 and jobs[:-2] == sorted(jobs[:-2])
    assert jobs[-2:] == [(0, first), (0, second)]


def stage(reach, needs, gives):
    return Stage("any", print, reach, needs=needs, gives=gives)


def test_a_fault_is_tried_again_and_bad_input_is_not():
    calls = []

    def task(key):
        calls.append(key)
        raise [ZeroDivisionError, UserError][key]("no")

    outcomes = list(chain(*dispatch(InlineExecutor(), task, [0, 1])))
    assert [outcome.error for outcome in outcomes] == ["ZeroDivisionError: no", "no"]
    assert (calls.count(0), calls.count(1)) == (ATTEMPTS, 1)


def square_or_die(key):
    return os._exit(9) if key == 3 else key * key


def test_a_task_that_kills_its_worker_takes_no_other_with_it():
    with closing(LocalExecutor(2)) as executor:
        outcomes = {o.key: o for o in chain(*dispatch(executor, square_or_die, range(6)))}
    assert "died" in outcomes.pop(3).error
    assert {key: o.result for key, o in outcomes.items()} == {0: 0, 1: 1, 2: 4, 4: 16, 5: 25}
