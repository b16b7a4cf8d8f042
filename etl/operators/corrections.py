"""What a polygon that the user drew does to the points in it."""

import numpy as np
import shapely

from etl.operators.footprints.strays import find_strays
from etl.operators.footprints.unlabelled import unlabelled_roof
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import GROUNDS, Class, Cloud
from etl.operators.geometry.morphology import dilated, opened
from etl.operators.geometry.raster import Raster
from etl.operators.solids.block import ground_level

GROUND_PIXEL = 1.0  # metres
REACH = 4 * GROUND_PIXEL  # round a point, within which others decide whether it is the lowest
GROUND_THICKNESS = 0.25  # metres
MAX_RISE = 1.0  # metres that ground may climb within a pixel
MIN_ROOF_HEIGHT = 1.0  # metres over the ground
MIN_KNOWN_SHARE = 1 / 3  # of the raised last returns; with fewer roof points, all of those count
NOISE = Class.LOW_NOISE, Class.HIGH_NOISE


def reclassified(
    cloud: Cloud, index: np.ndarray, classes: np.ndarray, area: shapely.Polygon, code: int
) -> np.ndarray:
    """The classes of some points after an edit. `index` is each one's place in the cloud, or -1."""
    inside = shapely.contains_xy(area, cloud.x, cloud.y)
    if not inside.any():
        return classes
    chosen = (index >= 0) & inside[index] & ~np.isin(classes, GROUNDS)
    if code != Class.GROUND:
        return np.where(chosen, np.uint8(code), classes)
    is_lowest = np.zeros(len(cloud), bool)
    is_lowest[inside] = _on_lowest_surface(cloud[inside])
    # What is left of a roof would be a building on ground that the user has declared bare.
    classes = np.where(chosen & (classes == Class.BUILDING), np.uint8(Class.OTHER), classes)
    is_ground = chosen & is_lowest[index] & ~np.isin(classes, NOISE)
    return np.where(is_ground, np.uint8(Class.GROUND), classes)


def drawn_roof(outline: shapely.Polygon, cloud: Cloud) -> Cloud:
    """The roof points in an outline that the user vouches for, whatever their classes."""
    is_inside = shapely.contains_xy(outline, cloud.x, cloud.y)
    inside = cloud[is_inside]
    is_roof = inside.classes == Class.BUILDING
    ground_z = ground_level(outline, cloud[~is_inside].of_class(Class.GROUND))
    is_stop = (inside.return_number == inside.return_count) & ~np.isin(inside.classes, NOISE)
    if ground_z is None:
        is_stop &= inside.classes != Class.GROUND
    else:
        is_stop &= inside.z > ground_z + MIN_ROOF_HEIGHT
        is_roof[unlabelled_roof(inside, outline.area, ground_z)] = True
    roof = inside[
        is_roof if is_roof.sum() >= MIN_KNOWN_SHARE * is_stop.sum() else is_roof | is_stop
    ]
    return roof[~find_strays(roof, outline.area)] if len(roof) else roof


def _on_lowest_surface(cloud: Cloud) -> np.ndarray:
    bounds = Bounds.around(cloud.x, cloud.y).grown(GROUND_PIXEL)
    lowest = Raster.covering(bounds, GROUND_PIXEL, np.nan, float)
    pixels = lowest.index(cloud.x, cloud.y)
    np.fmin.at(lowest.values, pixels, cloud.z)
    surface = opened(lowest.values, 1)  # without the pixels where a bush or a car hides it
    top = np.fmin(dilated(surface, 1), surface + MAX_RISE)
    return cloud.z <= top[pixels] + GROUND_THICKNESS
