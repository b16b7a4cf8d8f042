"""Comparing one cell's results with labelled points. Everything is in metres."""

from collections.abc import Sequence

import numpy as np
import shapely
from rasterio import Affine, features
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud
from etl.operators.geometry.raster import Raster
from etl.operators.solids.solid import Solid, distances

MATCH_DISTANCE = 0.02  # metres; allows for a copy that was reprojected or rounded
COVERAGE_PIXEL = 4.0  # metres; a pixel with any point in it counts as surveyed
PIXEL = 0.5  # metres, of an outline that is drawn from labels
LABEL_REACH = 3.0  # metres; half the widest gap between points that an outline spans
MARGIN = 2 * COVERAGE_PIXEL  # metres round a cell, from which points can bear on its outlines
WATER = 9  # the ASPRS class


def surveyed(x: np.ndarray, y: np.ndarray, bounds: Bounds) -> Raster:
    """The squares that hold any of some places, all of which are in bounds."""
    squares = Raster.covering(bounds, COVERAGE_PIXEL, False, bool)
    squares.values[squares.index(x, y)] = True
    return squares


def confusion(xyz: np.ndarray, codes: np.ndarray, cloud: Cloud) -> np.ndarray:
    """Counts (256, 256) by label and by the cloud's class, of the points that both have."""
    nearest = _nearest(cloud.xyz, xyz, MATCH_DISTANCE)
    pairs = codes[nearest >= 0].astype(int) * 256 + cloud.classes[nearest[nearest >= 0]]
    return np.bincount(pairs, minlength=256 * 256).reshape(256, 256)


def roof_mask(xyz: np.ndarray, codes: np.ndarray, bounds: Bounds) -> Raster:
    """The pixels that are nearer to a building's point than to one of ground or water."""
    mask = Raster.covering(bounds, PIXEL, False, bool)
    if (codes == Class.BUILDING).any():
        telling = np.isin(codes, (Class.GROUND, Class.BUILDING, WATER))
        rows, columns = np.indices(mask.values.shape).reshape(2, -1)
        centres = (np.column_stack([columns + mask.column, rows + mask.row]) + 0.5) * PIXEL
        nearest = _nearest(xyz[telling, :2], centres, LABEL_REACH)
        mask.values[rows, columns] = (nearest >= 0) & (codes[telling][nearest] == Class.BUILDING)
        mask.paste(_among_points(xyz, bounds.grown(MARGIN)), np.logical_and)
    return mask


def _among_points(xyz: np.ndarray, bounds: Bounds) -> Raster:
    """A closing of the points, so that no roof spreads past the survey's edge or over a canal."""
    empty = Raster.covering(bounds, PIXEL, True, bool)
    empty.values[empty.index(xyz[:, 0], xyz[:, 1])] = False
    reached = distance_transform_edt(empty.values, PIXEL) <= LABEL_REACH
    return empty.like(distance_transform_edt(reached, PIXEL) > LABEL_REACH)


def polygons(mask: Raster) -> list[shapely.Polygon]:
    placing = Affine(mask.pixel, 0, mask.bounds.west, 0, mask.pixel, mask.bounds.south)
    shapes = features.shapes(mask.values.astype(np.uint8), mask.values, transform=placing)
    return [shapely.geometry.shape(shape) for shape, _ in shapes]


def model_errors(xyz: np.ndarray, footprints: np.ndarray, solids: Sequence[Solid]) -> np.ndarray:
    """The distance from each point to the nearest of one or more solids."""
    places, tree = shapely.points(xyz[:, :2]), shapely.STRtree(footprints)
    errors = np.full(len(xyz), np.inf)

    def measure(points: np.ndarray, owners: np.ndarray) -> None:
        for owner in np.unique(owners):
            own = points[owners == owner]
            errors[own] = np.minimum(errors[own], distances(solids[owner], xyz[own]))

    # The solid that is nearest on the map gives a bound, within which a taller one may be nearer.
    nearest = tree.query_nearest(places, all_matches=False)[1]
    measure(np.arange(len(xyz)), nearest)
    points, owners = tree.query(places, "dwithin", errors)
    is_other = owners != nearest[points]
    measure(points[is_other], owners[is_other])
    return errors


def _nearest(known: np.ndarray, places: np.ndarray, limit: float) -> np.ndarray:
    """For each place the index of the nearest known one, or -1 where none is within the limit."""
    tree = KDTree(known, leafsize=32, balanced_tree=False, compact_nodes=False)
    gaps, nearest = tree.query(places, distance_upper_bound=limit)
    return np.where(np.isfinite(gaps), nearest, -1)
