"""Parting blocks into houses, by their roofs and by parcels."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from shapely import affinity

from etl.operators.footprints.repair import is_sound
from etl.operators.geometry.cloud import Class
from etl.operators.houses import part_block
from etl.operators.houses.cuts import best_cuts
from etl.operators.solids.block import edges_of
from etl.simulate import House, Town, houses, scan
from etl.simulate.bodies import box
from etl.simulate.terraces import STYLES, Style, outline_of, terrace

NO_POINTS = np.empty((0, 3))
ROW = shapely.box(0, 0, 18, 9)


def parted(homes, density=10):
    roof = scan(Town(homes), density).cloud().of_class(Class.BUILDING)
    return part_block(outline_of(homes), roof.xyz)


def overlaps(homes, found):
    """Each true house's best intersection over union."""
    true = np.array([[home.footprint] for home in homes])
    common, both = shapely.intersection(true, found), shapely.union(true, found)
    return (shapely.area(common) / shapely.area(both)).max(axis=1)


def assert_covers_exactly(block, found):
    assert all(map(is_sound, found))
    assert shapely.coverage_is_valid(found)
    assert (shapely.coverage_union_all(found) ^ block).area < 0.002 * block.length


def lots(*borders, south=-5, north=20):
    return [shapely.box(west, south, east, north) for west, east in itertools.pairwise(borders)]


@pytest.mark.parametrize("style", STYLES)
def test_row_is_parted_at_its_party_walls(style):
    homes = terrace(STYLES[style], 7, seed=2, x=85_000, y=447_000, rotation=33).houses
    found = parted(homes)
    assert len(found) == 7
    assert overlaps(homes, found).min() > 0.7
    assert_covers_exactly(outline_of(homes), found)


def test_dormers_alone_show_the_houses_by_their_rhythm():
    homes = terrace(Style((6, 6), (0.8, 0.8), dormers=1), 8, rotation=10).houses
    assert overlaps(homes, parted(homes)).min() > 0.8


def test_rows_that_meet_at_a_corner_are_each_cut_their_own_way():
    style = Style((6, 6), (0.8, 0.8), depth=(9, 9), climb=0.4)
    homes = terrace(style, 7).houses + terrace(style, 5, x=-12, y=24, rotation=90).houses
    found = parted(homes)
    assert len(found) == 12
    assert overlaps(homes, found).min() > 0.5


def test_wall_without_evidence_is_put_where_it_keeps_the_widths_even():
    evidence = np.zeros(145)
    evidence[[24, 48, 96, 120]] = 1
    walls = best_cuts(evidence, np.full(145, 9.0), np.zeros((145, 1))).walls
    assert walls[1:-1] == [24, 48, 72, 96, 120]


def hall_of_five_spans():
    spans = terrace(Style((10, 10), (0.3, 0.3), depth=(60, 60), gable_to_street=1), 5).houses
    bodies = tuple(span.bodies[0] for span in spans)
    return House(bodies=bodies, kind="hall", roof_type="gable", eave=6)


@pytest.mark.parametrize(
    "house",
    [
        *(houses.gable(45, 9), houses.flat(50, 12), houses.hip(30, 10), houses.cross_hip()),
        *(houses.dormer(), houses.stepped(), houses.mansard(), houses.courtyard(ridge=15)),
        hall_of_five_spans(),
    ],
    ids=lambda house: house.kind,
)
def test_single_building_stays_whole(house):
    placed = [house.at(0, 0, rotation=20)]
    assert parted(placed, density=5) == [outline_of(placed)]


def test_three_houses_are_parted_if_their_walls_are_clear():
    assert len(parted(terrace(STYLES["hillside"], 3).houses)) == 3


def test_house_with_wings_at_both_ends_stays_whole():
    wings = box(5, 5, 3, x=-8), box(5, 5, 3, x=8)
    house = [replace(houses.gable(), bodies=(*houses.gable().bodies, *wings))]
    assert len(parted(house)) == 1


def test_block_without_points_stays_whole():
    assert part_block(ROW, NO_POINTS) == [ROW]


def test_parcels_give_the_walls():
    found = part_block(ROW, NO_POINTS, lots(-3, 5, 11, 25))
    assert shapely.equals(found, lots(0, 5, 11, 18, south=0, north=9)).all()


def test_eaves_over_the_street_and_the_next_garden_stay_with_their_houses():
    street = shapely.box(-50, -9, 50, 0.6)
    found = part_block(ROW, NO_POINTS, [*lots(-9, 0.8, 6, 12, 17.1, 30, south=0.6), street])
    assert shapely.equals(found, lots(0, 6, 12, 18, south=0, north=9)).all()


def test_boundary_beside_a_corner_makes_no_stub_of_wall():
    block = ROW | shapely.box(0, 9, 6.2, 13)
    found = part_block(block, NO_POINTS, lots(-1, 6, 19))
    edges = np.vstack([edges_of(house) for house in found])
    assert len(found) == 2
    assert np.hypot(*(edges[:, 2:] - edges[:, :2]).T).min() > 1


def test_roof_decides_where_the_parcels_end():
    homes, parcels = terrace(STYLES["gabled"], 7)
    roof = scan(Town(homes)).cloud().of_class(Class.BUILDING).xyz
    found = part_block(outline_of(homes), roof, [shapely.union_all(parcels[:2], grid_size=0.01)])
    widths = [house.area / homes[0].footprint.area for house in found]
    assert widths == pytest.approx([2, 1, 1, 1, 1, 1], abs=0.1)


@given(st.integers(0, 10**6), st.floats(0, 360), st.sampled_from([0, 0.002, 0.03, 0.3]))
def test_parcels_with_gaps_and_overlaps_give_an_exact_cover(seed, rotation, error):
    random = np.random.default_rng(seed)
    block = shapely.box(0, 0, 30, 24) - shapely.box(9, 9, 21, 15)
    parcels = lots(-2, 6, 12, 18, 24, 32, north=12) + lots(-2, 10, 20, 32, south=12, north=27)
    corners = shapely.get_coordinates(parcels).reshape(-1, 5, 2)[:, :4]
    parcels = shapely.polygons(corners + random.uniform(-error, error, corners.shape))
    block, *parcels = (affinity.rotate(shape, rotation, (9e4, 0)) for shape in (block, *parcels))
    found = part_block(block, NO_POINTS, parcels)
    assert len(found) == 8
    assert_covers_exactly(block, found)
