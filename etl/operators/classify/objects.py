"""What stands on the ground: buildings, plants, noise and the rest, decided voxel by voxel."""

from typing import NamedTuple

import numpy as np

from etl.operators.classify.heights import Heights
from etl.operators.classify.lowest import highest_surface
from etl.operators.classify.neighbours import REACH, RING
from etl.operators.classify.planes import PlaneFitter
from etl.operators.classify.questions import (
    Features,
    Named,
    Question,
    Questions,
    of_samples,
    prefixed,
)
from etl.operators.classify.segments import TOLERANCES
from etl.operators.classify.shapes import describe
from etl.operators.classify.trees import encoded, probability
from etl.operators.classify.verdicts import DECK
from etl.operators.classify.votes import poll
from etl.operators.classify.voxels import Voxels
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import PLANTS, Class, Cloud
from etl.operators.geometry.morphology import dilated, eroded, only, share, summed

REFINEMENTS = "building_again", "building_last"
OBJECT_REACH = REACH * (1 + len(REFINEMENTS))  # m beyond the tiles that overlap the cell
PLANT_HEIGHTS = 0.5, 1.5  # m; where medium and high vegetation begin
SURE = 4.0  # log odds that stand, unless the neighbours disagree
ROOF_FLATNESS = 0.12  # a ball's thickness over its width; at twice this it is no roof at all
ROOF_NZ = 0.4  # the upward part of the normal; a steeper plane is a wall
LONELY = 3  # voxels within REACH, itself included
CLOUD_BASE = 100.0  # m over the land; no tree or crane is as high
HIGH_NOISE_GAP = 12.0  # m above everything else nearby: more than a lamp post or a bare treetop


class Prediction(NamedTuple):
    """A value for each point."""

    classes: np.ndarray
    odds: np.ndarray  # the log odds of a building; NaN from a method that has none


def classify_objects(
    cloud: Cloud, points: np.ndarray, ground: Heights, window: Bounds, own: Bounds
) -> Questions[Prediction]:
    """The classes of the points that are not ground. Those inside `own` are right."""
    voxels = Voxels.of(cloud, points, window)
    described = np.flatnonzero(voxels.near(own.grown(OBJECT_REACH - REACH)))
    features, planes, lonely = _first_sight(cloud, points, ground, voxels, described)
    odds = np.zeros(len(voxels), np.float32)
    odds[described] = yield Question("building", features, voxels.point[described])

    for done, step in enumerate(REFINEMENTS, 1):
        wanted = voxels.near(own.grown(REACH * (len(REFINEMENTS) - done)))
        columns = np.flatnonzero((wanted & _in_doubt(voxels, odds))[described])
        asked = described[columns]
        votes = poll(voxels, asked, probability(odds), planes)
        heard = of_samples(features, columns) | encoded([("building_odds", odds[asked]), *votes])
        odds[asked] = yield Question(step, heard, voxels.point[asked])

    odds[dilated(ground.verdicts == DECK, 2).take(ground.pixel[voxels.point])] = -SURE
    classes = np.where(odds > 0, Class.BUILDING, Class.OTHER).astype(np.uint8)
    columns = np.flatnonzero((voxels.near(own) & (odds <= 0))[described])
    asked = described[columns]
    plants = asked[
        (yield Question("plant", of_samples(features, columns), voxels.point[asked])) > 0
    ]
    classes[plants] = Class.HIGH_VEGETATION
    classes[asked[_in_clouds(cloud, ground, voxels.point[asked])]] = Class.HIGH_NOISE
    return Prediction(point_classes(classes, lonely, points, ground, voxels), odds[voxels.of_point])


def point_classes(
    classes: np.ndarray, lonely: np.ndarray, points: np.ndarray, ground: Heights, voxels: Voxels
) -> np.ndarray:
    """The voxels' classes for their points, with strays as noise and plants graded by height."""
    classes[_aloft(ground, voxels, lonely)] = Class.HIGH_NOISE
    classes = classes[voxels.of_point]
    plants = np.flatnonzero(classes == Class.HIGH_VEGETATION)
    classes[plants] = np.take(PLANTS, np.digitize(ground.height[points[plants]], PLANT_HEIGHTS))
    return classes


