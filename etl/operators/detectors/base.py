"""What a detector is: the steps that the pipeline calls, and what passes between them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import shapely

from etl.operators.footprints.mask import MASK_PIXEL
from etl.operators.footprints.outline import outline
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud
from etl.operators.geometry.raster import Raster

MAP_REACH = 2.0  # metres of points round a cell that a map step may read
GROUND_THICKNESS = 1.0  # metres over or under a detector's floor, within which a point is ground

Rasters = Mapping[str, Raster]


class RasterSpec(NamedTuple):
    """The form of a raster that one step stores for each cell, for the next step to read."""

    pixel: float  # metres
    fill: float  # the value where there is no cell
    dtype: type[np.generic]
    reach: float = 0  # metres round its bounds that the next step reads
    combine: np.ufunc | None = None  # merges the values of a pixel that several cells share

    def blank(self, bounds: Bounds) -> Raster:
        """A raster of the fill value, over some bounds and the reach around them."""
        return Raster.covering(bounds.grown(self.reach), self.pixel, self.fill, self.dtype)


# The heights between which a detector that reads no classes takes points for a building's.
ENVELOPE = dict.fromkeys(("floor", "top"), RasterSpec(MASK_PIXEL, np.nan, np.float32))


class Found(NamedTuple):
    """One building that a detector found."""

    footprint: shapely.Polygon
    members: Cloud | None = None  # all its own points, from a method that extracts them


def whole_outline(mask: Raster, cloud: Cloud, rasters: Rasters, vet: bool = True) -> list[Found]:
    """One building for a block, with its walls snapped to the principal directions."""
    polygon = outline(mask, cloud, rasters["directions"], vet)
    return [Found(polygon)] if polygon else []


@dataclass(frozen=True)
class Detector:
    """Cell by cell, `map` and then `reduce` give a mask. Each whole block of it gets `outlines`.

    `reduce` is given the points within MASK_REACH of some bounds and the `mapped` layers round
    them. It returns "mask" and the `kept` layers over those bounds. `outlines` is given a block's
    pixels, the `labelled` points round it, and the `kept` layers with "directions". One that reads
    classes also takes `vet`: whether to doubt them where an object is as rough as a crown.
    """

    reduce: Callable[[Cloud, Rasters, Bounds], Rasters]
    outlines: Callable[..., list[Found]] = whole_outline
    map: Callable[[Cloud, Bounds], Rasters] = lambda cloud, own: {}
    mapped: Mapping[str, RasterSpec] = field(default_factory=dict)
    kept: Mapping[str, RasterSpec] = field(default_factory=dict)

    @property
    def reads_classes(self) -> bool:
        return "floor" not in self.kept

    def labelled(self, cloud: Cloud, rasters: Rasters) -> Cloud:
        """The points with the detector's own classes, if it has an envelope over them."""
        if self.reads_classes:
            return cloud
        above = cloud.z - rasters["floor"].at(cloud.x, cloud.y)
        inside = (above > GROUND_THICKNESS) & (cloud.z <= rasters["top"].at(cloud.x, cloud.y))
        on_floor = np.abs(above) <= GROUND_THICKNESS
        classes = np.select([inside, on_floor], [Class.BUILDING, Class.GROUND], Class.OTHER)
        return replace(cloud, classes=classes.astype(np.uint8))
