"""From tiles to tables: what a plain run makes."""

import pytest
import shapely

from etl.demo import ORIGIN
from tests.support import village


def test_every_house_is_one_building_of_its_size(built):
    rows = built.sql("SELECT ST_AsBinary(footprint) AS wkb, volume_m3, status FROM buildings")
    houses = village().houses
    assert len(rows) == len(houses)
    for house in houses:
        truth = shapely.transform(house.footprint, lambda xy: xy + ORIGIN)
        [row] = [row for row in rows if shapely.from_wkb(row.wkb).intersects(truth)]
        assert shapely.from_wkb(row.wkb).symmetric_difference(truth).area < 0.1 * truth.area
        assert row.volume_m3 == pytest.approx(house.volume, rel=0.08)
        assert row.status == "ok"
