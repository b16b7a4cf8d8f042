"""What is known of one building, and its division into boxes that hold few primitives."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import shapely

from etl.operators.geometry.bounds import Bounds
from etl.operators.roofs.kinetic.facet import BOX
from etl.operators.roofs.kinetic.growth import MOST_PLANES

FEW = 36  # planes in a box; the work grows with their cube
# In point spacings:
MARGIN = 3.0  # around a part, in which primitives and votes count too
NARROWEST = 12.0  # a part that is no longer than this is not divided


@dataclass(frozen=True)
class Scene:
    footprint: shapely.Polygon
    box: Bounds
    spacing: float
    planes: np.ndarray  # (k, 3) of z = ax + by + c; the last two are the box's bottom and top
    walls: np.ndarray  # (m, 4) segments, the most trusted first
    xyz: np.ndarray
    label: np.ndarray  # each point's plane, or -1
    patch: np.ndarray  # its connected piece of that plane, or -1
    reaches: np.ndarray  # (n, 2): the farthest that it can be from a solid, under its roof or over

    def within(self, box: Bounds) -> Scene:
        """If no point is in the box, the nearest one stands in."""
        gaps = np.abs(self.xyz[:, :2] - self.xyz[:, :2].clip(box[:2], box[2:])).sum(axis=1)
        kept = gaps == gaps.min()
        pieces = shapely.clip_by_rect(shapely.linestrings(self.walls.reshape(-1, 2, 2)), *box)
        walls = shapely.get_coordinates(pieces[shapely.length(pieces) > 0.01]).reshape(-1, 4)
        columns = {name: getattr(self, name)[kept] for name in ("xyz", "label", "patch", "reaches")}
        return replace(self, box=box, walls=walls, **columns)

    @property
    def size(self) -> int:
        """No fewer than the planes that its primitives lie on."""
        return len(self.walls) + int(np.count_nonzero(np.bincount(self.label + 1)[1:]))

    def trimmed(self) -> Scene:
        """Without the smallest planes and the last walls, if a partition could not hold them."""
        room = MOST_PLANES - BOX
        if self.size <= room:
            return self
        kept = np.isin(self.label, np.unique(self.label[self.label >= 0])[: room // 2])
        label, patch = (np.where(kept, column, -1) for column in (self.label, self.patch))
        return replace(self, walls=self.walls[: room // 2], label=label, patch=patch)


def parts(scene: Scene, core: Bounds) -> Iterator[tuple[Scene, Bounds]]:
    """Rectangles that tile as much of `core` as the footprint needs, each with its surroundings."""
    if not scene.footprint.intersects(shapely.box(*core)):
        return
    scene = scene.within(core.grown(MARGIN * scene.spacing))
    width, height = core.east - core.west, core.north - core.south
    if scene.size <= FEW or max(width, height) <= NARROWEST * scene.spacing:
        yield scene.trimmed(), core
    elif width >= height:
        yield from parts(scene, core._replace(east=core.west + width / 2))
        yield from parts(scene, core._replace(west=core.west + width / 2))
    else:
        yield from parts(scene, core._replace(north=core.south + height / 2))
        yield from parts(scene, core._replace(south=core.south + height / 2))
