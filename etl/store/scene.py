"""Water, bridges and trees: shapes in metres in, rows out, and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from etl.db.dataset import DECIMALS
from etl.grid import Cell
from etl.operators.geometry.bounds import Bounds
from etl.operators.scene import SAMPLE, Bridge, Crowns, Piece, Water
from etl.store.part import StorePart

ID_SPAN = 2**26  # places along each axis that get ids of their own; an id fits a double


class SceneRows(StorePart):
    def save_trees(self, cell: Cell, trees: Crowns) -> None:
        """Make these the cell's trees, less any whose top is over a building."""
        tops, ground, crowns, areas = trees
        self.session.run(
            "save_trees",
            cell=cell.id,
            ids=_ids(tops[:, :2]).tolist(),
            ground=self._z(ground).tolist(),
            heights=(tops[:, 2] - ground).round(2).tolist(),
            areas=areas.round(1).tolist(),
            tops=self._stored(shapely.points(tops)).tolist(),
            crowns=self._stored(shapely.polygons(crowns)).tolist(),
        )

    def save(self, root_id: int, water: Sequence[Water], bridges: Sequence[Bridge]) -> None:
        """Store what was found in a whole void."""
        rows = [self._row(root_id, *body) for body in water]
        self.session.run_many("save_water", rows)
        rows = [
            self._row(root_id, outline, level)
            | {"deck": self._places(deck), "beneath": self._places(beneath)}
            for outline, level, deck, beneath in bridges
        ]
        self.session.run_many("save_bridge", rows)

    def water_in(self, bounds: Bounds) -> list[Water]:
        """The water, cut off at the bounds."""
        rows = self.session.rows("water_in", area=self.rectangle(bounds))
        return [Water(self._in_metres(row.wkb), row.z * self.dataset.z_unit_m) for row in rows]

    def bridges_in(self, bounds: Bounds) -> list[Bridge]:
        rows = self.session.rows("bridges_in", area=self.rectangle(bounds))
        units = self.dataset.units_m
        return [
            Bridge(
                self._in_metres(row.wkb),
                row.z * self.dataset.z_unit_m,
                *(np.reshape(places, (-1, 3)) * units for places in (row.deck, row.beneath)),
            )
            for row in rows
        ]

    def save_piece(self, fragment_id: int, piece: Piece) -> None:
        outlines = shapely.to_wkb(piece[:3]).tolist()
        self.session.run(
            "save_piece", id=fragment_id, outlines=outlines, samples=piece.samples.tobytes()
        )

    def pieces_of(self, root_id: int) -> list[Piece]:
        return [
            Piece._make((*shapely.from_wkb(row.outlines), np.frombuffer(row.samples, SAMPLE)))
            for row in self.session.rows("pieces_of", root=root_id)
        ]

    def _row(self, root_id: int, outline: shapely.Polygon, level: float) -> dict[str, Any]:
        # Two reaches of a river share a corner, but no place inside them.
        inside = shapely.get_coordinates(outline.point_on_surface())
        return {
            "id": int(_ids(4 * inside)[0]),
            "root": root_id,
            "z": float(self._z(np.array(level))),
            "area": round(outline.area, 1),
            "wkb": self._stored(outline),
        }

    def _z(self, metres: np.ndarray) -> np.ndarray:
        return (metres.round(2) / self.dataset.z_unit_m).round(DECIMALS)

    def _places(self, metres: np.ndarray) -> list[list[float]]:
        return (metres.round(2) / self.dataset.units_m).round(DECIMALS).tolist()

    def _stored(self, shapes: Any) -> Any:
        """Shapes in metres as the dataset's geometry."""
        units, has_z = self.dataset.units_m, bool(np.any(shapely.has_z(shapes)))
        scaled = shapely.transform(
            shapes, lambda places: (places / units[: 2 + has_z]).round(DECIMALS), include_z=has_z
        )
        return shapely.to_wkb(shapely.set_srid(scaled, self.dataset.srid), include_srid=True)

    def _in_metres(self, wkb: bytes) -> shapely.Polygon:
        return shapely.transform(shapely.from_wkb(wkb), lambda xy: xy * self.dataset.unit_m)


def _ids(places: np.ndarray) -> np.ndarray:
    """The number of the unit square under each place (n, 2)."""
    return np.floor(places).astype(np.int64) % ID_SPAN @ [1, ID_SPAN]
