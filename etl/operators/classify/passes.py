"""Pass two, and both passes at once for a cloud that fits in memory."""

import math
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from etl.operators.classify.lowest import PIXEL, LowestSurface
from etl.operators.classify.model import Method, Model
from etl.operators.classify.objects import OBJECT_REACH, Prediction
from etl.operators.classify.placed import SCANNED_REACH, PlacedPoints
from etl.operators.classify.questions import Questions
from etl.operators.classify.sheets import Scan, scan
from etl.operators.classify.verdicts import judge_sheets
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud
from etl.operators.geometry.raster import Raster

# A tile of voxels may jut out of the cell by a pixel, and the ground filter looks one further.
POINT_REACH = OBJECT_REACH + 2 * PIXEL  # m
RASTER_REACH = POINT_REACH + SCANNED_REACH * PIXEL  # m
LARGEST_BLOCK = 400  # m; the features of a larger cell would take hundreds of megabytes


class Scanned(NamedTuple):
    """What pass one leaves for pass two."""

    lowest: Raster  # with the bands of `LowestSurface`
    verdicts: Raster  # on the sheet that each pixel belongs to


def classify(cloud: Cloud, scanned: Scanned, own: Bounds, model: Model) -> Prediction:
    """A class for each point; those inside `own` are right, whatever the size of the cell.

    The cloud covers `own` grown by POINT_REACH, and the rasters cover it grown by RASTER_REACH.
    """
    classes, odds = np.full(len(cloud), Class.OTHER, np.uint8), _no_odds(cloud)
    for block in _blocks(own):
        wanted = block.holds(cloud.x, cloud.y)
        if wanted.any():
            held = _extent(cloud, wanted)  # at a survey's edge, it is far less than the block
            near = held.grown(POINT_REACH).holds(cloud.x, cloud.y)
            part = cloud if near.all() else cloud[np.flatnonzero(near)]
            found = model.answer(_ask(part, scanned, held, model.method))
            for whole, values in zip((classes, odds), found, strict=True):
                if part is cloud:
                    np.copyto(whole, values, where=wanted)
                else:
                    whole[wanted] = values[wanted[near]]
    return Prediction(classes, odds)


def classify_whole(cloud: Cloud, model: Model) -> np.ndarray:
    """The classes that any grid of cells would give. Memory grows with the bounding box."""
    return predict_whole(cloud, model).classes if len(cloud) else np.zeros(0, np.uint8)


def predict_whole(cloud: Cloud, model: Model) -> Prediction:
    """The same with their odds, for a cloud of at least one point."""
    scanned = model.answer(scan_whole(cloud, model.method))
    return classify(cloud, scanned, _extent(cloud), model)


def ask_whole(cloud: Cloud, method: Method) -> Questions[Prediction]:
    """Both passes over a cloud of at least one point, taken as a single block."""
    scanned = yield from scan_whole(cloud, method)
    return (yield from _ask(cloud, scanned, _extent(cloud), method))


def scan_whole(cloud: Cloud, method: Method) -> Questions[Scanned]:
    """Pass one over a cloud of at least one point."""
    found = yield from scan(cloud, _extent(cloud).grown(POINT_REACH), method.learns_scan)
    verdicts = yield from judge_sheets(found.tallies, method.learns_scan, _samples(cloud, found))
    labels = found.sheets.labels
    return Scanned(found.lowest, labels.like(np.insert(verdicts, 0, 0)[labels.values]))


def _extent(cloud: Cloud, chosen: np.ndarray | slice = np.s_[:]) -> Bounds:
    """The pixels around one or more of a cloud's points."""
    west, south, east, north = np.floor(Bounds.around(cloud.x[chosen], cloud.y[chosen])).tolist()
    return Bounds(west, south, east + PIXEL, north + PIXEL)


def _samples(cloud: Cloud, found: Scan) -> np.ndarray:
    """For each sheet, the middle one of its points; -1 where it only bridges a gap."""
    at = found.lowest.index(cloud.x, cloud.y)
    z = found.lowest.values[..., LowestSurface._fields.index("z")]
    points = np.flatnonzero(z[at] == cloud.z.astype(np.float32))
    labels = found.sheets.labels.values[at][points]
    counts = np.bincount(labels, minlength=found.sheets.count + 1)
    middles = np.where(counts, np.cumsum(counts) - (counts + 1) // 2, -1)
    return np.append(points[np.argsort(labels, kind="stable")], -1)[middles[1:]]


def _blocks(own: Bounds) -> Iterator[Bounds]:
    def spans(start: float, end: float) -> Iterator[tuple[float, float]]:
        count = math.ceil((end - start) / LARGEST_BLOCK)
        return pairwise(np.linspace(start, end, count + 1).round().tolist())

    for (south, north), (west, east) in product(
        spans(own.south, own.north), spans(own.west, own.east)
    ):
        yield Bounds(west, south, east, north)


def _ask(cloud: Cloud, scanned: Scanned, own: Bounds, method: Method) -> Questions[Prediction]:
    """The classes of a cloud that lies within POINT_REACH of `own`."""
    window = own.grown(POINT_REACH)
    placed = PlacedPoints.of(cloud, window, *scanned)
    ground = yield from method.ground(cloud, placed)
    standing = np.flatnonzero(~ground.is_ground & ~ground.sunken(placed.z))
    del placed  # training holds hundreds of scenes at this point
    classes = np.where(ground.is_ground, np.uint8(Class.GROUND), np.uint8(Class.LOW_NOISE))
    odds = _no_odds(cloud)
    classes[standing], odds[standing] = yield from method.objects(
        cloud, standing, ground, window, own
    )
    return Prediction(classes, odds)


def _no_odds(cloud: Cloud) -> np.ndarray:
    return np.full(len(cloud), np.nan, np.float32)
