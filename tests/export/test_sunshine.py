"""The share of the best sunshine that a roof face gets."""

import pyogrio
import pyproj
import pytest

from tests.export.sites import FEET_CRS, FEET_ORIGIN, FOOT, FORMULA


def share(city, slope, azimuth, latitude, north=0):
    query = "SELECT sunshine_share(%s, %s, sky_at(%s, %s))"
    return city.value(query, [slope, azimuth, latitude, north])


def test_the_best_plane_faces_the_equator_and_gets_all(built):
    query = """SELECT slope, azimuth, sunshine_share(slope, azimuth, (SELECT sky_at(%s))) AS share
        FROM generate_series(1, 90) AS slope, generate_series(0, 315, 45) AS azimuth
        ORDER BY share DESC LIMIT 1"""
    for latitude, slope, azimuth in [(52, 40, 180), (-34, 28, 0)]:
        [best] = built.sql(query, [latitude])
        assert best == (pytest.approx(slope, abs=4), azimuth, pytest.approx(1))
    assert share(built, 0, None, 0) == pytest.approx(1)
    assert 0.5 < share(built, 0, None, 90) < 1


def test_shares_are_near_those_of_a_real_year(built):
    """pvlib's Perez model gives these for the typical weather of Greensboro, North Carolina."""
    expected = {(0, None): 0.881, (30, 90): 0.823, (30, 180): 0.999, (30, 0): 0.615}
    found = {plane: share(built, *plane, 36.1) for plane in expected}
    assert found == pytest.approx(expected, abs=0.03)


def test_east_and_west_are_alike_about_true_north(built):
    assert share(built, 35, 90, 52) == pytest.approx(share(built, 35, 270, 52))
    assert share(built, 35, 110, 52, north=20) == pytest.approx(share(built, 35, 90, 52))


def test_roof_faces_get_the_sky_of_their_place(hamlet, exported):
    grid = pyproj.Proj(FEET_CRS)
    longitude, latitude = grid(FEET_ORIGIN[0] / FOOT, FEET_ORIGIN[1] / FOOT, inverse=True)
    north = -grid.get_factors(longitude, latitude).meridian_convergence
    faces = hamlet.sql("SELECT * FROM roof_faces ORDER BY sunshine_share")
    assert [face.key == FORMULA for face in faces] == [False, True, False]
    for face in faces:
        expected = share(hamlet, face.slope_deg, face.azimuth_deg, latitude, north)
        assert face.sunshine_share == pytest.approx(expected, abs=1e-4)
    surfaces = pyogrio.read_dataframe(exported(hamlet, "a.gpkg"), layer="surfaces")
    exported_shares = sorted(surfaces.sunshine_share.dropna())
    assert exported_shares == [round(face.sunshine_share, 3) for face in faces]


def test_local_metres_have_no_sunshine(field):
    assert field.value("SELECT sunshine_share(30, 180, dataset_sky())") is None
