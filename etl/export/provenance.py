"""What the exported tiles agree on: their header's identity, their records, and their grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import laspy
import numpy as np

from etl.db.coordinates import AXES
from etl.export.selection import Selection

GRID_TOLERANCE = 1e-3  # steps by which the offsets of one grid may miss it


class LasGrid(NamedTuple):
    scales: Sequence[float]
    offsets: Sequence[float]


@dataclass(frozen=True)
class Provenance:
    identity: Mapping[str, Any] = field(default_factory=dict)  # by `las_header.Identity`'s fields
    records: Sequence[laspy.VLR] = ()


def agreed_provenance(selection: Selection) -> Provenance:
    first, *others = _headers(selection) or [{}]
    rows = selection.session.rows("export_tile_records", tiles=_tiles(selection))
    return Provenance(
        {name: value for name, value in first.items() if all(o.get(name) == value for o in others)},
        [
            laspy.VLR(in_ascii(r.user_id), r.record_id, in_ascii(r.description), r.data)
            for r in rows
        ],
    )


def agreed_grid(selection: Selection) -> LasGrid:
    """The tiles' own scales and offsets, if their points all lie on that grid; else the dataset's.

    The dataset's steps are no coarser, so rounding to that grid gives the tiles' integers again.
    """
    axes = [selection.dataset.layout[axis] for axis in AXES]
    stored = LasGrid([axis.scale for axis in axes], [axis.offset for axis in axes])
    headers = _headers(selection)
    if not (headers and all("scales" in header for header in headers)):
        return stored
    scales, offsets = (np.array([header[name] for header in headers]) for name in LasGrid._fields)
    scale, offset = scales[0], offsets[0]
    shifts = (offsets - offset) / scale
    is_one_grid = (scales == scale).all() and (abs(shifts - shifts.round()) < GRID_TOLERANCE).all()
    if not is_one_grid or (scale < stored.scales).any():
        return stored
    if shifts.any():  # whole steps from any tile's, so as to lie in the middle of all
        offset = (offset + np.rint((stored.offsets - offset) / scale) * scale).round(9)
    return LasGrid(scale.tolist(), offset.tolist())


def in_ascii(text: str) -> str:
    """LAS allows no other text in a header."""
    return text.encode("ascii", "replace").decode()


def _tiles(selection: Selection) -> list[int]:
    return [row.id for row in selection.session.rows("export_tiles", **selection.filters)]


def _headers(selection: Selection) -> list[dict[str, Any]]:
    """Each exported tile's header facts; empty for one that is no LAS file."""
    rows = selection.session.rows("export_tiles", **selection.filters)
    return [row.las_header or {} for row in rows]
