"""Zhou and Neumann's classifier: five covariance features, an SVM, and a vote of the neighbours.

It tells vegetation from the rest. Their union-find then parts the rest into ground and buildings;
here that is done by the sheets. No step asks the default classifier's trees.
"""

import numba
import numpy as np

from etl.operators.classify.heights import Heights
from etl.operators.classify.neighbours import REACH, Candidates, gather, vectorised
from etl.operators.classify.objects import LONELY, Prediction, point_classes
from etl.operators.classify.placed import (
    FIRST_REACH,
    PlacedPoints,
)
from etl.operators.classify.questions import (
    Features,
    Question,
    Questions,
)
from etl.operators.classify.shapes import describe
from etl.operators.classify.voxels import Voxels
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud
from etl.operators.geometry.morphology import dilated, eroded, trimmed

# The balls for the normals and for the vote, in radii of the positions' ball, up to REACH.
NORMAL_RADII, VOTE_RADII = 2.0, 3.0
MAJORITY = 0.75  # share of the vote that makes vegetation; half would take eaves and chimneys too
LOWEST_BUILDING = 1.5  # m above the terrain; a car is as smooth as a roof
ON_GROUND = 0.2  # m from the terrain
BUMP, BUMP_SLOPE = 0.2, 0.15  # m, and m for each pixel of radius, that the land may stand out


def split_ground(cloud: Cloud, placed: PlacedPoints) -> Questions[Heights]:
    """The ground is the lowest surface, less its raised sheets and what juts out of it."""
    yield from ()
    z, smooth = placed.surface.z, placed.surface.smooth == 1
    beside_roof = dilated(placed.raised, 3) & ~smooth
    land = ~placed.raised & ~beside_roof
    for radius in (1, 2, 4, 8, FIRST_REACH // 2):
        land &= z - dilated(eroded(z, radius) + z * 0, radius) < BUMP + BUMP_SLOPE * radius
    found = Heights.of(placed, trimmed(np.where(land, np.float32(1), np.float32(-1)), FIRST_REACH))
    found.is_ground[:] = np.abs(found.height) < ON_GROUND
    return found


def classify_by_vote(
    cloud: Cloud, points: np.ndarray, ground: Heights, window: Bounds, own: Bounds
) -> Questions[Prediction]:
    """The classes of the points that are not ground. Those inside `own` are right."""
    voxels = Voxels.of(cloud, points, window)
    unused = np.zeros(len(voxels), np.float32)
    ball, _, support = describe(voxels, np.arange(len(voxels)), unused, unused)

    asked = np.flatnonzero(voxels.near(own.grown(REACH)))
    features = _features(voxels, ball, asked)
    says_plant = np.zeros((1, len(voxels)), np.float32)
    says_plant[0, asked] = (yield Question("vegetation", features, voxels.point[asked])) > 0

    voters = np.flatnonzero(voxels.near(own))
    is_plant = _means(voxels, voters, VOTE_RADII * ball["radius"], says_plant)[0] > MAJORITY
    is_high = ground.height[voxels.point] > LOWEST_BUILDING
    classes = np.where(is_high, Class.BUILDING, Class.OTHER).astype(np.uint8)
    classes[voters[is_plant]] = Class.HIGH_VEGETATION
    lonely = support["count"] <= LONELY
    classes[lonely] = Class.OTHER  # so few points always lie in a plane
    classes = point_classes(classes, lonely, points, ground, voxels)
    return Prediction(classes, np.full(len(classes), np.nan, np.float32))


def _features(voxels: Voxels, ball: Features, chosen: np.ndarray) -> Features:
    """F1 to F5: regularity, horizontality, flatness, and two measures of how the normals spread."""
    middle = ball["width"] ** 2  # the eigenvalues, as shares of the greatest
    least = ball["flatness"] ** 2 * middle
    normals = np.array([ball["nx"], ball["ny"], ball["nz"]])
    products = (normals[:, None] * normals).reshape(9, -1)
    covariances = _means(voxels, chosen, NORMAL_RADII * ball["radius"], products)
    spread = np.linalg.eigvalsh(covariances.T.reshape(-1, 3, 3)).T
    return {
        "regularity": ball["aside"][chosen],
        "horizontality": 1 - ball["nz"][chosen],
        "flatness": (least / (least + middle + 1))[chosen],
        "normals_middle": spread[1],
        "normals_least": spread[0],
    }


def _means(voxels: Voxels, chosen: np.ndarray, radii: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row of values, its mean over a ball around each chosen voxel."""
    means = np.empty((len(values), len(chosen)), np.float32)
    _ball_means(Candidates.of(voxels, values), chosen, np.minimum(radii, REACH), means)
    return means


@numba.njit(cache=True)
def _ball_means(
    candidates: Candidates, chosen: np.ndarray, radii: np.ndarray, means: np.ndarray
) -> None:
    channels, tiles, near = candidates.channels, candidates.tiles, candidates.near
    inside = np.empty(near.shape[1], np.float32)
    tile, count = -1, 0
    for i, voxel in enumerate(chosen):
        if tiles[voxel] != tile:
            tile = tiles[voxel]
            count = gather(candidates, tile)[1]
        x, y, z = channels[0, voxel], channels[1, voxel], channels[2, voxel]
        for j in range(count):
            distance = (near[0, j] - x) ** 2 + (near[1, j] - y) ** 2 + (near[2, j] - z) ** 2
            inside[j] = distance < radii[voxel] ** 2
        held = _dot(inside, inside, count)
        for k in range(len(means)):
            means[k, i] = _dot(inside, near[3 + k], count) / held


@vectorised
def _dot(a: np.ndarray, b: np.ndarray, count: int) -> np.float32:
    total = np.float32(0)
    for j in range(count):
        total += a[j] * b[j]
    return total
