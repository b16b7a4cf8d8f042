"""LAS and LAZ: every point with all its attributes, and our classes."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from lazrs import LazrsError

from etl.db.coordinates import AXES, CLASS, FLAGS, SURVEY_CLASS, WITHHELD
from etl.db.layout import Dimension
from etl.export import wording
from etl.export.las import write_las
from etl.export.provenance import agreed_grid, agreed_provenance
from etl.export.selection import Points, Selection
from etl.operators.geometry.cloud import Class


def write(selection: Selection, path: Path) -> str:
    return wording.counted(write_points(selection, selection.points(), path), "point")


def exported_dimensions(selection: Selection) -> list[Dimension]:
    return [d for d in selection.dataset.layout.dimensions if d.name not in (*AXES, SURVEY_CLASS)]


def write_points(
    selection: Selection,
    chunks: Iterable[Points],
    path: Path,
    dimensions: list[Dimension] | None = None,
) -> int:
    try:
        return write_las(
            path,
            dimensions or exported_dimensions(selection),
            *agreed_grid(selection),
            selection.crs,
            selection.dataset.standard_gps_time,
            chunks,
            agreed_provenance(selection),
        )
    except LazrsError as error:  # how it reports a full disk
        raise OSError(str(error)) from error


def is_sound(points: Points) -> np.ndarray:
    """Which points are neither noise nor withheld by their producer."""
    is_noise = (points[CLASS] == Class.LOW_NOISE) | (points[CLASS] == Class.HIGH_NOISE)
    return ~is_noise & (points.get(FLAGS, 0) & WITHHELD == 0)
