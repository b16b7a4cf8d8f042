"""The ways of finding buildings, by name. See docs/detectors.md."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from importlib import import_module

from etl.operators.detectors.base import MAP_REACH, Detector, Found, Rasters, RasterSpec
from etl.operators.footprints.mask import building_mask
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Cloud

__all__ = ["MAP_REACH", "Detector", "Found", "RasterSpec", "Rasters", "load_detector"]


def load_detector(name: str, trust_classes: bool = False) -> Detector:
    """The detector of this name. Rivals are imported on demand, so that workers start sooner.

    With `trust_classes`, a detector that reads classes keeps even objects as rough as a crown.
    """
    is_default = name == "classes"
    found = (
        Detector(_reduce_classes) if is_default else import_module(f".{name}", __name__).DETECTOR
    )
    if trust_classes and found.reads_classes:
        return replace(found, outlines=partial(found.outlines, vet=False))
    return found


def _reduce_classes(cloud: Cloud, rasters: Rasters, bounds: Bounds) -> Rasters:
    return {"mask": building_mask(cloud, bounds).within(bounds)}
