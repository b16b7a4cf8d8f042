"""Evenly spaced places on a polygon's outline. Places are complex numbers, east plus i north."""

import numpy as np
import shapely

from etl.operators.solids.block import edges_of


def along_border(polygon: shapely.Polygon, step: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """A place every `step` metres along all rings, and the outward unit normal at each."""
    edges = edges_of(shapely.orient_polygons(polygon))
    starts, runs = edges[:, :2] @ (1, 1j), (edges[:, 2:] - edges[:, :2]) @ (1, 1j)
    ends = np.cumsum(abs(runs))
    stations = np.arange(min(step, ends[-1]) / 2, ends[-1], step)
    edge = np.searchsorted(ends, stations)
    heading = runs[edge] / abs(runs[edge])
    return starts[edge] + runs[edge] - heading * (ends[edge] - stations), -1j * heading
