"""Contours in a GeoPackage, and the drawing for CAD."""

import ezdxf
import numpy as np
import pyogrio
import pytest
import shapely
from ezdxf.lldxf.encoding import decode_dxf_unicode
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from etl.export.contours import lines_at
from tests.export.sites import BLOCK, EMPTY_PLOT, FEET_ORIGIN, FOOT, FORMULA, GABLE, MARKUP, in_feet


@given(st.integers(0, 1000), st.sampled_from([0.5, 1, 2]))
def test_contours_of_an_island_are_closed_also_through_corners(seed, level):
    xy = np.mgrid[:8, :8].reshape(2, -1).T.astype(float)
    z = np.pad(np.random.default_rng(seed).integers(0, 4, (6, 6)), 1).ravel()
    lines = lines_at(np.column_stack([xy, z])[Delaunay(xy).simplices], level)
    starts, ends = (sorted(line.coords[end] for line in lines) for end in (0, -1))
    assert starts == ends != []


def test_a_pyramid_has_a_square_contour_with_the_top_on_its_left():
    feet = [(-2, -2, 0), (2, -2, 0), (2, 2, 0), (-2, 2, 0)]
    sides = np.array([[feet[i - 1], feet[i], (0, 0, 4)] for i in range(4)], float)
    [ring] = lines_at(sides, 1.0)
    assert shapely.Polygon(ring).equals(shapely.box(-1.5, -1.5, 1.5, 1.5))
    assert shapely.is_ccw(ring)
    assert len(lines_at(sides, 4.0)) == len(lines_at(sides, -1.0)) == 0


def test_contours_follow_the_slope_and_meet_across_cells(hamlet, exported):
    path = exported(hamlet, "a.gpkg", "--layer", "contours", "--interval", 0.25)
    assert pyogrio.list_layers(path).tolist() == [["contours", "LineString Z"]]
    found = pyogrio.read_dataframe(path)
    assert set(found.elevation_m) >= {249.75, 250, 250.25, 250.5, 250.75, 251}
    assert set(found[found.is_index].elevation_m) <= {250, 251.25}
    for metres, rows in found.groupby("elevation_m"):
        corners = shapely.get_coordinates(rows.geometry, include_z=True)
        x, y, z = (corners * FOOT - (*FEET_ORIGIN, 0)).T
        assert z == pytest.approx(metres, abs=1e-3)
        assert 250 + 0.02 * x - 0.01 * y == pytest.approx(metres, abs=0.15)
    pieces = found[found.elevation_m == 250.5].geometry
    longest = max(shapely.length(shapely.get_parts(shapely.line_merge(pieces.union_all()))))
    assert longest * FOOT > 50 > max(pieces.length) * FOOT


def test_an_interval_adds_contours_to_a_whole_geopackage(hamlet, exported):
    layers = pyogrio.list_layers(exported(hamlet, "a.gpkg", "--interval", 1))[:, 0]
    assert {"buildings", "terrain", "contours"} <= set(layers)


def test_the_drawing_has_footprints_roof_lines_contours_and_keys(hamlet, exported):
    path = exported(hamlet, "a.dxf", "--interval", 0.5)
    drawing = ezdxf.readfile(path)
    assert not drawing.audit().has_issues
    assert drawing.header["$INSUNITS"] == ezdxf.units.InsertUnits.USSurveyFeet
    layers = drawing.modelspace().groupby("layer")
    outlines = [shapely.Polygon(line.points()) for line in layers["FOOTPRINTS"] if line.is_closed]
    for house in (BLOCK, GABLE):
        assert min(shapely.hausdorff_distance(in_feet(house.footprint), outlines)) < 0.01
    ridge = max(layers["ROOF_LINES"], key=lambda line: line.dxf.start.z + line.dxf.end.z)
    assert len(layers["ROOF_LINES"]) == 4 + 7
    assert ridge.dxf.start.distance(ridge.dxf.end) * FOOT == pytest.approx(14, abs=0.1)
    assert {round(line.dxf.elevation.z * FOOT, 2) for line in layers["CONTOURS"]} >= {250.5, 251}
    keys = {decode_dxf_unicode(text.dxf.text) for text in layers["KEYS"]}
    assert keys == {FORMULA, MARKUP.replace("\n", "?"), EMPTY_PLOT}
    assert pyogrio.read_info(path, force_feature_count=True)["features"] == len(drawing.entities)


def test_a_drawing_may_hold_one_layer(hamlet, exported):
    for layer, expected in [("buildings", "FOOTPRINTS"), ("contours", "CONTOURS")]:
        found = ezdxf.readfile(exported(hamlet, "a.dxf", "--layer", layer)).modelspace()
        assert {"FOOTPRINTS", "CONTOURS"} & set(found.groupby("layer")) == {expected}
