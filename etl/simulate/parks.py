"""A park whose trees stand free, so that each should be found once."""

import numpy as np

from etl.operators.geometry.bounds import Bounds
from etl.simulate import props
from etl.simulate.bodies import Thing
from etl.simulate.town import Ground, Town

SPACING = 24  # metres between the trees, give or take a few


def random_park(seed: int = 0, rows: int = 6) -> tuple[Town, list[Thing]]:
    """A slope with lamps, cars and hedges; and its broadleaves and conifers, of 4 to 25 m."""
    random, trees, others = np.random.default_rng(seed), [], []
    for column, row in np.ndindex(rows, rows):
        x, y = SPACING * (np.array([column, row]) + 0.5) + random.uniform(-3, 3, 2)
        height = random.uniform(4, 25)
        if random.random() < 0.3:
            tree = props.conifer(height, height * random.uniform(0.15, 0.25))
        else:
            radius = min(height * random.uniform(0.25, 0.5), 8)
            tree = props.tree(height, radius, seed=int(random.integers(1000)))
        trees.append(tree.at(x, y))
        other = (props.pole(), props.car(), props.hedge(6))[(column + row) % 3]
        others.append(other.at(SPACING * column, SPACING * row))
    bounds = Bounds(0, 0, SPACING * rows, SPACING * rows).grown(6)
    return Town([*trees, *others], Ground.sloped(0.05), bounds), trees
