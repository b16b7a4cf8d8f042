import os
from contextlib import closing

from etl.db.session import Session
from etl.engine.dispatch import ATTEMPTS, dispatch
from etl.engine.executors import InlineExecutor, LocalExecutor
from etl.engine.scheduler import ready_cells
from etl.errors import UserError
from etl.states import State


def test_a_cell_waits_for_its_eight_neighbours_and_no_others(city, village_tiles):
    city.run(village_tiles, "--cell-size", 20, "--until", "load")
    [(column, row)] = city.sql("SELECT min(grid_column) + 3 x, min(grid_row) + 3 y FROM cells")
    city.sql(f"UPDATE cells SET state = 'scanned' WHERE (grid_column, grid_row) <> {column, row}")
    far = f"greatest(abs(grid_column - {column}), abs(grid_row - {row})) > 1"
    with Session(city.address) as session:
        ready = list(ready_cells(session, State.SCANNED))
    assert ready == [cell.id for cell in city.sql(f"SELECT id FROM cells WHERE {far} ORDER BY id")]
    assert len(ready) == city.value("SELECT count(*) FROM cells") - 9


def test_a_fault_is_tried_again_and_bad_input_is_not():
    calls = []

    def task(key):
        calls.append(key)
        raise [ZeroDivisionError, UserError][key]("no")

    outcomes = list(dispatch(InlineExecutor(), task, [0, 1], lambda: None))
    assert [outcome.error for outcome in outcomes] == ["ZeroDivisionError: no", "no"]
    assert (calls.count(0), calls.count(1)) == (ATTEMPTS, 1)


def square_or_die(key):
    return os._exit(9) if key == 3 else key * key


def test_a_task_that_kills_its_worker_takes_no_other_with_it():
    with closing(LocalExecutor(2)) as executor:
        outcomes = {o.key: o for o in dispatch(executor, square_or_die, range(6), lambda: None)}
    assert "died" in outcomes.pop(3).error
    assert {key: o.result for key, o in outcomes.items()} == {0: 0, 1: 1, 2: 4, 4: 16, 5: 25}
