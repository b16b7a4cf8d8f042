"""Water, bridges and trees, from points with their true classes."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from shapely import affinity

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class
from etl.operators.geometry.raster import Raster
from etl.operators.scene import (
    DENSITY_REACH,
    PIECE_REACH,
    Land,
    Piece,
    find_pieces,
    find_trees,
    judge,
    outside_survey,
    scene_rasters,
)
from etl.operators.terrain import ground_rasters
from etl.simulate import Ground, houses, props, scan
from etl.simulate.parks import random_park
from tests.waterside import flooded, surveyed

FIELD = Bounds(0, 0, 120, 100)
POND = affinity.scale(shapely.Point(60, 50).buffer(1), 25, 16)
SQUARE = affinity.rotate(shapely.box(45, 40, 75, 60), 20)
CANAL = affinity.rotate(shapely.box(-50, 44, 170, 56), 15)


@pytest.fixture(scope="module")
def field():
    return surveyed(FIELD)


def land_of(survey, bounds):
    cloud, window = survey.cloud(), bounds.grown(PIECE_REACH)
    rasters = scene_rasters(cloud, window) | ground_rasters(cloud, window)
    sums = Raster.covering(window.grown(DENSITY_REACH), 8, 0, np.int32)
    sums.paste(rasters["pulse_sums"])
    return Land.of(rasters["summary"], rasters["height"], sums)


def found_in(survey, bounds=FIELD):
    """All the water, and all the bridges."""
    land = land_of(survey, bounds)
    hits = land.hits
    _, pieces = find_pieces(land, outside_survey(hits, hits, hits.bounds), bounds, True)
    verdicts = [judge(Piece.joined([piece])) for piece in pieces.values()]
    return [[one for verdict in verdicts for one in verdict[kind]] for kind in (0, 1)]


def overlap(a, b):
    return (a & b).area / (a | b).area


@pytest.mark.parametrize(
    "area, options",
    [
        (SQUARE, {"echoes": 1, "code": Class.WATER}),
        (shapely.box(10, 50, 110, 52), {"echoes": 1, "code": Class.WATER}),
        (SQUARE, {"echoes": 0.05}),
        (SQUARE, {"bank": 6}),
        (POND, {"echoes": 0.1, "bank": 6}),
        (CANAL, {"echoes": 0.02}),
    ],
    ids=[
        "class 9",
        "ditch in class 9",
        "sparse echoes",
        "falling banks",
        "pond",
        "canal off the survey",
    ],
)
def test_water_has_its_outline_and_level(field, area, options):
    [body], bridges = found_in(flooded(field, area, -1.5, **options))
    assert overlap(body.outline, area & shapely.box(*FIELD)) > 0.88
    assert body.level == pytest.approx(-1.5, abs=0.15)
    assert not bridges


@pytest.mark.parametrize("area", [POND, CANAL], ids=["pond", "canal"])
@pytest.mark.parametrize("density", [0.5, 12])
def test_a_void_between_level_banks_is_water_by_its_shape(area, density):
    [body], _ = found_in(flooded(surveyed(FIELD, density=density), area))
    assert overlap(body.outline, area & shapely.box(*FIELD)) > 0.7
    assert body.level == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(
    "area, echoes",
    [
        (SQUARE, 0),
        (shapely.box(30, 20, 90, 80), 0),
        (shapely.box(30, -5, 90, 70), 0),
        (affinity.rotate(shapely.box(25, 65, 95, 135), 45), 0),
        (SQUARE, 0.1),
        (CANAL, 0.1),
    ],
    ids=["dark roof", "missing tile", "notch", "inner corner", "dark car park", "dark road"],
)
def test_other_voids_are_dry(field, area, echoes):
    assert found_in(flooded(field, area, echoes=echoes)) == [[], []]


def test_a_towers_shadow_is_dry():
    survey = surveyed(FIELD, houses.flat(20, 20, 90).at(30, 50))
    shadow = shapely.Polygon([(40, 40), (75, 32), (90, 50), (75, 68), (40, 60)])
    assert found_in(flooded(survey, shadow)) == [[], []]


def test_a_void_on_a_hillside_is_dry():
    assert found_in(flooded(surveyed(FIELD, ground=Ground.sloped(0.1)), POND)) == [[], []]


def test_an_island_is_a_hole_and_a_patch_of_dense_echoes_is_none(field):
    lake, island = shapely.Point(60, 50).buffer(42), shapely.Point(38, 50).buffer(8)
    mirror = shapely.Point(75, 50).buffer(14)
    survey = flooded(
        flooded(field, lake - island, -1, echoes=1), lake - island - mirror, echoes=0.01
    )
    [body], _ = found_in(survey)
    [hole] = body.outline.interiors
    assert overlap(shapely.Polygon(hole), island) > 0.75


@pytest.mark.parametrize("echoes", [0, 0.05])
def test_a_river_falls_in_level_reaches(echoes):
    bounds, river = Bounds(0, 0, 300, 60), shapely.box(-5, 22, 305, 38)
    survey = surveyed(bounds, density=3, ground=Ground.sloped(0.01))
    reaches, _ = found_in(flooded(survey, river, lambda x, y: 0.01 * x - 1, echoes, bank=5), bounds)
    assert sum(reach.outline.area for reach in reaches) == pytest.approx(300 * 16, rel=0.1)
    for outline, level in reaches:
        assert level == pytest.approx(0.01 * outline.centroid.x - 1, abs=0.25)
        assert outline.bounds[2] - outline.bounds[0] < 60


@pytest.mark.parametrize("width", [3, 14])
def test_a_deck_that_continues_the_quays_is_a_bridge_and_the_water_runs_under_it(field, width):
    deck = affinity.rotate(shapely.box(55, 20, 55 + width, 80), 15) & CANAL
    [body], [bridge] = found_in(flooded(field, CANAL - deck, -2, echoes=0.03))
    assert overlap(bridge.outline, deck) > 0.55
    assert bridge.level == pytest.approx(0, abs=0.1)
    assert body.outline.contains(deck.centroid)


def test_a_jetty_and_the_field_between_two_ditches_are_no_bridges(field):
    jetty = shapely.box(58, 20, 62, 52)
    ditches = shapely.box(-5, 30, 125, 36) | shapely.box(-5, 52, 125, 58)
    for area, bodies in (POND - jetty, 1), (ditches, 2):
        water, bridges = found_in(flooded(field, area, -1, echoes=0.05))
        assert (len(water), bridges) == (bodies, [])


def test_a_low_strip_between_two_ponds_is_no_bridge(field):
    water, bridges = found_in(flooded(field, POND - shapely.box(56, 0, 64, 100), -0.4, echoes=0.1))
    assert (len(water), bridges) == (2, [])


def test_a_deck_over_a_sunken_road_knows_the_land_beneath(field):
    deck = shapely.box(54, 20, 66, 80) & CANAL
    water, [bridge] = found_in(flooded(field, CANAL - deck, -5, echoes=1))
    assert not water
    assert overlap(bridge.outline, deck) > 0.7
    assert bridge.beneath[:, 2] == pytest.approx(-5, abs=0.1)


def test_a_deck_that_was_classed_as_a_roof_is_a_bridge_and_a_link_between_wings_is_none(field):
    survey = flooded(field, CANAL - shapely.box(54, 0, 66, 100), -5, echoes=1)
    deck = shapely.box(54, 0, 66, 100) & CANAL
    _, [bridge] = found_in(flooded(survey, deck, echoes=1, code=Class.BUILDING))
    assert overlap(bridge.outline, deck) > 0.7
    wings = houses.flat(20, 60, 6).at(35, 50), houses.flat(20, 60, 6).at(85, 50)
    ramp = replace(props.ramp(40, 6, 6), code=Class.GROUND).at(35, 20, rotation=-90)
    assert found_in(surveyed(FIELD, *wings, houses.flat(30, 10, 6).at(60, 50), ramp)) == [[], []]


def test_class_17_is_a_bridge_and_a_lorry_is_none():
    slab = props.flyover(60, 10, 6, grade=1).at(60, 50)
    _, [bridge] = found_in(
        surveyed(FIELD, slab, props.lorry().at(40, 15), props.containers().at(90, 15))
    )
    assert overlap(bridge.outline, slab.footprint) > 0.8
    assert bridge.level == pytest.approx(6, abs=0.1)


@pytest.mark.parametrize("seed, density", [(0, 8), (1, 3)])
def test_the_trees_of_a_park_are_found_once_with_their_heights(seed, density):
    park, trees = random_park(seed)
    found = find_trees(land_of(scan(park, density), park.bounds), park.bounds)
    heights, right = found.tops[:, 2] - found.ground, 0
    for tree in trees:
        mine = shapely.contains_xy(tree.footprint, found.tops[:, :2])
        right += mine.sum() == 1 and abs(heights[mine][0] - tree.top) <= 1
    assert right >= 0.9 * len(trees)
    assert len(heights) <= 1.1 * len(trees)
    crowns = shapely.polygons(found.crowns)
    assert shapely.is_valid(crowns).all()
    assert found.areas == pytest.approx(shapely.area(crowns))
    assert found.areas.sum() == pytest.approx(sum(tree.footprint.area for tree in trees), rel=0.35)


def test_no_tree_stands_on_a_roof_or_is_under_3_m():
    things = (
        houses.flat(30, 30, 5).at(30, 50),
        props.tree(12, 3).at(30, 50),
        props.tree(2.5, 1.5).at(80, 50),
    )
    survey = surveyed(FIELD, *things, props.tree(8, 3).at(100, 50))
    [(x, _, z)] = find_trees(land_of(survey, FIELD), FIELD).tops
    assert (x, z) == pytest.approx((100, 8), abs=1.5)
