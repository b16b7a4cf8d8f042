"""The driver's cost per cell, on tables filled to ten thousand and to a million cells.

python -m benchmarks.scheduling
"""

import time
from collections.abc import Callable

from benchmarks.harness import bench, table
from etl.db.dataset import open_dataset
from etl.db.session import Address, Session
from etl.demo import write_town
from etl.engine.scheduler import apply_changes, ready_cells
from etl.grid import Cell
from etl.simulate import Town
from etl.stages import scan, split
from etl.stages.plan import stages_for
from etl.states import State
from etl.store import Store

SIDES = 100, 1000  # cells
SIZE = 128  # metres

# The ground is one sheet through every cell, which is the worst case for a union-find.
SHEETS = """
INSERT INTO fragments (kind, id, cell_id, label, links, tallies, geom)
SELECT 'sheet', id, id, 1,
    ARRAY[2 * place, 2 * place + 1, 2 * (place + 1), 2 * (place + 10000) + 1],
    '{16384,0,0,0,0}', geom
FROM cells, LATERAL (SELECT grid_row * 10000::bigint + grid_column AS place) AS here"""
# Each cell shares a building with its western neighbour, and another with its eastern one.
BUILDINGS = """
INSERT INTO fragments (kind, id, cell_id, label, links, tallies, geom)
SELECT 'building', 2 * id + side, id, 1 + side,
    ARRAY[grid_row * 10000::bigint + grid_column + side], '{400}', geom
FROM cells, generate_series(0, 1) AS side"""


def main() -> None:
    with bench() as place:
        write_town(Town(), place.folder / "tiles", density=1)
        costs = []
        for side in SIDES:
            flags = "--dataset", f"side{side}", "--cell-size", SIZE, "--until", "load"
            place.etl("run", place.folder / "tiles", "--loader", "builtin", *flags)
            with Session(Address(place.server.url, f"side{side}")) as session:
                costs.append(_costs(session, side))
    small, large = costs
    rows = [
        [step, f"{small[step]:.0f}", f"{large[step]:.0f}", f"{large[step] / small[step]:.2f}"]
        for step in small
    ]
    print(table(["µs a cell", *(f"{side**2:,} cells" for side in SIDES), "ratio"], rows))


def _costs(session: Session, side: int) -> dict[str, float]:
    store, execute = Store(session, open_dataset(session)), session.connection.execute
    execute("TRUNCATE cells, staged_patches CASCADE")
    cells = [Cell(column, row, SIZE) for row in range(side) for column in range(side)]
    boxes = [(cell.id, store.points.rectangle(cell.bounds.grown(-8))) for cell in cells]
    tile = execute("SELECT id FROM tiles").fetchall()[0].id
    columns = {"cell_id": "int8", "geom": "bytea", "tile_id": "int4", "point_count": "int4"}
    session.copy("staged_patches", columns | {"wkb": "bytea"}, ((*b, tile, 1, b"") for b in boxes))
    session.run("note_tile_changed", tile=tile)

    def cost(step: Callable[[], object]) -> float:
        began = time.perf_counter()
        step()
        return (time.perf_counter() - began) / side**2 * 1e6

    def hand_out() -> None:
        assert sum(1 for _ in ready_cells(session, State.LOADED)) == side**2

    stages = stages_for(store.settings)
    costs = {"Making the cells": cost(lambda: apply_changes(session, store.dataset, stages))}
    costs["Finding the ready ones"] = cost(hand_out)
    execute(SHEETS)
    costs["Roots of one sheet through all"] = cost(lambda: scan.gather(store))
    execute(BUILDINGS)
    costs["Roots of buildings"] = cost(lambda: split.gather(store))
    roots = execute("SELECT count(DISTINCT (kind, root_id)) FROM fragments").fetchall()[0][0]
    assert roots == 1 + side * (side + 1)
    return costs


if __name__ == "__main__":
    main()
