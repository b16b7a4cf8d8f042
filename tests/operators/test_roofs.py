"""Whole buildings, from points to solids and facts."""

import math
from dataclasses import replace

import laspy
import numpy as np
import pyogrio
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from shapely import affinity

from etl.operators.footprints.repair import repair
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, canonical
from etl.operators.roofs import PLANES, ROOFS, describe, party_wall_area, reconstruct
from etl.operators.solids.block import block, ground_level, roof_points
from etl.operators.solids.solid import Kind, distances, extrude, face_measures
from etl.operators.solids.validity import fault, rounded
from etl.simulate import Ground, Town, houses, scan
from etl.simulate.bodies import box
from etl.simulate.villas import with_dormers

GRID = (1e-4, 1e-4)
EAST, NORTH = 2_600_040, 5_400_025


def model(footprint, points, ground_z=0.0, grid=GRID, **methods):
    roofs = reconstruct(block(footprint, points, ground_z, grid), points, ground_z, grid, **methods)
    for fitted in roofs[:2]:
        assert fault(rounded(fitted.solid, grid)) is None
    return roofs


def scanned(house, density=10, rotation=31, ground_z=0):
    """A house's footprint and points, at coordinates in the millions."""
    house = house.at(EAST, NORTH, rotation)
    cloud = scan(Town([house], Ground.flat(ground_z)), density).cloud()
    return house.footprint, roof_points(house.footprint, cloud)


def sampled(area, height, density=10, noise=0.02, seed=0):
    """Points over an area, at a function of x and y."""
    random, box = np.random.default_rng(seed), area.envelope
    xy = random.uniform(box.bounds[:2], box.bounds[2:], (round(box.area * density), 2))
    x, y = xy[shapely.contains_xy(area, xy)].T
    return canonical(x, y, height(x, y) + random.normal(0, noise, len(x)))[0]


def count(fitted, kind):
    return fitted.solid.kinds.count(kind)


