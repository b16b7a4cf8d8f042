"""Surveys as they are flown, through `etl run` to their buildings and terrain."""

from dataclasses import replace

import laspy
import numpy as np
import pytest
import shapely

from etl.demo import CRS, ORIGIN, US_FOOT, write_tile
from etl.operators.geometry.bounds import Bounds
from etl.simulate import Sensor, Survey, Town, houses, scan

MEASURES = "SELECT area_m2, height_m, volume_m3, point_count FROM buildings ORDER BY area_m2"
RELIEF = "SELECT min(ST_ZMin(geom)), max(ST_ZMax(geom)) FROM terrain"


@pytest.fixture(scope="module")
def plain(built, survey, tmp_path_factory):
    """The hamlet from one clean tile in metres."""
    city = built.another()
    city.run(write_tile(survey, tmp_path_factory.mktemp("plain") / "a.laz", origin=ORIGIN))
    return city


def measures(city):
    return np.array(city.sql(MEASURES))


def joined(*surveys):
    return Survey(*map(np.concatenate, zip(*(vars(s).values() for s in surveys), strict=True)))


def points_at(survey, *places):
    x, y, z = np.array(places, float).T
    return replace(survey[: len(places)], x=x, y=y, z=z)


def with_attributes(path, **attributes):
    tile = laspy.read(path)
    for name, values in attributes.items():
        tile[name] = values
    tile.write(path)
    return path


def test_plain_survey_gives_the_true_houses(plain):
    assert measures(plain)[:, 0] == pytest.approx([90, 96], rel=0.08)
    assert measures(plain)[0, 1] == pytest.approx(6, abs=0.1)


def test_town_in_feet_has_the_same_buildings(city, plain, tile):
    city.run(tile(crs="EPSG:2246", unit=US_FOOT, origin=(480_000, 64_000)))
    assert measures(city) == pytest.approx(measures(plain), rel=0.01)
    in_feet = city.value("SELECT min(ST_Area(footprint)) FROM buildings")
    assert in_feet * US_FOOT**2 == pytest.approx(measures(plain)[0, 0], rel=0.01)


def test_town_90_m_lower_has_the_same_buildings(city, plain, survey, tile):
    city.run(tile(points=replace(survey, z=survey.z - 90)))
    assert measures(city) == pytest.approx(measures(plain), rel=0.001)
    assert city.sql(RELIEF)[0] == pytest.approx((-90, -90), abs=0.1)


def test_spreadsheet_gives_the_very_same_city(city, plain, survey, tmp_path):
    columns = survey.z, survey.y + ORIGIN[1], survey.x + ORIGIN[0]
    columns += survey.return_number, survey.return_count
    rows = [";".join(f"{v:.10g}" for v in row) for row in zip(*columns, strict=True)]
    header = "Elevation;Northing;Easting;Return number;Number of returns"
    text = "\n".join(["Relevé;;;;", ";;;;", header, *rows, ";;;;"]).replace(".", ",")
    (tmp_path / "town.csv").write_text(text, "cp1252", newline="\r\n")
    city.run(tmp_path / "town.csv", "--crs", CRS)
    assert city.fingerprint() == plain.fingerprint()


def test_overlapping_tiles_give_the_very_same_buildings(city, plain, survey, tile):
    city.run(tile("west.laz", survey[survey.x < 42]), tile("east.las", survey[survey.x > 12]))
    assert city.fingerprint() | {"classes": None} == plain.fingerprint() | {"classes": None}


def test_smaller_extent_leaves_the_inner_buildings_as_they_are(city, survey, tile):
    street = joined(*(replace(survey, x=survey.x + 56 * n) for n in range(3)))
    whole = city.another()
    whole.run(tile("whole.laz", street))
    city.run(tile("part.laz", street[street.x < 125]))
    inner = MEASURES.replace("ORDER", f"WHERE ST_XMax(footprint) < {ORIGIN[0] + 56} ORDER")
    assert city.sql(inner) == whole.sql(inner)
    assert len(city.sql(inner)) == 2


def test_strips_that_disagree_give_one_building_each(city, plain, hamlet, survey, tile):
    second = scan(hamlet, density=4, seed=1, sensor=Sensor(strays=0))
    second = replace(second, x=second.x + 0.1, z=second.z + 0.08)
    flagged = with_attributes(tile("b.laz", second), overlap=np.ones(len(second), bool))
    city.run(tile("a.laz"), flagged)
    assert measures(city)[:, :2] == pytest.approx(measures(plain)[:, :2], rel=0.08)
    assert (measures(city)[:, 3] > 1.8 * measures(plain)[:, 3]).all()


