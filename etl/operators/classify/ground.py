"""The ground filter's second half: a terrain through the floor pixels, and the points on it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numba
import numpy as np

from etl.operators.classify.floor import FIRST_REACH, SECOND_REACH, floor_odds, trimmed
from etl.operators.classify.lowest import Surface
from etl.operators.classify.planes import PlaneFitter, Planes
from etl.operators.classify.trees import Inquiry, Question, encoded
from etl.operators.classify.windows import dilated, eroded, share
from etl.operators.cloud import Cloud
from etl.operators.raster import Raster

TERRAIN_RADII = 1, 2, 4, 7, 12  # pixels; the first square with enough ground gives the plane
TERRAIN_SUPPORT = 4  # floor pixels that are enough
GROUND_REACH = FIRST_REACH + SECOND_REACH + TERRAIN_RADII[-1]  # pixels of raster beyond the points
UNSEEN_DEPTH = 5.0  # m from the lowest surface down to a terrain that is out of reach
ON_TERRAIN = 0.07  # m; this near a sure floor, a point is ground without asking
SURE_FLOOR = 3.0  # log odds
NEAR_TERRAIN = 1.0  # m; no higher point is ground
LOW_NOISE_DEPTH = 1.5  # m below the terrain


@dataclass(frozen=True)
class Ground:
    """What the ground filter found. The rasters cover the points' window."""

    surface: Surface
    raised: np.ndarray  # raster
    floor: np.ndarray  # raster of log odds; NaN where a pixel has no point
    terrain: np.ndarray  # raster of z
    pixel: np.ndarray  # for each point, its flat index in the rasters
    height: np.ndarray  # m above the terrain
    is_ground: np.ndarray
    is_low_noise: np.ndarray

    def count(self, chosen: np.ndarray | slice, weights: np.ndarray | None = None) -> np.ndarray:
        """A raster of how many of some points each pixel holds."""
        counts = np.bincount(self.pixel[chosen], weights, self.floor.size)
        return counts.reshape(self.floor.shape)


def find_ground(cloud: Cloud, lowest: Raster, raised: Raster) -> Inquiry[Ground]:
    """Filter points that lie at least GROUND_REACH inside the rasters.

    The result is right but for one pixel from the edge of the points' window.
    """
    surface = Surface.of(lowest)
    rows, columns = (size - 2 * GROUND_REACH for size in surface.z.shape)
    corner = lowest.column + GROUND_REACH, lowest.row + GROUND_REACH
    pixel, east, north, lowest_point = _locate(cloud.x, cloud.y, cloud.z, *corner, rows, columns)
    z = cloud.z.astype(np.float32)
    lowest_point = np.pad(lowest_point, GROUND_REACH, constant_values=-1)
    if len(z):
        lowest_point[z[lowest_point] != surface.z] = -1  # a pit, which the surface leaves out
    odds = yield from floor_odds(surface, raised.values, lowest_point)

    margin = GROUND_REACH - FIRST_REACH
    planes = _terrain(Surface(*(trimmed(band, FIRST_REACH) for band in surface)), odds, margin)
    found = Ground(
        Surface(*(trimmed(band, GROUND_REACH) for band in surface)),
        trimmed(raised.values, GROUND_REACH),
        trimmed(odds, margin),
        planes.z.reshape(rows, columns),
        pixel,
        z - (planes.z[pixel] + planes.rise_east[pixel] * east + planes.rise_north[pixel] * north),
        np.zeros(len(z), bool),
        np.zeros(len(z), bool),
    )
    floor, above_lowest = found.floor.take(pixel), z - found.surface.z.take(pixel)
    sure = (np.abs(found.height) < ON_TERRAIN) & (floor > SURE_FLOOR)
    # On the lip of a cliff no plane fits, but the pixel itself is known to be floor.
    near = (found.height < NEAR_TERRAIN) | ((above_lowest < NEAR_TERRAIN) & (floor > -SURE_FLOOR))
    in_pit = (found.height < -LOW_NOISE_DEPTH) & (above_lowest < 0)
    asked = np.flatnonzero(near & ~sure & ~in_pit)
    features = encoded(_closeness(cloud, found, planes, asked, east[asked], north[asked]))
    found.is_ground[:] = sure
    found.is_ground[asked] = (yield Question("ground", features, asked)) > 0
    found.is_low_noise[:] = (found.height < -LOW_NOISE_DEPTH) & ~found.is_ground
    return found