def _first_sight(
    cloud: Cloud, points: np.ndarray, ground: Heights, voxels: Voxels, chosen: np.ndarray
) -> tuple[Features, np.ndarray, np.ndarray]:
    """The features of chosen voxels; and for all voxels, their planes and which are lonely."""
    number, count = cloud.return_number[points], cloud.return_count[points]
    # Some sensors give every pulse a first and a last return, so ask for something underneath.
    has_room = cloud.z[points] - eroded(ground.surface.z, 1).take(ground.pixel[points]) > 0.5
    pierced = voxels.mean((number < count) & has_room)
    # A solid surface stops every pulse, so its voxels hold their full share of the points.
    everything = ground.everything
    density = share(everything, everything > 0, 1).take(ground.pixel[voxels.point])
    fullness = (voxels.size / density).astype(np.float32)
    small, large, support = describe(voxels, chosen, pierced, fullness)
    planes, lonely = np.zeros((7, len(voxels)), np.float32), np.zeros(len(voxels), bool)
    planes[:4, chosen] = [small[name] for name in ("radius", "nx", "ny", "nz")]
    thin = np.clip(2 - small["flatness"] / ROOF_FLATNESS, 0, 1)
    planes[4, chosen] = thin * (small["nz"] > ROOF_NZ)
    lonely[chosen] = support["count"] <= LONELY
    planes[5] = scatter = voxels.scatter(cloud, points, planes[1:4])
    planes[6, chosen] = large["thickness"]
    noise = ground.segments.metres["sensor_roughness"].take(ground.pixel[voxels.point[chosen]])
    # The parts of a normal across the map would teach compass directions.
    across = small.pop("nx") * large.pop("nx") + small.pop("ny") * large.pop("ny")
    shape = [
        *prefixed("small", small),
        *prefixed("large", large),
        *prefixed("near", support),
        ("plane_area", support["count"] * support["on_large"] * large["radius"] ** 2 / 20),
        ("bend", 1 - np.abs(across + small["nz"] * large["nz"])),
        ("pierced", pierced[chosen]),
        ("fullness", fullness[chosen]),
        ("later_returns", voxels.mean(number > 1)[chosen]),
        ("scatter", scatter[chosen]),
        ("thickness_over_sensor", large["thickness"] / (noise + 0.005)),
    ]
    where = cloud, ground, voxels.point[chosen], voxels.place[2, chosen]
    features = encoded(shape) | _setting(*where) | _context(*where) | _top(*where)
    return features, planes, lonely


def _setting(cloud: Cloud, ground: Heights, points: np.ndarray, z: np.ndarray) -> Features:
    """How high some voxels stand, and what lies under them."""
    pixel, lowest = ground.pixel[points], ground.surface.z
    heights = {
        "height": ground.height[points],
        "over_lowest": z - lowest.take(pixel),
        "over_eroded_1": z - eroded(lowest, 1).take(pixel),
        "over_dilated_1": z - dilated(lowest, 1).take(pixel),
    }
    return encoded(heights.items()) | encoded(_underneath(cloud, ground), pixel)