def test_withheld_points_are_kept_but_not_used(city, plain, survey, tile, tmp_path):
    slab = survey[(survey.y < 9) & (survey.x < 12)]
    points = joined(survey, replace(slab, z=slab.z + 7))
    city.run(with_attributes(tile(points=points), withheld=np.arange(len(points)) >= len(survey)))
    assert city.fingerprint()["buildings"] == plain.fingerprint()["buildings"]
    assert np.count_nonzero(city.points(tmp_path).withheld) == len(slab)


@pytest.mark.parametrize("every", [1, 3])
def test_return_numbers_of_0_mean_single_returns(city, plain, survey, tile, every):
    assert (survey.return_count == 1).all()
    numbers = np.where(np.arange(len(survey)) % every, survey.return_number, 0)
    city.run(tile(points=replace(survey, return_number=numbers, return_count=numbers)))
    assert city.fingerprint() == plain.fingerprint()


def test_strays_are_noise_and_make_no_pit_or_spike(city, plain, survey, tile, tmp_path):
    strays = points_at(survey, (5, 5, -40), (28, 30, -15), (40, 18, 300), (28, 6, 120))
    city.run(tile(points=joined(survey, strays)))
    points = city.points(tmp_path)
    assert sorted(np.array(points.classification)[abs(np.array(points.z)) > 10]) == [7, 7, 18, 18]
    assert city.sql(RELIEF)[0] == pytest.approx((0, 0), abs=0.1)
    assert measures(city) == pytest.approx(measures(plain), rel=0.01)


def test_cells_of_one_two_or_collinear_points_far_away_cost_only_themselves(
    city, plain, stored, survey, tile
):
    line = [(-90_000 + i, 50, 0) for i in range(20)]
    far = points_at(survey, (85_000, 50, 0), (50, 9_050, 0), (51, 9_050, 0), *line)
    city.run(tile(points=joined(far, survey)), "--cell-size", 100)
    assert city.value("SELECT count(*) FROM cells") == 9  # the hamlet touches 4
    assert stored() == len(survey) + 23
    assert city.fingerprint()["solids"] == plain.fingerprint()["solids"]


def test_two_points_at_one_place_give_one_terrain_vertex(city, survey, tile):
    city.run(tile(points=joined(survey, replace(survey, z=survey.z + 0.1)), labelled=True))
    query = """SELECT count(DISTINCT (ST_X(p.geom), ST_Y(p.geom))) AS places,
        count(DISTINCT p.geom::bytea), avg(ST_Z(p.geom)) FROM terrain, ST_DumpPoints(geom) AS p"""
    places, vertices, height = city.sql(query)[0]
    assert (places, height) == (vertices, pytest.approx(0.05, abs=0.03))


def test_no_terrain_is_invented_outside_a_rotated_l_or_between_far_tiles(city, tile):
    field = scan(Town(bounds=Bounds(0, 0, 120, 120)), density=1, sensor=Sensor(strays=0))
    ell = shapely.box(25, 25, 95, 95) - shapely.box(50, 50, 95, 95)
    ell = shapely.affinity.rotate(ell, 30)
    points = field[shapely.contains_xy(ell, field.x, field.y)]
    far = ORIGIN[0] + 50_000, ORIGIN[1]
    city.run(tile("near.laz", points), tile("far.laz", points, origin=far))
    surveyed = shapely.union_all([shapely.affinity.translate(ell, *at) for at in (ORIGIN, far)])
    triangles = "SELECT ST_AsBinary(ST_ExteriorRing(t.geom)) FROM terrain, ST_Dump(geom) AS t"
    covered = shapely.union_all(shapely.convex_hull(shapely.from_wkb(city.sql(triangles))))
    assert surveyed.buffer(6).contains(covered)
    assert covered.area > 0.9 * surveyed.area
    assert city.value("SELECT count(*) FROM cells") <= 8


def test_buildings_may_have_several_class_codes(city, survey, tile):
    codes = np.where(survey.classes == 6, np.where(survey.x < 28, 26, 6), survey.classes)
    path = tile(points=replace(survey, classes=codes), labelled=True)
    city.run(path, "--classes", "keep")
    assert len(measures(city)) == 1
    city.run("--building-classes", "6,26", "--from", "classify")
    assert len(measures(city)) == 2


@pytest.mark.parametrize(
    ("density", "house", "side", "error"),
    [(0.2, houses.flat(40, 30, 9), 150, 0.15), (300, houses.flat(8, 6, 4), 18, 0.05)],
)
def test_sparse_and_dense_surveys_are_modelled(city, tile, density, house, side, error):
    town = Town([house.at(side / 2, side / 2)], bounds=Bounds(0, 0, side, side))
    city.run(tile(points=scan(town, density)))
    [(area, height, _, _)] = measures(city)
    assert (area, height) == pytest.approx((house.footprint.area, house.eave), rel=error)


def test_survey_without_buildings_says_so(city, survey, tile):
    assert "no building was found" in city.run(tile(points=survey[survey.y < 9])).out
