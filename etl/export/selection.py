"""The part of a dataset that an export reads, a few rows at a time, in the CRS's units."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from etl.db import ewkb
from etl.db.dataset import Dataset
from etl.db.session import Session


class Shell(NamedTuple):
    lod: str
    vertices: np.ndarray
    faces: list[list[list[int]]]  # rings of vertex indices
    kinds: list[str]  # of each face: roof, wall or floor


class Building(NamedTuple):
    key: str
    facts: dict[str, Any]  # its columns that have a value
    shells: list[Shell]  # from the simplest


@dataclass(frozen=True)
class Selection:
    session: Session
    dataset: Dataset

    def buildings(self) -> Iterator[Building]:
        for rows in self.session.batches("export_buildings", 200):
            for row in rows:
                levels = zip(row.lods or [], row.wkbs or [], row.kinds or [], strict=True)
                shells = [
                    Shell(lod, *ewkb.read_shell(wkb), kinds.split()) for lod, wkb, kinds in levels
                ]
                yield Building(row.key, row.facts, shells)

    def terrain(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each cell's id and triangles (n, 3, 3)."""
        for rows in self.session.batches("export_terrain", 4):
            yield from ((row.id, ewkb.read_tin(row.wkb)) for row in rows)

    def patches(self) -> Iterator[list[bytes]]:
        for rows in self.session.batches("export_patches", 32):
            yield [row.wkb for row in rows]