@numba.njit(cache=True)
def _locate(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, west: int, south: int, rows: int, columns: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each point's pixel and place in it, and each pixel's lowest point."""
    pixel = np.empty(len(x), np.int64)
    east, north = np.empty(len(x), np.float32), np.empty(len(x), np.float32)
    lowest = np.full(rows * columns, -1, np.int32)
    for i in range(len(x)):
        left, bottom = np.floor(x[i]), np.floor(y[i])
        pixel[i] = (int(bottom) - south) * columns + int(left) - west
        east[i], north[i] = x[i] - left, y[i] - bottom
        if lowest[pixel[i]] < 0 or z[i] < z[lowest[pixel[i]]]:
            lowest[pixel[i]] = i
    return pixel, east, north, lowest.reshape(rows, columns)


def _terrain(surface: Surface, odds: np.ndarray, margin: int) -> Planes:
    """A plane for each pixel that is `margin` inside, row by row."""
    fitter = PlaneFitter(surface, odds > 0)
    pixels = trimmed(np.arange(odds.size).reshape(odds.shape), margin).ravel()
    planes = fitter.around(pixels, TERRAIN_RADII[0])
    lacking = np.flatnonzero(planes.support < TERRAIN_SUPPORT)
    for radius in TERRAIN_RADII[1:]:
        wider = fitter.around(pixels[lacking], radius)
        for band, values in zip(planes, wider, strict=True):
            band[lacking] = values
        lacking = lacking[wider.support < TERRAIN_SUPPORT]
    # Far from any ground, a slope taken from a few points at one side would run away.
    unseen = lacking[planes.support[lacking] == 0]
    planes.z[lacking] = eroded(np.where(odds > 0, surface.z, np.nan), radius).take(pixels[lacking])
    planes.z[unseen] = eroded(surface.z, radius).take(pixels[unseen]) - UNSEEN_DEPTH
    planes.rise_east[lacking] = planes.rise_north[lacking] = 0
    return planes


def _closeness(
    cloud: Cloud,
    found: Ground,
    planes: Planes,
    points: np.ndarray,
    east: np.ndarray,
    north: np.ndarray,
) -> Iterator[np.ndarray]:
    """How near some points lie to the terrain, against how thick the ground is scanned there."""
    pixel, height = found.pixel[points], found.height[points]
    z, surface = cloud.z[points].astype(np.float32), found.surface
    here = Planes(*(band[pixel] for band in planes))
    above_lowest = z - surface.z.take(pixel)
    yield from (height, above_lowest, found.floor.take(pixel), here.slope, here.roughness)
    yield above_lowest - (
        here.rise_east * (east - surface.east.take(pixel))
        + here.rise_north * (north - surface.north.take(pixel))
    )
    yield z - dilated(np.where(found.floor > 0, surface.z, np.nan), 1).take(pixel)
    yield cloud.return_count[points] - cloud.return_number[points]

    layer = np.flatnonzero(np.abs(found.height) < 0.3)
    in_layer, centimetres = found.count(layer), np.rint(found.height[layer] * 100)
    mean = share(found.count(layer, centimetres), in_layer, 1).take(pixel) / 100
    yield from (mean, height - mean)
    knee_high = found.count(np.flatnonzero((found.height >= 0.3) & (found.height < 1.5)))
    everything = found.count(slice(None))
    for radius in (0, 1):
        yield share(knee_high, in_layer + knee_high, radius).take(pixel)
        yield share(in_layer, everything, radius).take(pixel)
