"""The method's three steps in one box: propagation, voting and the cut."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from etl.operators.geometry.bounds import Bounds
from etl.operators.roofs.kinetic.evidence import Evidence
from etl.operators.roofs.kinetic.exact import integer_planes
from etl.operators.roofs.kinetic.facet import BOTTOM, BOX, TOP
from etl.operators.roofs.kinetic.growth import Facets, grow
from etl.operators.roofs.kinetic.polyhedra import inside, polyhedra
from etl.operators.roofs.kinetic.primitives import hulls, wall_corners, wall_planes
from etl.operators.roofs.kinetic.votes import facet_costs, places_under

MIN_SEAM_LENGTH = 1e-4  # metres; a shorter seam is rounding error where four planes meet


class BoxRoof(NamedTuple):
    """The result of the cut in one box: the upward facets of the polyhedra that are inside."""

    facets: Facets
    on_top: np.ndarray  # whether each facet is part of the roof
    planes: np.ndarray  # rows of a, b, c, d, as they were before they became integers
    source: np.ndarray  # each plane's number among the building's roof planes, or -1

    def planes_over(self, xy: np.ndarray) -> np.ndarray:
        """The highest roof plane over each place. A place on a facet's edge may get -1."""
        facet, place = places_under(self.facets, self.on_top, xy)
        plane = self.facets.plane[facet]
        (a, b, c, d), (x, y) = self.planes[plane].T, xy[place].T
        upward, found = np.argsort(-(a * x + b * y + d) / c), np.full(len(xy), -1)
        found[place[upward]] = self.source[plane[upward]]
        return found

    def seams(self) -> np.ndarray:
        """Segments (n, 4) that hold every edge at which the roof changes plane, from above."""
        facets, owners = self.facets, self.facets.owners()
        goes_on = np.append(self.on_top, False)[facets.beside[:, 2]]
        corner = np.flatnonzero(self.on_top[owners] & ~goes_on & (facets.border >= BOTTOM))
        own, other = facets.plane[owners[corner]], facets.border[corner]
        _, first, line = np.unique(own << 8 | other, return_index=True, return_inverse=True)

        # The lines are those of the unrounded planes, so a wall in line with the outline stays so.
        one, two = self.planes[own[first]], self.planes[other[first]]
        a, b, _, d = (one * two[:, 2:3] - two * one[:, 2:3]).T
        normal, size = a + 1j * b, np.maximum(np.hypot(a, b), 1e-12)
        foot, way = -d * normal / size**2, 1j * normal / size
        places = facets.xyz[[facets.starts()[corner], corner], :2] @ (1, 1j)
        along = (places * way[line].conj()).real
        low, high = np.full(len(first), np.inf), np.full(len(first), -np.inf)
        np.minimum.at(low, line, along.min(axis=0))
        np.maximum.at(high, line, along.max(axis=0))
        segments = foot[:, None] + way[:, None] * np.column_stack([low, high])
        return segments.view(float)[high - low > MIN_SEAM_LENGTH]


def roof_of(evidence: Evidence) -> BoxRoof:
    """Partition one box and cut it. Its primitives must fit in one partition."""
    order = np.argsort(evidence.region, kind="stable")[np.count_nonzero(evidence.region < 0) :]
    first = np.flatnonzero(np.diff(evidence.region[order], prepend=-1))
    roofs, roof = np.unique(evidence.label[order[first]], return_inverse=True)
    walls, wall = wall_planes(evidence.walls)
    slopes = np.insert(-evidence.planes[roofs], 2, 1, axis=1)
    planes = np.vstack([_sides(evidence.box, *evidence.planes[-2:, 2]), slopes, walls])
    source = np.full(len(planes), -1)
    source[BOTTOM : BOX + len(roofs)] = [len(evidence.planes) - 2, len(evidence.planes) - 1, *roofs]

    corners = wall_corners(evidence.walls, evidence.xyz, evidence.spacing)
    primitives = hulls(
        planes,
        BOX + np.concatenate([roof, len(roofs) + wall]),
        np.vstack([evidence.xyz[order], corners.reshape(-1, 3)]),
        np.concatenate([first, len(order) + 4 * np.arange(len(wall))]),
    )
    facets = grow(integer_planes(planes), primitives)
    pairs, inner = polyhedra(facets), facets.plane >= BOTTOM
    behind, front = inside(pairs[inner], facet_costs(facets, source, evidence)[inner])[pairs].T
    on_top = np.where(facets.plane == TOP, front, behind & ~front) & (source[facets.plane] >= 0)
    return BoxRoof(facets, on_top, planes, source)


def _sides(box: Bounds, bottom: float, top: float) -> np.ndarray:
    """The six planes of a box, facing inward."""
    limits = np.array([box.west, box.east, box.south, box.north, bottom, top])
    inward = np.tile([1, -1], 3)[:, None]
    return inward * np.column_stack([np.repeat(np.eye(3), 2, axis=0), -limits])
