"""The true corners and edges of a simulated town's roofs, as a modeller would draw them."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from etl.simulate.houses import House
from etl.simulate.town import Town

SAME_PLACE = 1e-3  # metres; nearer corners are one, and a bend that stands out less is none


class Wireframe(NamedTuple):
    corners: np.ndarray  # (n, 3), on the map
    edges: np.ndarray  # int64 (m, 2): the two corners of each

    def write(self, path: Path) -> None:
        """Write an OBJ file of `v` and `l` lines, as the Building3D benchmark uses."""
        with path.open("w", encoding="ascii") as file:
            np.savetxt(file, self.corners, "v %.4f %.4f %.4f")
            np.savetxt(file, self.edges + 1, "l %d %d")


def wireframe(town: Town) -> Wireframe:
    """The borders of all the roof faces. An edge that two faces share is listed once."""
    corners, edges, count = [np.empty((0, 3))], [np.empty((0, 2), np.int64)], 0
    for house in town.houses:
        own = _of_house(house)
        places = shapely.get_coordinates(house.on_map(shapely.multipoints(own.corners[:, :2])))
        corners.append(np.column_stack([places, own.corners[:, 2] + town.floor(house)]))
        edges.append(own.edges + count)
        count += len(places)
    return Wireframe(np.vstack(corners), np.vstack(edges))


def _of_house(house: House) -> Wireframe:
    """One house's wireframe, in its own frame."""
    sides = [side for ring in _rings(house) for side in pairwise(ring)]
    ends = np.reshape(sides, (-1, 3))
    first = (np.linalg.norm(ends[:, None] - ends, axis=2) < SAME_PLACE).argmax(axis=1)
    corners, edges = ends[np.unique(first)], set()
    for start, end in sides:
        # Another face's corner may lie on this side, and part it.
        way = (end - start) / np.linalg.norm(end - start)
        along = np.clip((corners - start) @ way, 0, (end - start) @ way)
        on = np.linalg.norm(start + along[:, None] * way - corners, axis=1) < SAME_PLACE
        stops = np.flatnonzero(on)[np.argsort(along[on])].tolist()
        edges |= {(min(pair), max(pair)) for pair in pairwise(stops)}
    return Wireframe(corners, np.array(sorted(edges), np.int64))


def _rings(house: House) -> Iterator[np.ndarray]:
    """The closed rings (n, 3) round each roof face."""
    for (x_slope, y_slope, height), face in house._faces:
        for ring in shapely.get_rings(face.simplify(SAME_PLACE)):
            x, y = shapely.get_coordinates(ring).T
            yield np.column_stack([x, y, x_slope * x + y_slope * y + height])
