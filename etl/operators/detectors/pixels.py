"""Raster operations that the detectors share. Each has a finite reach, so none leaves a seam."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Cloud
from etl.operators.geometry.morphology import eroded
from etl.operators.geometry.raster import Raster


class PixelCentres(NamedTuple):
    """The x of a raster's columns and the y of its rows, shaped to broadcast together."""

    x: np.ndarray
    y: np.ndarray


def lowest(cloud: Cloud, bounds: Bounds, pixel: float) -> Raster:
    """The height of each pixel's lowest point; infinite where it has none."""
    heights, cloud = Raster.covering(bounds, pixel, np.inf, np.float32), cloud.within(bounds)
    np.minimum.at(heights.values, heights.index(cloud.x, cloud.y), cloud.z.astype(np.float32))
    return heights


def centres(raster: Raster) -> PixelCentres:
    """The coordinates of the centres of a raster's pixels."""
    rows, columns = np.ogrid[: raster.values.shape[0], : raster.values.shape[1]]
    x, y = raster.column + columns + 0.5, raster.row + rows + 0.5
    return PixelCentres(x * raster.pixel, y * raster.pixel)


def resampled(source: Raster, like: Raster) -> np.ndarray:
    """The values of a coarser raster under the pixels of another, which it covers."""
    return source.at(*centres(like))


def cropped(mask: Raster) -> Raster:
    """Crop a mask to the bounding box of its set pixels. It must have at least one."""
    ((rows, columns),) = ndimage.find_objects(mask.values.astype(np.int8))
    column, row = mask.column + columns.start, mask.row + rows.start
    return Raster(mask.values[rows, columns], column, row, mask.pixel)


def gaps_filled(heights: np.ndarray, pixels: int) -> np.ndarray:
    """Each infinite pixel takes the least height among the nearest that have one."""
    for _ in range(pixels):
        heights = np.where(np.isfinite(heights), heights, eroded(heights, 1))
    return heights


def squares(raster: Raster, side: int) -> np.ndarray:
    """A raster of whole squares of `side` pixels, as (row, column, pixel in the square)."""
    rows, columns = (length // side for length in raster.values.shape)
    tiles = raster.values.reshape(rows, side, columns, side)
    return tiles.swapaxes(1, 2).reshape(rows, columns, side * side)


def aligned(bounds: Bounds, side: float) -> Bounds:
    """The bounds, grown outward to the nearest multiples of `side`."""
    return Raster.covering(bounds, side, False, bool).bounds
