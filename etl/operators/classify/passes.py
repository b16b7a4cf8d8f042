"""Pass two, and both passes at once for a cloud that fits in memory."""

import numpy as np

from etl.operators.bounds import Bounds
from etl.operators.classify.ground import GROUND_REACH, find_ground
from etl.operators.classify.lowest import NO_LOWEST, PIXEL, Surface
from etl.operators.classify.model import Model
from etl.operators.classify.objects import OBJECT_REACH, classify_objects
from etl.operators.classify.sheets import is_raised, scan
from etl.operators.classify.trees import Inquiry
from etl.operators.cloud import Class, Cloud
from etl.operators.raster import Raster

# A tile may jut out of the cell by a pixel, and the ground filter counts points one further.
POINT_REACH = OBJECT_REACH + 2 * PIXEL  # m
RASTER_REACH = POINT_REACH + GROUND_REACH * PIXEL  # m


def classify(cloud: Cloud, lowest: Raster, raised: Raster, own: Bounds, model: Model) -> np.ndarray:
    """A class for each point; those inside `own` are right, whatever the size of the cell.

    The cloud covers `own` grown by POINT_REACH. The scanned `lowest` surface, and the mask of
    `raised` sheets, cover it grown by RASTER_REACH.
    """
    return model.answer(_inquire(cloud, lowest, raised, own))


def classify_whole(cloud: Cloud, model: Model) -> np.ndarray:
    """The classes that any grid of cells would give. Memory grows with the bounding box."""
    return model.answer(inquire_whole(cloud)) if len(cloud) else np.zeros(0, np.uint8)


def inquire_whole(cloud: Cloud) -> Inquiry[np.ndarray]:
    """Both passes over a cloud of at least one point, taken as a single cell."""
    west, south, east, north = np.floor(
        [cloud.x.min(), cloud.y.min(), cloud.x.max(), cloud.y.max()]
    )
    own = Bounds(west, south, east + PIXEL, north + PIXEL).grown(POINT_REACH)
    scanned = scan(cloud, own)
    labels = scanned.sheets.labels
    raised = labels.like(np.append(False, is_raised(scanned.tallies))[labels.values])
    return _inquire(cloud, scanned.lowest, raised, own.grown(-POINT_REACH))


def _inquire(cloud: Cloud, lowest: Raster, raised: Raster, own: Bounds) -> Inquiry[np.ndarray]:
    window, wide = own.grown(POINT_REACH), own.grown(RASTER_REACH)
    inside = window.holds(cloud.x, cloud.y)
    if not inside.all():
        cloud = cloud[inside]
    surface = Raster.covering(wide, PIXEL, NO_LOWEST, np.float32, len(Surface._fields))
    roofs = Raster.covering(wide, PIXEL, False, bool)
    surface.paste(lowest)
    roofs.paste(raised)

    ground = yield from find_ground(cloud, surface, roofs)
    found = np.where(ground.is_ground, np.uint8(Class.GROUND), np.uint8(Class.LOW_NOISE))
    standing = np.flatnonzero(~ground.is_ground & ~ground.is_low_noise)
    found[standing] = yield from classify_objects(cloud, standing, ground, window, own)
    classes = np.full(len(inside), Class.OTHER, np.uint8)
    classes[inside] = found
    return classes
