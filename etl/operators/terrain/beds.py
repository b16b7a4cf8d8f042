"""Where the terrain leaves the ground samples: it is level in water, and passes beneath bridges."""

from collections.abc import Sequence

import numpy as np
import shapely
from scipy.spatial import KDTree

from etl.operators.geometry.raster import Raster
from etl.operators.pixels import set_pixels
from etl.operators.terrain.layers import STEPS_PER_METRE

SHORE_SPACING = 1.4  # metres at most between the vertices of a shore
# With no other vertex this near, a Delaunay triangulation has an edge between each two of those.
CLEARANCE = 0.75  # metres
DECK_MARGIN = 1.0  # metres round a deck in which samples may be of its edge


class Beds:
    """The water and the bridges in and round a cell."""

    def __init__(
        self,
        water: Sequence[tuple[shapely.Polygon, float]] = (),
        bridges: Sequence[tuple[shapely.Polygon, np.ndarray]] = (),
    ) -> None:
        """Each body of water has its level, and each bridge places (n, 3) on the land under it."""
        self._water = sorted(water, key=lambda body: -body[1])  # so that the lower has the last say
        self._margins = [outline.buffer(CLEARANCE, quad_segs=2) for outline, _ in self._water]
        self._bridges = [
            (outline.buffer(DECK_MARGIN, quad_segs=2), land)
            for outline, land in bridges
            if len(land)
        ]
        shapely.prepare([*self._margins, *(outline for outline, _ in [*water, *self._bridges])])

    def height(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The terrain's height in water, on its shore and beneath a bridge; NaN elsewhere."""
        z = np.full(len(x), np.nan)
        for outline, land in self._bridges:
            under = _inside(outline, x, y)
            nearest = KDTree(land[:, :2]).query(np.column_stack([x[under], y[under]]))[1]
            z[under] = np.fmin(z[under], land[nearest, 2])
        for margin, (_, level) in zip(self._margins, self._water, strict=True):
            z[_inside(margin, x, y)] = level
        return z

    def is_on_shore(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Which places lie within CLEARANCE of the water's edge."""
        found = np.zeros(len(x), bool)
        for margin, (outline, _) in zip(self._margins, self._water, strict=True):
            near, edge = _inside(margin, x, y), outline.boundary
            shapely.prepare(edge)
            found[near] |= shapely.dwithin(edge, shapely.points(x[near], y[near]), CLEARANCE)
        return found

    def extend(self, covered: Raster) -> None:
        """Add the water to the pixels that get terrain."""
        rows, columns = set_pixels(~covered.values)
        x, y = covered.column + columns + 0.5, covered.row + rows + 0.5
        covered.values[rows, columns] = np.isfinite(self.height(x, y))

    def shore(self, inside: Raster, rim: np.ndarray) -> np.ndarray:
        """Vertices (n, 3) along the water's edge: in some pixels, but not in those of their rim."""
        edges = shapely.segmentize([outline.boundary for outline, _ in self._water], SHORE_SPACING)
        # On odd steps, like the samples, so never on the cell's border.
        odd = np.floor(shapely.get_coordinates(edges) * STEPS_PER_METRE / 2) * 2 + 1
        x, y = np.unique(odd, axis=0).T / STEPS_PER_METRE
        held = inside.bounds.holds(x, y)
        x, y = x[held], y[held]
        kept = inside.like(inside.values & ~rim).at(x, y)
        return np.column_stack([x[kept], y[kept], self.height(x[kept], y[kept]).round(3)])

    def applied(self, candidates: np.ndarray, inside: Raster) -> np.ndarray:
        """The points (n, 3) that the TIN must pass near, with the beds' for the ground's."""
        if not self._water and not self._bridges:
            return candidates
        rows, columns = set_pixels(inside.values)
        x, y = inside.column + columns + 0.5, inside.row + rows + 0.5
        bed = self.height(x, y).round(3)
        centres = np.column_stack([x, y, bed])[np.isfinite(bed)]
        taken = inside.like(np.zeros_like(inside.values))
        taken.values[rows, columns] = np.isfinite(bed)
        x, y, _ = candidates.T
        points = np.vstack([candidates[np.isnan(self.height(x, y)) & ~taken.at(x, y)], centres])
        points = points[~self.is_on_shore(points[:, 0], points[:, 1])]
        # Row by row. The keys are exact, as all places lie on steps.
        keys = (np.floor(points[:, 1]) - inside.row) * 2**16 + (points[:, 0] - inside.column)
        return points.take(keys.argsort(kind="stable"), 0)


def _inside(outline: shapely.Polygon, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The indices of the places in an outline."""
    west, south, east, north = outline.bounds
    near = np.flatnonzero((x >= west) & (x <= east) & (y >= south) & (y <= north))
    return near[shapely.intersects_xy(outline, x[near], y[near])]


NO_BEDS = Beds()
