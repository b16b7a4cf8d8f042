"""A detector's steps over a cloud that fits in memory, taken as a single cell."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from etl.operators.detectors.base import Detector, Found, Rasters, RasterSpec
from etl.operators.footprints.directions import DIRECTION_MARGIN, tangent_histograms
from etl.operators.footprints.outline import OUTLINE_REACH
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Cloud
from etl.operators.geometry.raster import Raster


def detect_whole(cloud: Cloud, detector: Detector) -> list[Found]:
    """The buildings that any grid of cells would give. Memory grows with the bounding box."""
    if not len(cloud):
        return []
    rasters = reduce_whole(cloud, detector)
    cloud, mask = detector.labelled(cloud, rasters), rasters["mask"]
    labels, _ = ndimage.label(mask.values)
    found = []
    for label, (rows, columns) in enumerate(ndimage.find_objects(labels), 1):
        corner = mask.column + columns.start, mask.row + rows.start
        block = Raster(labels[rows, columns] == label, *corner, mask.pixel)
        found += detector.outlines(block, cloud.within(block.bounds.grown(OUTLINE_REACH)), rasters)
    return found


def reduce_whole(cloud: Cloud, detector: Detector) -> Rasters:
    """The mask, the kept layers and the directions, round a cloud of at least one point."""
    corners = np.floor([cloud.x.min(), cloud.y.min(), cloud.x.max(), cloud.y.max()])
    own = Bounds(*corners.tolist()).grown(OUTLINE_REACH)
    bounds = own.grown(DIRECTION_MARGIN)
    mapped = mosaics(detector.mapped, [detector.map(cloud, own)], bounds)
    rasters = detector.reduce(cloud, mapped, bounds)
    return {**rasters, "directions": tangent_histograms(rasters["mask"], own)}


def mosaics(layers: Mapping[str, RasterSpec], cells: list[Rasters], bounds: Bounds) -> Rasters:
    """Each layer within its reach of some bounds, from what the cells hold of it."""
    rasters = {name: layer.blank(bounds) for name, layer in layers.items()}
    for name, layer in layers.items():
        for cell in cells:
            rasters[name].paste(cell[name], layer.combine)
    return rasters
