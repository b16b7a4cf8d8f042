"""What all parts of the store share."""

from dataclasses import dataclass

from etl.db import ewkb
from etl.db.dataset import Dataset
from etl.db.session import Session
from etl.operators.geometry.bounds import Bounds


@dataclass(frozen=True)
class StorePart:
    session: Session
    dataset: Dataset

    def rectangle(self, bounds: Bounds) -> bytes:
        """Bounds in metres as the dataset's geometry."""
        west, south, east, north = (edge / self.dataset.unit_m for edge in bounds)
        return ewkb.rectangle(west, south, east, north, self.dataset.srid)
