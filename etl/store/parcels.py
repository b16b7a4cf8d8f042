"""The user's land parcels, in metres."""

import shapely

from etl.operators.geometry.bounds import Bounds
from etl.store.part import StorePart


class Parcels(StorePart):
    def within(self, bounds: Bounds) -> list[shapely.Polygon]:
        """The parcels, cut to some bounds; the smallest first."""
        if not self.dataset.parcels_digest:
            return []
        rows = self.session.rows("parcels_in", area=self.rectangle(bounds))
        shapes = shapely.from_wkb([row.wkb for row in rows])
        return list(shapely.transform(shapes, lambda xy: xy * self.dataset.unit_m))
