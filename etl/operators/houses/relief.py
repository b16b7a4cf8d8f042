"""A block's roof as pixels, each on one of the roof's planes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import ndimage

from etl.operators.roofs.regions import grow_regions
from etl.operators.roofs.sampling import point_spacing, thinned

PIXEL = 0.25  # metres
MIN_FACE_AREA = 2.0  # m2; a smaller plane is the top of a chimney or the like
MIN_FACE_POINTS = 8
CHIMNEY_RISE = 0.4  # metres over the roof around it
MIN_PITCH = 0.2  # rise over run; what stands on a flatter roof is a vent, and may be anywhere

# A larger block is left whole, which bounds the memory.
MAX_BLOCK_WIDTH = 400.0  # metres
MAX_BLOCK_AREA = 40_000.0  # m2 of convex hull


@dataclass(frozen=True)
class RoofRasters:
    """Rasters by x and then y, from the origin. They reach beyond the roof by its nearest face."""

    planes: np.ndarray  # (k, 3): z = a x + b y + c
    areas: np.ndarray  # m2 on the map that each plane's points cover
    faces: np.ndarray  # each pixel's plane
    chimneys: np.ndarray  # whether a pixel has a point that stands out over its plane

    @classmethod
    def of(cls, footprint: shapely.Polygon, xyz: np.ndarray) -> RoofRasters | None:
        """From a footprint just north-east of the origin. None if it is vast or has no plane."""
        if max(footprint.bounds) > MAX_BLOCK_WIDTH or footprint.convex_hull.area > MAX_BLOCK_AREA:
            return None
        xyz = xyz[shapely.contains_xy(footprint, xyz[:, 0], xyz[:, 1])]
        if len(xyz) < MIN_FACE_POINTS:
            return None
        xyz = thinned(xyz, footprint.area)
        spacing = point_spacing(xyz, footprint.area)
        found = grow_regions(xyz, spacing)
        planes, labels = found.coefficients, found.labels
        counts = np.bincount(labels + 1)[labels + 1]
        on_face = (labels >= 0) & (counts >= max(MIN_FACE_AREA / spacing**2, MIN_FACE_POINTS))
        if not on_face.any():
            return None
        pixels = (xyz[:, :2] / PIXEL).astype(np.intp)
        faces = np.full(pixels.max(axis=0) + 1, -1)
        faces[*pixels[on_face].T] = labels[on_face]
        faces = faces[*ndimage.distance_transform_edt(faces < 0, None, False, True)]
        a, b, c = np.moveaxis(planes[faces], -1, 0)
        x, y = (np.indices(faces.shape) + 0.5) * PIXEL
        around = ndimage.maximum_filter(a * x + b * y + c, 3)
        chimneys = np.zeros(faces.shape, bool)
        chimneys[*pixels[~on_face & (xyz[:, 2] > around[*pixels.T] + CHIMNEY_RISE)].T] = True
        chimneys &= np.hypot(a, b) >= MIN_PITCH
        return cls(planes, np.bincount(labels[labels >= 0]) * spacing**2, faces, chimneys)

    def index(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
        """The pixels nearest to some places."""
        return tuple(
            (axis / PIXEL).astype(np.intp).clip(0, size - 1)
            for axis, size in zip((x, y), self.faces.shape, strict=True)
        )
