"""The buildings and the terrain as one surface, for wind simulation and 3D printing."""

import numpy as np

from etl.errors import UserError
from etl.export.selection import Selection
from etl.operators.geometry.bounds import Bounds
from etl.operators.joined import JoinedMesh, join
from etl.operators.solids.solid import Solid
from etl.operators.terrain import Tin

MAX_FACES = 1_000_000  # faces of terrain and buildings together; all are in memory at once


def mesh(selection: Selection) -> JoinedMesh:
    """The selection's buildings and terrain as one mesh, with vertices in the CRS's units."""
    units, options = np.array(selection.dataset.units_m), selection.options
    terrain, solids = _read(selection, units)
    bounds = options.bbox and Bounds(*(side * units[0] for side in options.bbox))
    joined = join(terrain, solids, options.closed, bounds)
    if not len(joined.triangles):
        raise UserError("There is no terrain in that box. Give --bbox in the dataset's CRS.")
    return joined._replace(vertices=joined.vertices / units)


def _read(selection: Selection, units: np.ndarray) -> tuple[Tin, list[Solid]]:
    """The terrain and each building's best solid, in metres."""
    cells, solids, faces = [], [], 0
    for _, triangles in selection.terrain():
        faces = _counted(faces + len(triangles))
        cells.append(triangles.reshape(-1, 3) * units)
    if not cells:
        raise UserError(
            "--joined needs terrain, and there is none here. Finish `etl run`, or check that"
            " --bbox is in the dataset's CRS."
        )
    for building in selection.buildings(best=True):
        for shell in building.shells:
            faces = _counted(faces + len(shell.faces))
            solids.append(shell.solid(selection.dataset))
    corners = np.concatenate(cells)
    return Tin(corners, np.arange(len(corners)).reshape(-1, 3)), solids


def _counted(faces: int) -> int:
    if faces > MAX_FACES:
        raise UserError(
            f"--joined takes {MAX_FACES:,} faces of terrain and buildings at most, and this"
            " is more. Choose a part with --bbox."
        )
    return faces
