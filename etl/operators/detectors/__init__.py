"""The ways of finding buildings, by name. See docs/detectors.md."""

from __future__ import annotations

from importlib import import_module

from etl.operators.bounds import Bounds
from etl.operators.cloud import Cloud
from etl.operators.detectors.base import MAP_REACH, Detector, Found, Layer, Rasters
from etl.operators.mask import building_mask

__all__ = ["MAP_REACH", "Detector", "Found", "Layer", "Rasters", "load_detector"]


def load_detector(name: str) -> Detector:
    """Any but the default is imported on demand, which spares each worker its libraries."""
    if name == "classes":
        return Detector(_reduce_classes)
    return import_module(f"{__name__}.{name}").DETECTOR


def _reduce_classes(cloud: Cloud, rasters: Rasters, bounds: Bounds) -> Rasters:
    return {"mask": building_mask(cloud, bounds).within(bounds)}
