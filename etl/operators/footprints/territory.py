"""Keeping detected footprints apart, although each is outlined by itself.

A building's territory is the ground that is nearer to its pixels than to any other building's.
Territories cannot overlap, so neither can outlines that keep to them.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np
import shapely
from scipy import ndimage

from etl.operators.footprints.drafts import as_xy, is_scrap
from etl.operators.footprints.repair import repair
from etl.operators.footprints.walls import SHORTEST_EDGE
from etl.operators.geometry.raster import Raster
from etl.operators.pixels import set_pixels
from etl.operators.solids.block import are_inside, edges_of, to_edges

MIN_MASK_AREA = 3.0  # m2 of pixels; fewer make no building, and have no territory
SAME_CUT = 2.0  # metres; stray parts that are nearer together are cut off as one
# The m2 of footprint that a cut may lose to avoid one more corner, or a wall that is too short.
CORNER_COST, STUB_COST = 2.0, 6.0
_SLACK = 1e-3  # metres by which a cut is larger than it must be, so that it leaves no sliver


def has_territory(mask: Raster) -> bool:
    """Whether there are enough pixels for a building."""
    return bool(np.count_nonzero(mask.values) * mask.pixel**2 >= MIN_MASK_AREA)


def within_territory(
    outline: shapely.Polygon, own: Raster, built: Raster
) -> shapely.Polygon | None:
    """The outline, with its walls drawn back where it strays; None if that leaves a scrap.

    `own` holds the building's pixels, and `built` those of all the buildings round it.
    """
    ours = built.like(np.zeros_like(built.values))
    ours.paste(own)
    theirs = built.like(built.values & ~ours.values)
    if _is_clear(outline, ours, theirs, 2 * built.pixel):
        return outline
    theirs = built.like(_without_scraps(theirs.values, built.pixel))
    if _is_clear(outline, ours, theirs, built.pixel / 2):
        return outline
    if (strays := outline & _territory(theirs, ours, outline)).is_empty:
        return outline
    for area in shapely.get_parts(strays.buffer(SAME_CUT / 2)):
        if (stray := strays & area & outline).area:
            if not (rest := min(_cuts(outline, stray), key=_cost, default=None)):
                return None
            outline = rest
    return outline


def _without_scraps(on: np.ndarray, pixel: float) -> np.ndarray:
    """The groups of pixels that have a territory, or that go on beyond the raster and so may."""
    labels, _ = ndimage.label(on)
    is_kept = np.bincount(labels.ravel()) * pixel**2 >= MIN_MASK_AREA
    is_kept[np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])] = True
    return on & is_kept[labels]


def _is_clear(outline: shapely.Polygon, ours: Raster, theirs: Raster, step: float) -> bool:
    """A quick test, every `step` metres along an outline, that it is well inside its territory."""
    if not theirs.values.any():
        return True
    rivals = _rim_pixels(theirs)
    x, y = shapely.get_coordinates(outline.segmentize(step)).T
    to_ours, to_theirs = (
        to_edges(np.concatenate([sites, sites], axis=1), x, y, np.inf)
        for sites in (_rim_pixels(ours), rivals)
    )
    # Between two of the places, neither distance changes by more than half a step.
    is_nearer = (to_theirs - to_ours).min() > step + _SLACK
    return bool(is_nearer and not are_inside(edges_of(outline), *rivals.T).any())


def _territory(mask: Raster, rivals: Raster, area: shapely.Polygon) -> shapely.Geometry:
    """The Voronoi cells that reach an area, of the pixels round a mask."""
    centres = _rim_pixels(mask)
    sites = shapely.multipoints(np.vstack([centres, _rim_pixels(rivals)]))
    diagram = shapely.voronoi_polygons(sites, extend_to=area, ordered=True)
    cells = shapely.get_parts(diagram)[: len(centres)]
    return shapely.union_all(cells[shapely.intersects(area, cells)])


def _rim_pixels(mask: Raster) -> np.ndarray:
    """The centres (n, 2) of the pixels at the border of a mask."""
    on, is_rim = mask.values, mask.values.copy()
    is_rim[1:-1, 1:-1] &= ~(on[:-2, 1:-1] & on[2:, 1:-1] & on[1:-1, :-2] & on[1:-1, 2:])
    rows, columns = set_pixels(is_rim)
    return (np.column_stack([mask.column + columns, mask.row + rows]) + 0.5) * mask.pixel


def _cuts(outline: shapely.Polygon, stray: shapely.Geometry) -> Iterator[shapely.Polygon]:
    """What is left of an outline by each way to cut off a part of it, unless it is a scrap."""
    for cut in (stray.convex_hull.buffer(_SLACK, join_style="mitre"), *_strips(outline, stray)):
        parts = repair((outline - cut).simplify(_SLACK / 2)).polygons
        if parts and not is_scrap(parts[0]):
            yield parts[0]


def _cost(outline: shapely.Polygon) -> float:
    lengths = np.abs(edges_of(outline) @ (-1, -1j, 1, 1j))
    return CORNER_COST * len(lengths) + STUB_COST * np.sum(lengths < SHORTEST_EDGE) - outline.area


def _strips(outline: shapely.Polygon, stray: shapely.Geometry) -> Iterator[shapely.Polygon]:
    """Rectangles that cover a stray part, along each wall it touches. They may run to its ends."""
    places = shapely.get_coordinates(stray) @ (1, 1j)
    for ring in shapely.get_rings(shapely.orient_polygons(outline)):
        corners = shapely.get_coordinates(ring)[:-1] @ (1, 1j)
        walls = shapely.linestrings(edges_of(shapely.Polygon(ring)).reshape(-1, 2, 2))
        for k in np.flatnonzero(shapely.dwithin(walls, stray, _SLACK)):
            before, start, end, after = corners.take(range(k - 1, k + 3), mode="wrap")
            heading = np.sign(end - start)
            local = (places - start) / heading  # along the wall, and into the building
            depth, low = local.imag.max() + _SLACK, min(local.imag.min(), 0) - _SLACK
            first, last = local.real.min(), local.real.max()
            west = min(first, -_overrun(((start - before) / heading).conjugate(), depth))
            east = max(last, abs(end - start) + _overrun((after - end) / heading, depth))
            for left, right in product((first, west), (last, east)):
                # A cut that stops short of a corner leaves a jog, which must be a proper wall.
                top = depth if (left, right) == (west, east) else max(depth, SHORTEST_EDGE + _SLACK)
                box = shapely.box(left - _SLACK, low, right + _SLACK, top)
                yield shapely.Polygon(
                    as_xy(start + heading * (shapely.get_coordinates(box) @ (1, 1j)))
                )


def _overrun(onward: complex, depth: float) -> float:
    """How far past a wall's end the next wall, which runs `onward`, is at some depth inside."""
    if onward.imag <= 0 or onward.real <= 0:
        return 0.0
    return onward.real * min(depth / onward.imag, 1)
