"""The ground filter's first half: which pixels of the lowest surface are the bare earth.

The evidence is that of the classic filters: openings of growing size, the walls met along eight
rays, and the distance to a plane through the neighbours. Trees weigh it, in two rounds.
"""

import numpy as np

from etl.operators.classify.lowest import LowestSurface
from etl.operators.classify.placed import (
    FIRST_REACH,
    PlacedPoints,
)
from etl.operators.classify.planes import PlaneFitter
from etl.operators.classify.questions import Features, Named, Question, Questions, of_samples
from etl.operators.classify.surroundings import descents, ranked
from etl.operators.classify.trees import encoded, probability
from etl.operators.classify.verdicts import SURE_ROOF
from etl.operators.geometry.morphology import (
    AXES,
    SQUARE,
    dilated,
    eroded,
    flat_step,
    only,
    share,
    summed,
    trimmed,
)

WALL = 1.2  # m from one pixel to the next
WIDE = 4  # pixels from the middle to the side of a square that a sheet nearly fills
LAND_DOUBT = -1.0  # log odds down to which a wide sheet that is not raised is ground
LIKELY = 1.0  # log odds
SURE = 4.5  # log odds that the second round would not overturn


def floor_odds(placed: PlacedPoints) -> Questions[np.ndarray]:
    """The log odds that each pixel's lowest point is ground; NaN where it has none.

    The result is smaller than the input by FIRST_REACH on each side, and right but for
    SECOND_REACH from its edge.
    """
    surface, raised = placed.surface, placed.raised
    inner = surface.trimmed(FIRST_REACH)
    measured = inner.measured
    pixels = np.flatnonzero(measured)
    points = trimmed(placed.lowest_point, FIRST_REACH).take(pixels)
    rasters = encoded(_relief(surface.z))
    rasters.update(_by_rank("descent", descents(surface.z, WALL, FIRST_REACH)))
    rasters |= encoded(_sheets(surface, raised))
    features = of_samples(rasters, np.flatnonzero(np.pad(measured, FIRST_REACH)))
    features |= encoded(_texture(inner, pixels)) | _context(placed, inner, pixels)
    odds = np.full_like(inner.z, np.nan)
    first = yield Question("floor", features, points)
    # The middle of a wide roof looks like a plain from nearby. Only its sheet knows better.
    first[_wide(placed.verdicts >= SURE_ROOF).take(pixels)] = -SURE
    # And land above a pit or a wall looks like a roof, unless its sheet is given the doubt.
    on_land = _wide((surface.smooth == 1) & ~raised).take(pixels) & (first > LAND_DOUBT)
    first[on_land] = np.maximum(first[on_land], LIKELY)
    odds.reshape(-1)[pixels] = first

    asked = np.flatnonzero((np.abs(first) < SURE) & ~on_land)
    features = of_samples(features, asked) | encoded(_agreement(inner, odds, pixels[asked]))
    odds.reshape(-1)[pixels[asked]] = yield Question("floor_again", features, points[asked])
    return odds


def _wide(sheets: np.ndarray) -> np.ndarray:
    """The wide parts of some sheets, less FIRST_REACH on each side."""
    middles = summed(sheets, WIDE) > 0.75 * (2 * WIDE + 1) ** 2
    return trimmed(sheets & dilated(middles, WIDE), FIRST_REACH)


def _relief(z: np.ndarray) -> Named:
    """Rasters of how each pixel stands out from the land around it."""
    void = z * 0  # NaN where there is no data: no window may be centred there
    low, reached = z, 0
    for radius in (1, 2, 4, 8, 16):
        low, reached = eroded(low, radius - reached), radius
        yield f"over_eroded_{radius}", z - low
        yield f"over_opened_{radius}", z - dilated(low + void, radius)
    yield "over_eroded_32", z - eroded(low, 16)
    yield "under_dilated_2", dilated(z, 2) - z
    yield "under_closed_3", eroded(dilated(z, 3) + void, 3) - z
    for radius in (3, 15):
        ridges = [z - dilated(eroded(z, radius, (a,)), radius, (a,)) for a in AXES]
        yield from _by_rank(f"ridge_{radius}", ranked(ridges))


