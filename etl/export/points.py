"""LAS and LAZ: every point with all its attributes, and our classes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pyproj import CRS

from etl.db import patch
from etl.db.coordinates import AXES, SURVEY_CLASS, coordinates
from etl.db.layout import Layout
from etl.export.las import write_las
from etl.export.selection import Selection


def write(selection: Selection, path: Path) -> str:
    dataset, layout = selection.dataset, selection.dataset.layout
    count = write_las(
        path,
        [d for d in layout.dimensions if d.name not in (*AXES, SURVEY_CLASS)],
        [layout[axis].scale for axis in AXES],
        [layout[axis].offset for axis in AXES],
        CRS.from_wkt(dataset.crs) if dataset.crs else None,
        dataset.standard_gps_time,
        (_chunk(patches, layout) for patches in selection.patches()),
    )
    return f"{count:,} points"


def _chunk(patches: Sequence[bytes], layout: Layout) -> dict[str, np.ndarray]:
    parts = [patch.decode(wkb, layout) for wkb in patches]
    chunk = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return chunk | {axis: coordinates(chunk[axis], layout[axis]) for axis in AXES}
