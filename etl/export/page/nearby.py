"""The points round the buildings, thinned evenly where a page cannot hold them all."""

from typing import NamedTuple

import numpy as np
import shapely

from etl.db.coordinates import AXES, CLASS, FLAGS
from etl.export.page.packing import STEPS_PER_METRE, in_steps, stacked
from etl.export.points import is_sound
from etl.export.selection import Selection, taken
from etl.operators.geometry.bounds import Bounds

MARGIN = 4.0  # metres round a footprint
MAX_POINTS = 3_000_000  # about 13 MB of page


class NearbyPoints(NamedTuple):
    tables: list[np.ndarray]  # for each area: X, Y and Z in steps from the origin, and the class
    share: float  # of the points there that were kept


def nearby_points(
    selection: Selection, footprints: list[shapely.Polygon], areas: list[Bounds], origin: np.ndarray
) -> NearbyPoints:
    """Each point draws a lot, and those with the lowest stay."""
    reach = MARGIN / selection.dataset.unit_m
    zones = shapely.STRtree(shapely.buffer(shapely.make_valid(footprints), reach, quad_segs=3))
    random, share = np.random.default_rng(0), 1.0
    tables, lots = list[np.ndarray](), list[np.ndarray]()
    for area in areas:
        zone = shapely.union_all(zones.geometries[zones.query(shapely.box(*area))])
        tables.append(_points_in(zone, area, selection, origin))
        lots.append(random.random(len(tables[-1]), np.float32))
        tables[-1], lots[-1] = tables[-1][lots[-1] <= share], lots[-1][lots[-1] <= share]
        if sum(map(len, lots)) > MAX_POINTS:
            share = float(np.partition(np.concatenate(lots), MAX_POINTS - 1)[MAX_POINTS - 1])
            for i, lot in enumerate(lots):  # in place, so that no second copy of all is held
                tables[i], lots[i] = tables[i].compress(lot <= share, axis=0), lot[lot <= share]
    return NearbyPoints(tables, share)


def _points_in(
    zone: shapely.Geometry, area: Bounds, selection: Selection, origin: np.ndarray
) -> np.ndarray:
    """In rows a metre wide, since neighbours pack well."""
    parts = []
    if not zone.is_empty and area.meets(box := Bounds(*zone.bounds)):
        shapely.prepare(zone)
        for points in selection.narrowed(bbox=area.clipped(box)).points([CLASS, FLAGS]):
            is_near = shapely.intersects_xy(zone, points["X"], points["Y"])
            points = taken(points, is_near & is_sound(points))
            xyz = np.column_stack([points[axis] for axis in AXES]) * selection.dataset.units_m
            parts.append(np.column_stack([in_steps(xyz - origin), points[CLASS]]))
    table = stacked(parts, 4)
    x, y, z, _ = table.T
    return table[np.lexsort((z, y, x, y // STEPS_PER_METRE))]
