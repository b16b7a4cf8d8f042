"""A dataset's points and terrain as NumPy arrays, in the units of its CRS."""

import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
import shapely

from etl.db import ewkb
from etl.db.coordinates import AXES, coordinates
from etl.db.dataset import Dataset
from etl.db.layout import Dimension
from etl.db.session import Session
from etl.errors import UserError

Box = Sequence[float]  # west, south, east, north
Area: TypeAlias = shapely.Geometry | Box

BATCH = 30  # patches, of at most 16,384 points each
EVERYWHERE = (-1e12, -1e12, 1e12, 1e12)


def checked_box(box: Box) -> list[float]:
    edges = [float(edge) for edge in box]
    if len(edges) != 4 or not (edges[0] < edges[2] and edges[1] < edges[3]):
        raise UserError(f"A box is (west, south, east, north), which {tuple(edges)} is not.")
    return [math.copysign(min(abs(edge), EVERYWHERE[-1]), edge) for edge in edges]


def point_batches(
    session: Session, dataset: Dataset, area: Area | None, names: Sequence[str]
) -> Iterator[np.ndarray]:
    """Yield structured arrays; an empty one if there are no points. It needs a transaction."""
    from etl.db import patch  # it loads Numba

    layout = dataset.layout
    names = [names] if isinstance(names, str) else list(dict.fromkeys(names or layout.positions))
    if unknown := [name for name in names if name not in layout]:
        raise UserError(
            f"The points have no {unknown[0]}. They have: {', '.join(layout.positions)}."
        )
    record = np.dtype([(n, float if _is_scaled(layout[n]) else layout[n].dtype) for n in names])
    shape = area if isinstance(area, shapely.Geometry) else _rectangle(area)
    shapely.prepare(shape)
    is_empty = True
    for rows in session.batches("patches_meeting", BATCH, area=shape.wkb, srid=dataset.srid):
        parts = [patch.decode(row.wkb, layout, {"X", "Y", *names}) for row in rows]
        values = {n: _values(np.concatenate([p[n] for p in parts]), layout[n]) for n in parts[0]}
        inside = (
            np.s_[:] if area is None else shapely.intersects_xy(shape, values["X"], values["Y"])
        )
        batch = np.empty(len(values["X"][inside]), record)
        for name in names:
            batch[name] = values[name][inside]
        yield batch
        is_empty = False
    if is_empty:
        yield np.empty(0, record)


def terrain(session: Session, dataset: Dataset, box: Box | None) -> np.ndarray:
    shape = _rectangle(box)
    rows = session.rows("terrain_meeting", area=shape.wkb, srid=dataset.srid)
    triangles = np.concatenate([np.empty((0, 3, 3)), *(ewkb.read_tin(row.wkb) for row in rows)])
    low, high = np.reshape(shape.bounds, (2, 2))
    flat = triangles[:, :, :2]
    return triangles[((flat.max(axis=1) >= low) & (flat.min(axis=1) <= high)).all(axis=1)]


def _rectangle(box: Box | None) -> shapely.Polygon:
    return shapely.box(*checked_box(EVERYWHERE if box is None else box))


def _is_scaled(dimension: Dimension) -> bool:
    return (dimension.scale, dimension.offset) != (1, 0)


def _values(stored: np.ndarray, dimension: Dimension) -> np.ndarray:
    if dimension.name in AXES:
        return coordinates(stored, dimension)
    return stored * dimension.scale + dimension.offset if _is_scaled(dimension) else stored
