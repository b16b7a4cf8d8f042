"""What is known of one building, and its division into boxes that hold few primitives."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import shapely

from etl.operators.geometry.bounds import Bounds
from etl.operators.roofs.kinetic.facet import BOX
from etl.operators.roofs.kinetic.growth import MAX_BOX_PLANES

SPLIT_ABOVE_PLANES = 36  # a box with more planes is halved, as work grows with their cube
MARGIN = 3.0  # point spacings around a part, in which primitives and votes count too
MIN_SPLIT_LENGTH = 12.0  # point spacings; a part that is no longer is not halved


@dataclass(frozen=True)
class Evidence:
    """The points, planes and inner walls of a building, or of the part of it in one box."""

    footprint: shapely.Polygon
    box: Bounds
    spacing: float
    planes: np.ndarray  # (k, 3) of z = ax + by + c; the last two are the box's bottom and top
    walls: np.ndarray  # (m, 4) segments, the most trusted first
    xyz: np.ndarray
    label: np.ndarray  # each point's plane, or -1
    region: np.ndarray  # each point's connected region of its plane, or -1
    reaches: np.ndarray  # (n, 2): the cap on each point's distance, under the roof and over it

    def within(self, box: Bounds) -> Evidence:
        """The evidence inside a box. If no point is in the box, the nearest one stands in."""
        gaps = np.abs(self.xyz[:, :2] - self.xyz[:, :2].clip(box[:2], box[2:])).sum(axis=1)
        kept = gaps == gaps.min()
        clipped = shapely.clip_by_rect(shapely.linestrings(self.walls.reshape(-1, 2, 2)), *box)
        walls = shapely.get_coordinates(clipped[shapely.length(clipped) > 0.01]).reshape(-1, 4)
        columns = {
            name: getattr(self, name)[kept] for name in ("xyz", "label", "region", "reaches")
        }
        return replace(self, box=box, walls=walls, **columns)

    @property
    def size(self) -> int:
        """An upper bound on the number of planes that the primitives lie on."""
        return len(self.walls) + int(np.count_nonzero(np.bincount(self.label + 1)[1:]))

    def trimmed(self) -> Evidence:
        """Drop the smallest planes and the last walls, if a partition could not hold them all."""
        room = MAX_BOX_PLANES - BOX
        if self.size <= room:
            return self
        kept = np.isin(self.label, np.unique(self.label[self.label >= 0])[: room // 2])
        label, region = (np.where(kept, column, -1) for column in (self.label, self.region))
        return replace(self, walls=self.walls[: room // 2], label=label, region=region)


class Part(NamedTuple):
    """A rectangle of a building that is solved by itself."""

    evidence: Evidence  # in the rectangle and a margin around it
    core: Bounds  # the rectangle


def parts(evidence: Evidence, core: Bounds) -> Iterator[Part]:
    """Rectangles that tile as much of `core` as the footprint needs, each with its surroundings."""
    if not evidence.footprint.intersects(shapely.box(*core)):
        return
    evidence = evidence.within(core.grown(MARGIN * evidence.spacing))
    width, height = core.east - core.west, core.north - core.south
    if (
        evidence.size <= SPLIT_ABOVE_PLANES
        or max(width, height) <= MIN_SPLIT_LENGTH * evidence.spacing
    ):
        yield Part(evidence.trimmed(), core)
    elif width >= height:
        yield from parts(evidence, core._replace(east=core.west + width / 2))
        yield from parts(evidence, core._replace(west=core.west + width / 2))
    else:
        yield from parts(evidence, core._replace(north=core.south + height / 2))
        yield from parts(evidence, core._replace(south=core.south + height / 2))
