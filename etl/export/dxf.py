"""DXF for CAD: footprints, roof lines and contours, in 3D.

It is release 12, which every CAD program reads, and which can be written as a stream.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import shapely

from etl.db.dataset import DECIMALS
from etl.export import wording
from etl.export.contours import contours
from etl.export.selection import ExportedBuilding, Selection, Shell
from etl.operators.geometry.bounds import Bounds

LAYERS = {  # with their numbers in AutoCAD's palette; a negative one is switched off
    "0": 7,
    "FOOTPRINTS": 7,
    "ROOF_LINES": 1,
    "CONTOURS": 33,
    "CONTOURS_INDEX": 34,
    "KEYS": -8,
}
UNIT_CODES = {1.0: 6, 0.3048: 2, 0.3048006: 21}  # of $INSUNITS, by the metres in a unit
TEXT_HEIGHT = 0.8  # metres
LONGEST_TEXT = 255  # characters in the file

Tag = tuple[int, object]  # a group code, and its value


def write(selection: Selection, path: Path) -> str:
    selection, buildings, lines = selection.in_one_unit(), 0, 0
    text_height = TEXT_HEIGHT / selection.dataset.unit_m
    with path.open("w", encoding="ascii", newline="\r\n") as file:
        file.writelines(_head(selection))
        file.write(_tags((0, "SECTION"), (2, "ENTITIES")))
        for building in selection.buildings(best=True):
            if building.footprint:
                file.writelines(_building(building, text_height))
                buildings += 1
        for contour in contours(selection) if selection.wants("contours") else ():
            layer = "CONTOURS_INDEX" if contour.is_index else "CONTOURS"
            file.write(_polyline(layer, contour.line, contour.level_z))
            lines += 1
        file.write(_tags((0, "ENDSEC"), (0, "EOF")))
    return f"{wording.counted(buildings, 'building')} and {wording.counted(lines, 'contour')}"


def _head(selection: Selection) -> Iterator[str]:
    """The unit, the layers, and a first view that shows the drawing."""
    west, south, east, north = selection.extent() or Bounds(0, 0, 1, 1)
    unit = UNIT_CODES.get(round(selection.dataset.unit_m, 7), 0)
    yield _tags((0, "SECTION"), (2, "HEADER"), (9, "$ACADVER"), (1, "AC1009"))
    yield _tags((9, "$INSUNITS"), (70, unit))
    yield _tags((9, "$EXTMIN"), *_place(west, south, 0), (9, "$EXTMAX"), *_place(east, north, 0))
    yield _tags((0, "ENDSEC"), (0, "SECTION"), (2, "TABLES"))
    window = (10, 0), (20, 0), (11, 1), (21, 1), (12, (west + east) / 2), (22, (south + north) / 2)
    from_above = *_place(0, 0, 1, code=16), (40, max(east - west, north - south)), (41, 1)
    yield _table("VPORT", {"*ACTIVE": [*window, *from_above]})
    yield _table("LTYPE", {"CONTINUOUS": [(3, "Solid line"), (72, 65), (73, 0), (40, 0)]})
    yield _table("LAYER", {name: [(62, c), (6, "CONTINUOUS")] for name, c in LAYERS.items()})
    yield _tags((0, "ENDSEC"))


def _table(kind: str, entries: dict[str, list[Tag]]) -> str:
    rows = (_tags((0, kind), (2, name), (70, 0), *tags) for name, tags in entries.items())
    return _tags((0, "TABLE"), (2, kind), (70, len(entries))) + "".join(rows) + _tags((0, "ENDTAB"))


def _building(building: ExportedBuilding, text_height: float) -> Iterator[str]:
    floor = building.facts.get("ground_z", 0)
    for ring in shapely.get_rings(building.footprint):
        yield _polyline("FOOTPRINTS", ring, floor)
    for shell in building.shells:
        for start, end in shell.vertices[_roof_edges(shell)].tolist():
            yield _tags((0, "LINE"), (8, "ROOF_LINES"), *_place(*start), *_place(*end, code=11))
    [(x, y)] = shapely.point_on_surface(building.footprint).coords
    label = (40, round(text_height, 2)), (1, _text(building.key))
    yield _tags((0, "TEXT"), (8, "KEYS"), *_place(x, y, floor), *label)


def _roof_edges(shell: Shell) -> np.ndarray:
    """Eaves, ridges, hips and valleys, each once, as pairs of vertex indices."""
    roofs = (face for face, kind in zip(shell.faces, shell.kinds, strict=True) if kind == "roof")
    edges = [edge for face in roofs for ring in face for edge in pairwise([*ring, ring[0]])]
    return np.unique(np.sort(np.array(edges, int).reshape(-1, 2)), axis=0)


def _polyline(layer: str, line: shapely.LineString, elevation: float) -> str:
    corners = shapely.get_coordinates(line)[: -1 if line.is_closed else None]
    head = (0, "POLYLINE"), (8, layer), (66, 1), *_place(0, 0, elevation), (70, int(line.is_closed))
    # Formatted at once, as contours have millions of corners.
    vertex = _tags((0, "VERTEX"), (8, layer), (10, "%r"), (20, "%r"), (30, elevation))
    vertices = vertex * len(corners) % tuple(corners.round(DECIMALS).ravel().tolist())
    return _tags(*head) + vertices + _tags((0, "SEQEND"), (8, layer))


def _place(*xyz: float, code: int = 10) -> list[Tag]:
    return [(code + 10 * axis, round(value, DECIMALS)) for axis, value in enumerate(xyz)]


def _tags(*tags: Tag) -> str:
    return "".join(f"{code}\n{value}\n" for code, value in tags)


def _text(text: str) -> str:
    """Text in ASCII, with nothing that ends a line or that CAD takes for a control code."""
    plain = re.sub(r"[\x00-\x1f\U00010000-\U0010ffff]", "?", text)
    escaped = re.sub(r"[^ -~]|[%^\\]", lambda found: rf"\U+{ord(found[0]):04X}", plain)
    return re.sub(r"\\(U(\+[0-9A-F]{0,3})?)?$", "", escaped[:LONGEST_TEXT])
