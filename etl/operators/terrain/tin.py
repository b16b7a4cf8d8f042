"""A cell's terrain as triangles."""

from typing import NamedTuple

import numpy as np

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.raster import Raster
from etl.operators.pixels import set_pixels
from etl.operators.terrain.beds import NO_BEDS, Beds
from etl.operators.terrain.cover import cover, spread
from etl.operators.terrain.greedy import LARGEST_SIDE, triangulate
from etl.operators.terrain.layers import STEPS_PER_METRE
from etl.operators.terrain.surface import Surface

DEFAULT_TOLERANCE = 0.15  # metres, vertically, between the TIN and any ground sample
LARGEST_CELL = LARGEST_SIDE // STEPS_PER_METRE  # metres
# A long or loose border edge makes steep slivers with the samples beside it.
BORDER_SPACING = 16  # metres at most between the vertices of a border
BORDER_SHARE = 0.5  # a border is simplified to this share of the TIN's tolerance
GAP_DISTANCE = 2  # pixels; farther from every sample, the TIN follows the filled surface


class Tin(NamedTuple):
    vertices: np.ndarray  # (n, 3) metres
    triangles: np.ndarray  # (m, 3) indices of vertices, anticlockwise from above


def cell_tin(
    rasters: dict[str, Raster],
    own: Bounds,
    tolerance: float = DEFAULT_TOLERANCE,
    beds: Beds = NO_BEDS,
) -> Tin:
    """The terrain of a cell, from rasters that cover it grown by each layer's reach.

    It is empty where the cell has no points, or there is no ground within reach.
    """
    if max(own.east - own.west, own.north - own.south) > LARGEST_CELL or not tolerance > 0:
        raise ValueError(f"a TIN needs a tolerance over 0 and a cell of {LARGEST_CELL} m at most")
    surface = Surface.of(rasters)
    covered = cover(rasters, own.grown(1))
    covered.values[_groundless(surface.filled, covered)] = False
    beds.extend(covered)
    inside = covered.within(own)
    if not inside.values.any():
        return Tin(np.empty((0, 3)), np.empty((0, 3), np.int64))

    # Nodes are the corners of the cell's pixels. The cover's outline passes through these.
    outline = spread(covered.values, 1) & spread(~covered.values, 1)
    frame = _frame(surface, beds, own, outline, spread(covered.values, 1), tolerance)
    frame = np.vstack([frame, beds.shore(inside, spread(outline, 1))])
    points = np.vstack(
        [frame, beds.applied(_candidates(surface, inside, spread(outline, 1)), inside)]
    )
    x, y = ((points[:, axis] - own[axis]) * STEPS_PER_METRE for axis in (0, 1))
    z = np.nan_to_num(points[:, 2])  # only a corner outside the cover can have no height
    triangles = triangulate(x.astype(np.int64), y.astype(np.int64), z, len(frame), float(tolerance))

    centres = (points[:, axis][triangles.T].mean(axis=0) for axis in (0, 1))
    triangles = triangles[inside.at(*centres)]
    used, triangles = np.unique(triangles, return_inverse=True)
    return Tin(points[used], triangles.reshape(-1, 3))


def _groundless(filled: Raster, pixels: Raster) -> np.ndarray:
    """The pixels on or beside which the surface has no height."""
    unknown = np.isnan(filled.values)
    if not unknown.any():
        return np.zeros_like(pixels.values)
    rows, columns = np.ogrid[: pixels.values.shape[0], : pixels.values.shape[1]]
    beside = filled.like(spread(np.pad(unknown, 1), 2))
    return beside.at(pixels.column + columns, pixels.row + rows)


def _frame(
    surface: Surface,
    beds: Beds,
    own: Bounds,
    outline: np.ndarray,
    covered: np.ndarray,
    tolerance: float,
) -> np.ndarray:
    """The vertices that the TIN must have: its corners, then those of its border and outline.

    Both cells simplify a shared border from the same heights, so the two TINs meet exactly.
    """
    chosen, heights = outline.copy(), np.full(outline.shape, np.nan)
    wanted = np.ones_like(outline)
    wanted[1:-1, 1:-1] = outline[1:-1, 1:-1]
    rows, columns = set_pixels(wanted & covered)
    x, y = own.west + columns, own.south + rows
    bed = beds.height(x, y)
    heights[rows, columns] = np.where(np.isnan(bed), surface.height(x, y), bed).round(3)
    chosen[rows, columns] |= beds.is_on_shore(x, y)
    for side, first in (
        (np.s_[0, :], own.west),
        (np.s_[-1, :], own.west),
        (np.s_[:, 0], own.south),
        (np.s_[:, -1], own.south),
    ):
        chosen[side][-int(first) % BORDER_SPACING :: BORDER_SPACING] = True
        chosen[side] = _simplified(heights[side], chosen[side], BORDER_SHARE * tolerance)

    north, east = np.subtract(outline.shape, 1)
    corners = np.array([[0, 0], [0, east], [north, east], [north, 0]])
    chosen[tuple(corners.T)] = False
    rows, columns = np.vstack([corners, np.transpose(set_pixels(chosen))]).T
    return np.column_stack([own.west + columns, own.south + rows, heights[rows, columns]])


def _simplified(z: np.ndarray, kept: np.ndarray, tolerance: float) -> np.ndarray:
    """Douglas and Peucker's choice of a profile's nodes, added to those kept. NaN is no error."""
    kept, nodes = kept.copy(), np.arange(len(z))
    kept[[0, -1]] = True
    while True:
        starts = np.flatnonzero(kept)
        error = np.nan_to_num(np.abs(np.interp(nodes, starts, z[starts]) - z))
        if error.max() <= tolerance:
            return kept
        worst = np.maximum.reduceat(error, starts)[np.cumsum(kept) - 1]
        kept |= (error == worst) & (error > tolerance)


def _candidates(surface: Surface, inside: Raster, rim: np.ndarray) -> np.ndarray:
    """The points that the TIN must pass near: the samples, and the filled surface in gaps.

    On the rim of the cover a sample is moved to the centre of its pixel. It is then too far from
    the outline for a Delaunay triangle to cross that.
    """
    samples = surface.samples
    x, y, z = (Raster(axis, samples.column, samples.row, 1) for axis in samples[:3])
    in_gap = ~spread(
        ~np.isnan(z.within(inside.bounds.grown(GAP_DISTANCE)).values), 2 * GAP_DISTANCE
    )
    in_gap[inside.row % 2 :: 2] = in_gap[:, inside.column % 2 :: 2] = False  # the fill is smooth
    points = np.stack([axis.within(inside.bounds).values for axis in (x, y, z)], axis=-1)

    rows, columns = set_pixels(inside.values & (in_gap | rim & ~np.isnan(points[..., 2])))
    east, north = inside.column + columns + 0.5, inside.row + rows + 0.5
    points[rows, columns] = np.column_stack([east, north, surface.height(east, north).round(3)])
    return points.reshape(-1, 3).compress((inside.values & ~np.isnan(points[..., 2])).ravel(), 0)
