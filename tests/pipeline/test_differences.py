"""`etl diff` on one street, surveyed twice: at another density, in feet, and on another datum."""

from dataclasses import replace

import numpy as np
import pyogrio
import pyproj
import pytest

import etl
from etl.demo import CRS, ORIGIN, US_FOOT, write_tile
from etl.operators.geometry.bounds import Bounds
from etl.simulate import Town, houses, props, scan

IN_FEET = "+proj=utm +zone=31 +datum=WGS84 +units=us-ft"
QUICK = "--classes", "keep", "--lod", 1, "--until", "model", "--cell-size", 40
STEADY = [
    houses.gable().at(20, 50, 20),  # under a tree that grows
    houses.flat(12, 8, 5).at(50, 50),  # which the old survey takes for a tree
    houses.flat(12, 8, 6).at(80, 15),
    houses.flat(12, 8, 6).at(110, 15),
    houses.flat(14, 10, 6).at(141, 30),  # which the old survey ends in
]
BEFORE = [
    props.tree(9, 3).at(28, 50),
    houses.flat(10, 8, 4).at(50, 15),
    houses.flat(6, 4, 3).at(110, 21),
    houses.flat(20, 10, 6).at(80, 50),
    houses.flat(10, 8, 9).at(110, 50),
]
AFTER = [
    props.tree(16, 7, free_path=0.5).at(28, 50),
    houses.flat(10, 10, 7).at(20, 15, 30),
    houses.flat(5, 3.5, 2.5).at(80, 20.75),
    houses.stepped(20, 10, (6, 9)).at(80, 50),
    houses.flat(10, 8, 7).at(110, 50),
    houses.flat(8, 8, 6).at(160, 50),  # where only the new survey went
]
CHANGES = {  # m2 and metres
    "new": (100, 7),
    "demolished": (80, -4),
    "raised": (100, 3),
    "lowered": (80, -2),
    "extended": (17.5, 2.5),
    "reduced": (24, -3),
}


@pytest.fixture(scope="module")
def surveys(built, tmp_path_factory):
    folder, old, new = tmp_path_factory.mktemp("surveys"), built.another(), built.another()
    first = scan(Town(STEADY + BEFORE, bounds=Bounds(0, 0, 140, 65)), density=4)
    is_missed = (abs(first.x - 50) < 10) & (first.y > 40) & (first.classes == 6)
    first = replace(first, classes=np.where(is_missed, 5, first.classes))
    old.run(write_tile(first, folder / "old.laz", labelled=True, origin=ORIGIN), *QUICK)
    second = scan(Town(STEADY + AFTER, bounds=Bounds(0, 0, 170, 65)), density=9, seed=1)
    to_feet = pyproj.Transformer.from_crs(CRS, IN_FEET, always_xy=True).transform
    x, y = to_feet(second.x + ORIGIN[0], second.y + ORIGIN[1])
    second = replace(second, x=x * US_FOOT, y=y * US_FOOT, z=second.z + 2.3)
    new.run(write_tile(second, folder / "new.laz", IN_FEET, labelled=True, unit=US_FOOT), *QUICK)
    return old, new, new.ok("diff", old.dataset, new.dataset).out


def test_each_change_is_named_and_measured_and_nothing_else(surveys):
    _, new, said = surveys
    rows = new.sql("SELECT kind, area_m2, height_change_m, volume_change_m3 FROM differences")
    assert sorted(row.kind for row in rows) == sorted(CHANGES)
    for kind, area, height, volume in rows:
        assert area == pytest.approx(CHANGES[kind][0], rel=0.25), kind
        assert height == pytest.approx(CHANGES[kind][1], abs=0.2), kind
        assert volume == pytest.approx(area * height)
        assert kind in said
    assert "2.30 m higher" in said


def test_keys_name_the_buildings_of_both_datasets(surveys):
    old, new, _ = surveys
    height = "SELECT round(height_m) FROM buildings WHERE key = %s"
    keys = {row[0]: row[1:] for row in new.sql("SELECT kind, old_key, new_key FROM differences")}
    assert (keys["new"][0], keys["demolished"][1]) == (None, None)
    assert old.value(height, keys["lowered"][:1]) == 9
    assert new.value(height, keys["lowered"][1:]) == 7


def test_geopackage_has_the_changes_as_a_layer(surveys, tmp_path):
    surveys[1].ok("export", tmp_path / "city.gpkg")
    layer = pyogrio.read_dataframe(tmp_path / "city.gpkg", layer="differences")
    assert sorted(layer.kind) == sorted(CHANGES)
    assert (layer.area * US_FOOT**2).tolist() == pytest.approx(layer.area_m2.tolist())


def test_the_other_way_round_gives_the_opposite(surveys):
    old, new, _ = surveys
    for _ in range(2):
        found = etl.connect(old.url, dataset=old.dataset).diff(new.dataset)
    assert {total.changes for total in found.totals.values()} == {1}
    assert found.totals["new"].volume_change_m3 == pytest.approx(320, rel=0.1)


def test_what_cannot_be_compared_is_refused(surveys, city, tmp_path):
    old, new, _ = surveys

    def refusal(other):
        result = new.etl("diff", other.dataset, new.dataset)
        assert result.status == 2
        return result.err

    assert "Name the older one" in refusal(new)
    assert old.dataset in refusal(city)
    far = write_tile(scan(Town(STEADY[:1]), 2), tmp_path / "far.laz", origin=(150_000, 400_000))
    city.run(far, "--until", "load", "--classes", "keep")
    assert "not all modelled" in refusal(city)
    city.run("--until", "model")
    assert "No building of" in refusal(city)
    assert new.value("SELECT count(*) FROM differences") == len(CHANGES)