def _sheets(surface: LowestSurface, raised: np.ndarray) -> Named:
    """Rasters of the land and the roofs around each pixel."""
    z, smooth, seen = surface.z, surface.smooth == 1, np.isfinite(surface.z)
    yield "sheet_kind", raised.astype(np.int8) * 2 - smooth
    for radius in (2, 8):
        yield f"raised_share_{radius}", share(raised, smooth, radius)
        yield f"sheet_share_{radius}", share(smooth, seen, radius)
    yield "void_share_8", 1 - summed(seen, 8) / 17**2
    land, roofs = (only(z, kind) for kind in (smooth & ~raised, raised))
    for radius in (2, 8):
        yield f"over_highest_land_{radius}", z - dilated(land, radius)
    yield "over_lowest_land_24", z - eroded(land, 24)
    yield "over_lowest_roof_12", z - eroded(roofs, 12)
    yield "over_highest_roof_31", z - dilated(roofs, 31)


def _by_rank(name: str, rasters: list[np.ndarray]) -> Named:
    return ((f"{name}_rank_{rank}", raster) for rank, raster in enumerate(rasters))


def _context(placed: PlacedPoints, inner: LowestSurface, pixels: np.ndarray) -> Features:
    """The sheet and the segments that each pixel is on, and the land far around it."""
    rasters = encoded([("verdict", trimmed(placed.verdicts, FIRST_REACH))]) | placed.segments.codes
    rows, columns = np.divmod(pixels, inner.z.shape[1])
    west, south = (edge + FIRST_REACH for edge in placed.corner)
    far = placed.surroundings.features(west + columns, south + rows, inner.z.take(pixels))
    return of_samples(rasters, pixels) | far


def _texture(surface: LowestSurface, pixels: np.ndarray) -> Named:
    """How well each pixel fits a plane through all its neighbours."""
    z, east, north = (band.take(pixels) for band in surface[:3])
    fitter = PlaneFitter(surface)
    planes = fitter.around(pixels, 2, with_centre=False)
    yield "over_plane", z - planes.at(east, north)
    yield "plane_roughness", planes.roughness
    yield "plane_slope", planes.slope
    yield "plane_support", planes.support


def _agreement(surface: LowestSurface, odds: np.ndarray, pixels: np.ndarray) -> Named:
    """How each pixel fits the ground that the first round found around it."""
    z, east, north = (band.take(pixels) for band in surface[:3])
    belief = probability(odds)
    yield "floor_odds", odds.take(pixels)
    fitter = PlaneFitter(surface, belief * belief)
    for radius in (1, 2, 4):
        planes = fitter.around(pixels, radius, with_centre=False)
        offset = z - planes.at(east, north)
        yield f"over_floor_{radius}", offset
        yield f"deviations_over_floor_{radius}", offset / (planes.roughness + 0.03)
        yield f"floor_slope_{radius}", planes.slope
        yield f"floor_support_{radius}", planes.support
    ground = only(surface.z, odds > 1)
    for radius in (1, 3):
        yield f"over_highest_floor_{radius}", z - dilated(ground, radius).take(pixels)
        yield f"over_lowest_floor_{radius}", z - eroded(ground, radius).take(pixels)
    yield "odds_along_surface", _along_surface(surface, odds).take(pixels)


def _along_surface(surface: LowestSurface, odds: np.ndarray) -> np.ndarray:
    """The mean log odds of the pixels that a short walk reaches without crossing a wall."""
    joins = [(flat_step(a, odds.shape[1]), surface.joins(a).astype(np.float32)) for a in SQUARE]
    total, weight = np.nan_to_num(odds), np.isfinite(odds).astype(np.float32)
    for sums in (total.reshape(-1), weight.reshape(-1)):
        for step, joined in joins * 4:
            links = joined.reshape(-1)[:-step]
            onward, back = sums[step:] * links, sums[:-step] * links
            sums[:-step] += onward
            sums[step:] += back
    return total / np.maximum(weight, 1)
