"""Labelled points sorted into a file per cell, so that only one cell's are in memory at a time."""

from itertools import product
from pathlib import Path

import numpy as np

from etl.db.dataset import Dataset
from etl.errors import UserError
from etl.grid import BIAS, FARTHEST, Cell, z_order
from etl.load.frames import Frame, frame_of
from etl.load.readers import Chunk, Source
from etl.operators.geometry.cloud import Class

POINT = np.dtype([("xyz", "f8", 3), ("code", "u1"), ("tile", "u4")])  # in the dataset's metres


class Spool:
    def __init__(self, folder: Path, dataset: Dataset) -> None:
        self._folder, self._size = folder, dataset.cell_size_m
        self._frame = Frame.of_dataset(dataset)
        self._labelled: list[bool] = []  # whether each tile has classified points
        self.codes = np.zeros(256, bool)  # the classes that the labelled tiles use

    def add(self, source: Source, crs: str | None) -> bool:
        """Sort a file's points into cells. False, and it is left out, if none is classified."""
        frame = frame_of(source, crs) if self._frame.crs and (crs or source.crs) else self._frame
        codes = np.zeros(256, bool)
        for chunk in source.chunks():
            if "Classification" not in chunk:
                raise UserError(
                    f"{source.path} has no classes. Name labelled tiles to score against."
                )
            points = self._converted(chunk, frame, source)
            codes[points["code"]] = True
            self._distribute(points)
        self._labelled.append(bool(codes[Class.GROUND :].any()))
        self.codes |= codes & self._labelled[-1]
        return self._labelled[-1]

    def cells(self) -> list[Cell]:
        ids = sorted(int(path.name) for path in self._folder.iterdir())
        return [Cell.from_id(cell_id, self._size) for cell_id in ids]

    def around(self, cell: Cell, margin: float) -> np.ndarray:
        bounds, parts = cell.bounds.grown(margin), []
        for east, north in product((-1, 0, 1), repeat=2):
            path = self._folder / str(Cell(cell.column + east, cell.row + north, self._size).id)
            if path.exists():
                points = np.fromfile(path, POINT)
                parts.append(points[bounds.holds(*points["xyz"].T[:2])])
        points = np.concatenate(parts)
        return points[np.take(self._labelled, points["tile"])]

    def _converted(self, chunk: Chunk, frame: Frame, source: Source) -> np.ndarray:
        x, y, unit = chunk["X"], chunk["Y"], self._frame.unit
        if mapping := frame.mapping_to(self._frame, source.path):
            x, y = mapping(x, y)
        points = np.empty(len(x), POINT)
        points["xyz"] = np.column_stack([x * unit, y * unit, chunk["Z"] * frame.z_unit])
        points["code"], points["tile"] = chunk["Classification"], len(self._labelled)
        return points[(abs(points["xyz"]) < FARTHEST).all(axis=1)]

    def _distribute(self, points: np.ndarray) -> None:
        ids = z_order(*(np.floor(points["xyz"].T[:2] / self._size).astype(np.int64) + BIAS))
        order = np.argsort(ids, kind="stable")
        cell_ids, starts = np.unique(ids[order], return_index=True)
        for cell_id, part in zip(cell_ids, np.split(points[order], starts[1:]), strict=False):
            with (self._folder / str(cell_id)).open("ab") as file:
                part.tofile(file)
