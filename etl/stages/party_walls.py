"""The wall that each building shares with its neighbours, once all of them have their solids."""

from etl.grid import Cell
from etl.operators.footprints.repair import TOUCHING
from etl.operators.roofs import party_wall_area
from etl.store import Store


def prepare(store: Store) -> None:
    """Leave party_wall_m2 empty for just the buildings that have to be measured."""
    gap = TOUCHING / store.dataset.unit_m
    with store.session.transaction():
        store.session.run("forget_party_walls_of_neighbours", gap=gap)
        store.session.run("clear_party_walls_of_detached", gap=gap)


def run(cell: Cell, store: Store) -> None:
    gap = TOUCHING / store.dataset.unit_m
    neighbours = dict(store.session.rows("unmeasured_neighbours", cell=cell.id, gap=gap))
    solids = store.buildings.best_solids([*neighbours, *set().union(*neighbours.values())])
    areas = [
        float(party_wall_area(solids[own], [solids[other] for other in others]))
        for own, others in neighbours.items()
    ]
    store.session.run("save_party_walls", buildings=list(neighbours), areas=areas)