@pytest.mark.parametrize("density", [4, 25])
@pytest.mark.parametrize(
    ("house", "walls", "roof_type"),
    [
        (houses.flat(), 4, "flat"),
        (houses.shed(), 4, "shed"),
        (houses.gable(), 4, "gable"),
        (houses.hip(), 4, "hip"),
        (houses.hip(10, 10), 4, "hip"),
        (houses.cross_hip(), 6, "hip"),
        (houses.mansard(), 4, "mansard"),
        (houses.stepped(), 5, "stepped"),
        (houses.dormer(), 7, "gable"),
        (houses.courtyard(ridge=15), 8, "hip"),
        (houses.terrace(), 8, "gable"),
        (houses.tower(), 48, "flat"),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_a_simulated_roof_comes_back_with_its_faces_and_volume(house, walls, roof_type, density):
    footprint, points = scanned(house, density)
    roofs = model(footprint, points)
    assert roofs.fallback is None
    assert count(roofs.lod22, Kind.ROOF) == house.roof_faces
    assert count(roofs.lod22, Kind.WALL) == walls
    assert roofs.lod22.volume == pytest.approx(house.volume, rel=0.02)
    assert roofs.lod22.rmse < 0.05
    assert describe(footprint, roofs.lod22.solid, points, 0).roof_type == roof_type


def test_hips_end_in_the_corners_and_a_pyramid_has_one_tip():
    assert len(model(*scanned(houses.hip())).lod22.solid.vertices) == 10
    assert len(model(*scanned(houses.hip(10, 10))).lod22.solid.vertices) == 9


def test_a_gable_has_equal_pitches_and_a_level_ridge():
    solid = model(*scanned(houses.gable())).lod22.solid
    slopes = face_measures(solid).slope_deg[np.array(solid.kinds) == Kind.ROOF]
    assert slopes[0] == pytest.approx(slopes[1], abs=0.01)
    assert np.ptp(np.sort(solid.vertices[:, 2])[-2:]) < 0.001


@pytest.mark.parametrize("pitch", [0, 0.7], ids=["flat", "gabled"])
def test_a_row_of_dormers_comes_back_with_one_size(pitch):
    house = with_dormers(houses.gable(16, 10, 5, 9.5), 3, 2.2, pitch)
    fitted = model(*scanned(house, 20)).lod22
    assert (count(fitted, Kind.ROOF), count(fitted, Kind.WALL)) == (house.roof_faces, 13)
    areas, _, azimuths = face_measures(fitted.solid)
    is_wall = np.array(fitted.solid.kinds) == Kind.WALL
    *fronts, _ = np.sort(areas[is_wall & (abs(azimuths - (180 - 31)) < 5)])
    assert fronts == pytest.approx([fronts[0]] * 3, rel=0.02)
    assert fronts[0] == pytest.approx(2.2 * (2.385 - pitch * 2.2 / 4), rel=0.2)


@pytest.mark.parametrize(("side", "roofs"), [(0.9, 2), (2, 3)], ids=["chimney", "turret"])
def test_a_chimney_is_left_out_and_a_turret_is_not(side, roofs):
    gable = houses.gable()
    house = replace(gable, bodies=(*gable.bodies, box(side, side, 9, y=0.3)))
    fitted = model(*scanned(house, 20)).lod22
    assert count(fitted, Kind.ROOF) == roofs
    assert count(fitted, Kind.WALL) == 4 * (roofs - 1)


def test_lod13_has_a_level_roof_for_each_step():
    solid = model(*scanned(houses.stepped(30, 10, (6, 12, 9)))).lod13.solid
    assert sorted(set(solid.vertices[:, 2])) == pytest.approx([0, 6, 9, 12], abs=0.03)
    assert solid.kinds.count(Kind.ROOF) == 3


def test_lod13_parts_a_flat_annex_from_the_gable_that_comes_down_to_it():
    footprint = shapely.box(0, 0, 10, 14)
    roofs = model(footprint, sampled(footprint, lambda x, y: np.maximum(8 - abs(y - 4), 4)))
    assert count(roofs.lod13, Kind.ROOF) == 2
    _, annex, gable = sorted(set(roofs.lod13.solid.vertices[:, 2]))
    assert annex == pytest.approx(4, abs=0.03)
    assert gable == pytest.approx(6, abs=0.5)


def test_lod13_leaves_a_dormer_out():
    assert count(model(*scanned(houses.dormer())).lod13, Kind.ROOF) == 1


def test_a_roof_under_sea_level_is_like_any_other():
    roofs = model(*scanned(houses.hip(), ground_z=-30), ground_z=-30.0)
    assert roofs.lod22.volume == pytest.approx(houses.hip().volume, rel=0.01)


def test_a_gable_scanned_on_one_side_has_no_roof_over_its_highest_point():
    points = sampled(shapely.box(0, 0, 10, 4), lambda x, y: 5 + 0.8 * y)
    roofs = model(shapely.box(0, 0, 10, 8), points)
    assert roofs.fallback is None
    assert roofs.lod22.solid.vertices[:, 2].max() <= points.z.max() + 0.001
    assert roofs.lod22.rmse < 0.03


def test_a_steep_plane_that_would_cross_the_floor_is_clipped():
    points = sampled(shapely.box(0, 0, 4, 8), lambda x, y: 10 - 2 * x)
    roofs = model(shapely.box(0, 0, 9, 8), points)
    assert roofs.fallback is None
    assert roofs.lod22.solid.vertices[:, 2].min() == 0
    assert roofs.lod22.volume == pytest.approx(4 * 8 * 6 + 5 * 8 * 2, rel=0.03)


def test_heights_that_alternate_around_a_corner_give_a_manifold():
    footprint = shapely.box(0, 0, 20, 20)
    roofs = model(footprint, sampled(footprint, lambda x, y: 5 + 4 * ((x > 10) ^ (y > 10))))
    assert roofs.fallback is None
    assert [roofs.lod13.volume, roofs.lod22.volume] == pytest.approx([2800, 2800], rel=0.01)
    assert roofs.lod22.rmse < 0.05


def test_towers_that_touch_along_an_edge_in_an_inner_corner_give_a_manifold():
    footprint = shapely.box(0, 0, 20, 20).difference(shapely.box(10, 10, 20, 20))
    roofs = model(footprint, sampled(footprint, lambda x, y: 4 + 6 * ((x > 10) | (y > 10))))
    assert roofs.fallback is None
    assert roofs.lod22.volume == pytest.approx(2400, rel=0.01)


def test_a_wall_drawn_in_pieces_under_a_flat_roof_is_one_face():
    footprint = affinity.rotate(shapely.box(0, 0, 12, 8), 20).segmentize(1.0)
    points = sampled(footprint, lambda x, y: 6.0, noise=0.05)
    roofs = model(footprint, points)
    assert len(roofs.lod13.solid.faces) == len(roofs.lod22.solid.faces) == 6
    assert describe(footprint, roofs.lod22.solid, points, 0).roof_type == "flat"


def test_a_courtyard_is_a_hole_outside_the_areas_and_the_volume():
    footprint, points = scanned(houses.courtyard(), density=4)
    roofs = model(footprint, points)
    facts = describe(footprint, roofs.lod22.solid, points, 0)
    assert facts.roof_area_m2 == pytest.approx(1000, rel=0.001)
    assert facts.gap_share < 0.01
    assert roofs.lod22.volume == pytest.approx(12_000, rel=0.01)


def test_fifty_terraced_houses_each_get_their_own_gable():
    roofs = model(*scanned(houses.terrace(50), density=6))
    assert count(roofs.lod22, Kind.ROOF) == 100
    assert roofs.lod22.rmse < 0.05


def test_a_300_m_shed_has_two_slopes():
    roofs = model(*scanned(houses.warehouse(), density=2))
    assert count(roofs.lod22, Kind.ROOF) == 2
    assert roofs.lod22.volume == pytest.approx(houses.warehouse().volume, rel=0.002)


@pytest.mark.parametrize("noise", [0.6, 3])
def test_a_huge_noisy_roof_falls_back_to_a_simpler_solid(noise):
    footprint = shapely.box(0, 0, 200, 150)
    roofs = model(footprint, sampled(footprint, lambda x, y: 20.0, density=5, noise=noise))
    assert "LoD2.2 fell back" in roofs.fallback
    assert roofs.lod22 is roofs.lod13
    assert roofs.lod22.volume == pytest.approx(600_000, rel=0.03)


def test_a_single_point_gives_the_block_and_a_reason():
    roofs = model(shapely.box(0, 0, 10, 8), canonical(*np.array([[4.0], [4.0], [6.0]]))[0])
    assert roofs.fallback == "fell back to LoD1.2: no roof planes"
    assert roofs.lod22.volume == pytest.approx(480)


@pytest.mark.parametrize("way", [(1, 0, 0.2), (0, 0, 1)], ids=["row", "pole"])
def test_points_in_a_line_give_valid_solids(way):
    xyz = (1, 4, 5) + np.linspace(0, 8, 50)[:, None] * way
    roofs = model(shapely.box(0, 0, 10, 8), canonical(*xyz.T)[0])
    assert "Error" not in (roofs.fallback or "")


@given(st.integers(0, 10**6), st.sampled_from([1e-4, 1e-3]))
def test_a_jumble_of_roofs_gives_a_valid_solid_that_fits(seed, step):
    random = np.random.default_rng(seed)
    sites, tilts = random.uniform(0, 20, (8, 2)), random.normal(0, 0.3, (8, 2))
    levels = random.choice([9.0, 9.1, 10.0, 13.0], 8)

    def height(x, y):
        offsets = np.column_stack([x, y])[:, None] - sites
        own = np.abs(offsets).max(axis=2).argmin(axis=1)
        return levels[own] + (offsets[np.arange(len(x)), own] * tilts[own]).sum(axis=1)

    notch = affinity.rotate(shapely.box(14, 14, 30, 30), random.uniform(0, 40))
    footprint = shapely.box(0, 0, 20, 20).difference(notch)
    points = sampled(footprint, height, 6, seed=seed)
    roofs = model(footprint, points, -5.0, (step, step))
    assert "LoD2.2" not in (roofs.fallback or "")
    assert np.percentile(distances(roofs.lod22.solid, points.xyz), 90) < 0.15


def test_the_same_points_give_the_same_bits():
    one, two = (model(*scanned(houses.dormer())).lod22.solid for _ in range(2))
    assert one.faces == two.faces
    assert one.vertices.tobytes() == two.vertices.tobytes()


def test_a_method_that_fails_falls_back_a_level_and_not_to_another_method(monkeypatch):
    monkeypatch.setitem(ROOFS, "broken", lambda *scene: 1 / 0)
    roofs = model(*scanned(houses.stepped()), roofs="broken")
    assert roofs.fallback == "LoD2.2 fell back: ZeroDivisionError: division by zero"
    assert roofs.lod22 is roofs.lod13
    assert count(roofs.lod13, Kind.ROOF) == 2


def test_a_plane_detector_that_fails_leaves_the_block(monkeypatch):
    monkeypatch.setitem(PLANES, "broken", lambda *points: [][0])
    roofs = model(*scanned(houses.stepped()), planes="broken")
    assert roofs.fallback.startswith("fell back to LoD1.2: IndexError")
    assert len(roofs.lod22.solid.faces) == 6


def test_an_invalid_draft_is_passed_over_and_the_repair_recorded(monkeypatch):
    def drafts(footprint, *scene):
        return (extrude(footprint, 0, top) for top in (-6, 6))

    monkeypatch.setitem(ROOFS, "twice", drafts)
    roofs = model(*scanned(houses.flat()), roofs="twice")
    assert (roofs.fallback, roofs.repair) == (None, "LoD2.2 repaired: faces point inward")


def test_the_facts_of_a_gable():
    footprint = shapely.box(0, 0, 12, 8)
    points = sampled(footprint, lambda x, y: 108 - 0.75 * abs(y - 4), density=20)
    facts = describe(footprint, model(footprint, points, 100.0).lod22.solid, points, 100.0)
    assert facts[1:6] == pytest.approx((105, 108, 106.5, 107.1, 107.85), abs=0.1)
    assert (facts.roof_area_m2, facts.wall_area_m2) == pytest.approx((120, 224), rel=0.01)
    assert (facts.storeys, facts.density_per_m2) == (2, 20)


def test_the_share_without_points_is_that_of_the_unscanned_part():
    footprint, points = shapely.box(0, 0, 40, 10), sampled(shapely.box(0, 0, 28, 10), np.hypot)
    facts = describe(footprint, extrude(footprint, 0, 9), points, 0)
    assert facts.gap_share == pytest.approx(0.3, abs=0.02)


def test_a_block_without_points_has_facts_too():
    footprint = shapely.box(0, 0, 10, 8)
    facts = describe(footprint, extrude(footprint, 1, 10), canonical(*np.empty((3, 0)))[0], 1)
    assert (facts.eave_z, facts.ridge_z, facts.storeys, facts.gap_share) == (10, 10, 3, 1)
    assert math.isnan(facts.z_p70)


@pytest.mark.parametrize(
    ("neighbours", "area"),
    [
        ([], 0),
        ([(10, 0, 20, 8, 9)], 48),
        ([(10, 5, 20, 15, 4)], 12),
        ([(10.05, 0, 20, 8, 9), (-5, 0, 0, 4, 3)], 60),
        ([(10, 0, 20, 8, 9)] * 2, 48),
        ([(10.5, 0, 20, 8, 9)], 0),
        ([(10, 8, 20, 16, 9)], 0),
    ],
    ids=["alone", "whole", "part", "both sides", "twice", "alley", "corner"],
)
def test_a_party_wall_is_where_two_walls_stand_together(neighbours, area):
    def placed(*measures):
        turned = affinity.rotate(shapely.box(*measures[:4]), 25, origin=(0, 0))
        return extrude(affinity.translate(turned, EAST, NORTH), 0, measures[4])

    found = party_wall_area(placed(0, 0, 10, 8, 6), [placed(*other) for other in neighbours])
    assert found == pytest.approx(area, abs=1e-3)


def test_a_wall_that_veers_away_is_shared_only_while_it_is_near():
    veering = shapely.Polygon([(10, 0), (20, 0), (20, 8), (10.4, 8)])
    found = party_wall_area(extrude(shapely.box(0, 0, 10, 8), 0, 6), [extrude(veering, 0, 6)])
    assert found == pytest.approx(12)


def test_delfts_roofs_fit_their_points_with_few_faces(data):
    site = data / "sites" / "delft"
    tiles = [laspy.read(tile) for tile in sorted(site.glob("*.laz"))]
    xyz = np.concatenate([tile.xyz for tile in tiles])
    cloud = canonical(*xyz.T, classes=np.concatenate([tile.classification for tile in tiles]))[0]
    drawn = shapely.from_wkb(pyogrio.raw.read(site / "footprints.sqlite")[2])
    footprints, built = [repair(shape)[0][0] for shape in drawn], []
    for footprint in footprints:
        near = cloud.within(Bounds(*footprint.bounds).grown(8))
        ground_z = ground_level(footprint, near.of_class(Class.GROUND))
        built.append(model(footprint, roof_points(footprint, near), ground_z))
    faces = sum(len(roofs.lod22.solid.faces) for roofs in built)
    assert np.median([roofs.lod13.rmse for roofs in built]) < 0.48
    assert np.all(np.percentile([roofs.lod22.rmse for roofs in built], [50, 90]) < (0.18, 0.33))
    assert 100 * faces / shapely.area(footprints).sum() < 40
