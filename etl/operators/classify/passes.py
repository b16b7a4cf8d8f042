"""Pass two, and both passes at once for a cloud that fits in memory."""

import math
from collections.abc import Iterator
from itertools import pairwise, product

import numpy as np

from etl.operators.classify.heights import GROUND_REACH, PlacedPoints
from etl.operators.classify.lowest import NO_LOWEST, PIXEL, LowestSurface
from etl.operators.classify.model import Method, Model
from etl.operators.classify.objects import OBJECT_REACH
from etl.operators.classify.questions import Questions
from etl.operators.classify.sheets import is_raised, scan
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud
from etl.operators.geometry.raster import Raster

# A tile may jut out of the cell by a pixel, and the ground filter counts points one further.
POINT_REACH = OBJECT_REACH + 2 * PIXEL  # m
RASTER_REACH = POINT_REACH + GROUND_REACH * PIXEL  # m
LARGEST_BLOCK = 400  # m; the features of a larger cell would take hundreds of megabytes


def classify(cloud: Cloud, lowest: Raster, raised: Raster, own: Bounds, model: Model) -> np.ndarray:
    """A class for each point; those inside `own` are right, whatever the size of the cell.

    The cloud covers `own` grown by POINT_REACH. The scanned `lowest` surface, and the mask of
    `raised` sheets, cover it grown by RASTER_REACH.
    """
    classes = np.full(len(cloud), Class.OTHER, np.uint8)
    for block in _blocks(own):
        wanted = block.holds(cloud.x, cloud.y)
        if wanted.any():
            near = block.grown(POINT_REACH).holds(cloud.x, cloud.y)
            part = cloud if near.all() else cloud[np.flatnonzero(near)]
            found = model.answer(_ask(part, lowest, raised, block, model.method))
            classes[wanted] = found[wanted[near]]
    return classes


def classify_whole(cloud: Cloud, model: Model) -> np.ndarray:
    """The classes that any grid of cells would give. Memory grows with the bounding box."""
    return classify(cloud, *scan_whole(cloud), model) if len(cloud) else np.zeros(0, np.uint8)


def ask_whole(cloud: Cloud, method: Method) -> Questions[np.ndarray]:
    """Both passes over a cloud of at least one point, taken as a single block."""
    return _ask(cloud, *scan_whole(cloud), method)


def scan_whole(cloud: Cloud) -> tuple[Raster, Raster, Bounds]:
    """The lowest surface, the raised sheets and the bounds of a cloud of at least one point."""
    west, south, east, north = np.floor(
        [cloud.x.min(), cloud.y.min(), cloud.x.max(), cloud.y.max()]
    )
    own = Bounds(west, south, east + PIXEL, north + PIXEL)
    scanned = scan(cloud, own.grown(POINT_REACH))
    labels = scanned.sheets.labels
    raised = labels.like(np.append(False, is_raised(scanned.tallies))[labels.values])
    return scanned.lowest, raised, own


def _blocks(own: Bounds) -> Iterator[Bounds]:
    def spans(start: float, end: float) -> Iterator[tuple[float, float]]:
        count = math.ceil((end - start) / LARGEST_BLOCK)
        return pairwise(np.linspace(start, end, count + 1).round().tolist())

    for (south, north), (west, east) in product(
        spans(own.south, own.north), spans(own.west, own.east)
    ):
        yield Bounds(west, south, east, north)


def _ask(
    cloud: Cloud, lowest: Raster, raised: Raster, own: Bounds, method: Method
) -> Questions[np.ndarray]:
    """The classes of a cloud that lies within POINT_REACH of `own`."""
    placed = _placed(cloud, lowest, raised, own.grown(RASTER_REACH))
    ground = yield from method.ground(cloud, placed)
    standing = np.flatnonzero(~ground.is_ground & ~ground.sunken(placed.z))
    classes = np.where(ground.is_ground, np.uint8(Class.GROUND), np.uint8(Class.LOW_NOISE))
    window = own.grown(POINT_REACH)
    classes[standing] = yield from method.objects(cloud, standing, ground, window, own)
    return classes


def _placed(cloud: Cloud, lowest: Raster, raised: Raster, bounds: Bounds) -> PlacedPoints:
    surface = Raster.covering(bounds, PIXEL, NO_LOWEST, np.float32, len(LowestSurface._fields))
    roofs = Raster.covering(bounds, PIXEL, False, bool)
    surface.paste(lowest)
    roofs.paste(raised)
    return PlacedPoints.of(cloud, surface, roofs)
