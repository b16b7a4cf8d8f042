"""Binary STL: bare triangles, with Z up."""

import struct
from pathlib import Path

import numpy as np

from etl.export.meshes import Scene, unit_normals
from etl.export.selection import Selection

HEADER = struct.Struct("<80sI")  # a comment, and the count of facets
FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attributes", "<u2")])
FACETS_AT_ONCE = 100_000


def write(selection: Selection, path: Path) -> str:
    scene, count = Scene(selection, has_names=False), 0
    with path.open("wb") as file:
        file.seek(HEADER.size)
        for mesh in scene:
            vertices, triangles = mesh.vertices - scene.origin, mesh.triangles
            for start in range(0, len(triangles), FACETS_AT_ONCE):
                corners = vertices[triangles[start : start + FACETS_AT_ONCE]]
                facets = np.zeros(len(corners), FACET)
                facets["normal"], facets["corners"] = unit_normals(corners), corners
                file.write(facets.tobytes())
            count += len(triangles)
        file.seek(0)
        file.write(HEADER.pack(f"Made by pgcity, {scene.placement}".encode(), count))
    return scene.summary
