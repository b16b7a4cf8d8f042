"""Wavefront OBJ: an object of triangles for each mesh of the scene, with Z up."""

from pathlib import Path
from typing import TextIO
from urllib.parse import quote

import numpy as np

from etl.export.meshes import Scene
from etl.export.selection import Selection

LINES_AT_ONCE = 50_000


def write(selection: Selection, path: Path) -> str:
    scene, first = Scene(selection), 1
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write(f"# Made by pgcity, {scene.placement}. Z is up.\n")
        for mesh in scene:
            file.write(f"o {quote(mesh.name, safe='')}\n")
            _write_rows(file, "v %.5f %.5f %.5f\n", mesh.vertices - scene.origin)
            _write_rows(file, "f %d %d %d\n", mesh.triangles + first)
            first += len(mesh.vertices)
    return scene.summary


def _write_rows(file: TextIO, line: str, rows: np.ndarray) -> None:
    for start in range(0, len(rows), LINES_AT_ONCE):
        some = rows[start : start + LINES_AT_ONCE]
        file.write(line * len(some) % tuple(some.ravel().tolist()))
