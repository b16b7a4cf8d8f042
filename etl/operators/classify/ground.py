"""The ground filter's second half: which points lie on the terrain."""

import numpy as np

from etl.operators.classify.floor import LIKELY, floor_odds
from etl.operators.classify.heights import LOW_NOISE_DEPTH, Heights
from etl.operators.classify.placed import PlacedPoints
from etl.operators.classify.planes import PixelPlanes
from etl.operators.classify.questions import Named, Question, Questions
from etl.operators.classify.trees import encoded
from etl.operators.geometry.cloud import Cloud
from etl.operators.geometry.morphology import dilated, only, share

ON_TERRAIN = 0.07  # m; this near a sure floor, a point is ground without asking
SURE_FLOOR = 3.0  # log odds
NEAR_TERRAIN = 1.0  # m; no higher point is ground


def find_ground(cloud: Cloud, placed: PlacedPoints) -> Questions[Heights]:
    """The result is right but for one pixel from the edge of the points' window."""
    odds = yield from floor_odds(placed)
    found = Heights.of(placed, odds)
    floor, above_lowest = (
        found.floor.take(placed.pixel),
        placed.z - found.surface.z.take(placed.pixel),
    )
    sure = (np.abs(found.height) < ON_TERRAIN) & (floor > SURE_FLOOR)
    # On the lip of a cliff no plane fits, but the pixel itself is known to be floor.
    near = (found.height < NEAR_TERRAIN) | ((above_lowest < NEAR_TERRAIN) & (floor > -SURE_FLOOR))
    in_pit = (found.height < -LOW_NOISE_DEPTH) & (above_lowest < 0)
    asked = np.flatnonzero(near & ~sure & ~in_pit)
    features = encoded(_closeness(cloud, placed, found, asked))
    found.is_ground[:] = sure
    found.is_ground[asked] = (yield Question("ground", features, asked)) > 0
    return found


def _closeness(cloud: Cloud, placed: PlacedPoints, found: Heights, points: np.ndarray) -> Named:
    """How near some points lie to the terrain, against how thick the ground is scanned there."""
    pixel, height = found.pixel[points], found.height[points]
    east, north, z, surface = (
        placed.east[points],
        placed.north[points],
        placed.z[points],
        found.surface,
    )
    here = PixelPlanes(*(band[pixel] for band in found.planes))
    above_lowest = z - surface.z.take(pixel)
    # Capped, or the trees would pick out the land that was given the doubt, and take it back.
    floor = np.minimum(found.floor.take(pixel), LIKELY)
    yield from {"height": height, "over_lowest": above_lowest, "floor_odds": floor}.items()
    yield from {"slope": here.slope, "roughness": here.roughness}.items()
    rise = here.rise_east * (east - surface.east.take(pixel))
    rise += here.rise_north * (north - surface.north.take(pixel))
    yield "over_lowest_on_slope", above_lowest - rise
    highest_floor = dilated(only(surface.z, found.floor > 0), 1)
    yield "over_highest_floor_1", z - highest_floor.take(pixel)
    yield "returns_to_come", cloud.return_count[points] - cloud.return_number[points]

    is_in_layer = np.abs(found.height) < 0.3
    centimetres = np.rint(np.fmin(np.fmax(found.height, -1), 1) * 100).astype(np.int8) * is_in_layer
    in_layer = found.count(is_in_layer)
    mean = share(found.count(centimetres), in_layer, 1).take(pixel) / 100
    yield from {"layer_height": mean, "over_layer": height - mean}.items()
    knee_high = found.count((found.height >= 0.3) & (found.height < 1.5))
    for radius in (0, 1):
        yield f"knee_high_{radius}", share(knee_high, in_layer + knee_high, radius).take(pixel)
        yield f"layer_share_{radius}", share(in_layer, found.everything, radius).take(pixel)
    # Where flights disagree, the ground is as thick everywhere as it is here.
    lengths = {name: raster.take(pixel) for name, raster in found.segments.metres.items()}
    yield from lengths.items()
    for name in ("thickness_around", "sensor_thickness"):
        yield f"over_{name}", height - lengths[name]
    yield "layer_range", above_lowest - rise - lengths["thickness_here"]
