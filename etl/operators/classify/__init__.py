"""Give each point a class, cell by cell and without seams. See docs/classification.md."""

from etl.operators.classify.lowest import NO_LOWEST, PIXEL
from etl.operators.classify.model import Model, load_model
from etl.operators.classify.passes import (
    POINT_REACH,
    RASTER_REACH,
    Scanned,
    classify,
    classify_whole,
)
from etl.operators.classify.sheets import SCAN_REACH, Scan, scan
from etl.operators.classify.verdicts import judge_sheets

__all__ = [
    "NO_LOWEST",
    "PIXEL",
    "POINT_REACH",
    "RASTER_REACH",
    "SCAN_REACH",
    "Model",
    "Scan",
    "Scanned",
    "classify",
    "classify_whole",
    "judge_sheets",
    "load_model",
    "scan",
]