def _underneath(cloud: Cloud, ground: Heights) -> Named:
    """Rasters of whether the laser got through to the ground around each pixel."""
    surface = ground.surface
    yield "floor_odds", ground.floor
    smooth, clearance = surface.smooth == 1, surface.z - ground.terrain
    yield "sheet_kind", (ground.verdicts > 0).astype(np.int8) * 2 - smooth
    yield "clearance", clearance
    yield "least_clearance_1", eroded(clearance, 1)
    on_ground, everything = ground.count(ground.is_ground), ground.everything
    for radius in (0, 1, 3):
        yield f"ground_share_{radius}", share(on_ground, everything, radius)
    seen, solid = np.isfinite(surface.z), clearance > 1.8
    for radius in (2, 4):
        yield f"solid_share_{radius}", share(solid, seen, radius)
        yield f"solid_sheet_share_{radius}", share(solid & smooth, seen, radius)
    # Under a roof nearly every point is as low as its pixel's lowest; in a crown few are.
    on_lowest = ground.count(cloud.z - surface.z.take(ground.pixel) < 0.8) * solid
    off_ground = everything - on_ground
    for radius in (1, 3):
        yield f"on_lowest_share_{radius}", share(on_lowest, off_ground, radius)


def _context(cloud: Cloud, ground: Heights, points: np.ndarray, z: np.ndarray) -> Features:
    """The sheet and the segments that lie under some voxels."""
    pixel = ground.pixel[points]
    sheets = {"verdict": ground.verdicts, "highest_verdict_2": dilated(ground.verdicts, 2)}
    far_land = ground.surroundings.lowest_land(cloud.x[points], cloud.y[points])
    features = encoded(sheets.items(), pixel) | encoded([("over_far_land", z - far_land)])
    return features | of_samples(ground.segments.codes, pixel)


def _top(cloud: Cloud, ground: Heights, points: np.ndarray, z: np.ndarray) -> Features:
    """How planar the highest surface is around some voxels. Of a glass roof, only that is."""
    pixel = ground.pixel[points]
    top = highest_surface(cloud, ground.pixel, ground.floor.shape)
    is_high, has_voxel = top.z - ground.terrain > 1.8, np.zeros(top.z.shape, bool)
    has_voxel.reshape(-1)[pixel] = True
    roughness = PlaneFitter(top).tightest(is_high | dilated(has_voxel, 1)).deviation
    rasters = {"top_roughness": eroded(roughness, 1)}
    for name, tolerance in TOLERANCES.items():
        rasters[f"top_{name}_share_2"] = share(is_high & (roughness < tolerance), is_high, 2)
    return encoded([("under_top", top.z.take(pixel) - z)]) | encoded(rasters.items(), pixel)


def _in_clouds(cloud: Cloud, ground: Heights, points: np.ndarray) -> np.ndarray:
    """Which of some points, that are no building, hang far over the land and any roof nearby."""
    z, pixel = cloud.z[points], ground.pixel[points]
    known = summed((ground.floor > 0) | (ground.verdicts > 0), 1) == 9
    under = dilated(only(ground.surface.z, known), int(OBJECT_REACH) - 1).take(pixel)
    # A thick cloud hides all that is under it.
    hidden = np.flatnonzero(np.isnan(under))
    under[hidden] = ground.surroundings.lowest_land(
        cloud.x[points[hidden]], cloud.y[points[hidden]]
    )
    return z - under > CLOUD_BASE


def _in_doubt(voxels: Voxels, odds: np.ndarray) -> np.ndarray:
    """Voxels that are unsure, or near one that leans the other way."""
    doubt = np.abs(odds) < SURE
    for side in (odds > 0, odds <= 0):
        held = np.bincount(voxels.tile[side], minlength=voxels.tiles.values.size)
        around = summed(held.reshape(voxels.tiles.values.shape), RING - 1).take(voxels.tile)
        doubt |= ~side & (around > 0)
    return doubt


def _aloft(ground: Heights, voxels: Voxels, lonely: np.ndarray) -> np.ndarray:
    """Lonely voxels far above the terrain, and above all that is not lonely around them."""
    pixel, z = ground.pixel[voxels.point], voxels.place[2]
    highest = np.full_like(ground.terrain, -np.inf)
    np.maximum.at(highest.reshape(-1), pixel[~lonely], z[~lonely])
    top = np.fmax(ground.terrain, only(highest, highest > -np.inf))
    return lonely & (z > dilated(top, int(REACH)).take(pixel) + HIGH_NOISE_GAP)
