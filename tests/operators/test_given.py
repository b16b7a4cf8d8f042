"""What stands on a given footprint, according to the points."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from shapely import affinity, box

from etl.operators.footprints.given import GIVEN_REACH, Claim, examine
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class
from etl.operators.solids.block import block
from etl.simulate import houses, props
from tests.scenes import SCENES, cuboid, slab

pytestmark = pytest.mark.parametrize("scene", SCENES, ids=lambda scene: f"turned{scene.turn}")


def findings(scene, cloud, **footprints):
    claims = [Claim(key, scene.placed(shape)) for key, shape in footprints.items()]
    return {
        claim.key: examine(
            claim,
            [other for other in claims if other is not claim],
            cloud.within(Bounds(*claim.polygon.bounds).grown(GIVEN_REACH)),
        )
        for claim in claims
    }


def volume(found):
    return sum(block(*part, 0, (1e-4, 1e-4)).volume for part in found.parts)


def unclassed(cloud, code=Class.OTHER):
    return replace(cloud, classes=np.where(cloud.classes == 6, np.uint8(code), cloud.classes))


def test_footprint_that_fits_is_kept_as_it_is_despite_eaves(scene):
    walls = box(-5.3, -3.3, 5.3, 3.3)
    found = findings(scene, scene.cloud(houses.gable(12, 8)), house=walls)["house"]
    assert [part.footprint for part in found.parts] == [scene.placed(walls)]
    assert (found.notes, found.offset, found.built_share) == ([], 0, 1)


def test_only_the_stair_houses_of_an_underground_garage_stand(scene):
    things = cuboid(10, 10, 14, 14, 3), cuboid(40, 20, 46, 25, 3), props.car().at(25, 25)
    cloud = scene.cloud(*things, props.tree().at(25, 10), bounds=Bounds(-10, -10, 70, 50))
    found = findings(scene, cloud, garage=box(0, 0, 60, 40))["garage"]
    assert [part.footprint.area for part in found.parts] == pytest.approx([30, 16], rel=0.3)
    assert found.notes == ["only 2% of the footprint is built on"]


def test_deck_at_ground_level_is_no_building_whatever_its_class(scene):
    found = findings(scene, scene.cloud(cuboid(0, 0, 30, 20, 0.3)), garage=box(0, 0, 30, 20))
    assert (found["garage"].parts, found["garage"].built_share) == ([], 0)


@pytest.mark.parametrize("eave", [0.3, 1])
def test_neighbours_eave_over_a_cleared_plot_is_no_building(scene, eave):
    cloud = scene.cloud(cuboid(0, 0, 20 + eave, 10, 15), bounds=Bounds(-12, -12, 44, 22))
    found = findings(scene, cloud, block=box(0, 0, 20, 10), gone=box(20, 0, 32, 10))
    assert volume(found["block"]) == pytest.approx(3000, rel=0.02)
    assert (found["gone"].parts, found["gone"].built_share) == ([], 0)
    assert "nothing stands" in found["gone"].notes[0]


def test_tree_on_a_cleared_plot_is_no_building(scene):
    cloud = scene.cloud(props.tree(12, 5, free_path=1).at(6, 5))
    assert findings(scene, cloud, gone=box(0, 0, 12, 10))["gone"].parts == []


def test_what_is_left_of_a_building_gets_a_straight_wall(scene):
    cloud = scene.cloud(cuboid(0, 0, 10, 10, 9), bounds=Bounds(-12, -12, 37, 22))
    found = findings(scene, cloud, half=box(0, 0, 25, 10))["half"]
    assert volume(found) == pytest.approx(900, rel=0.06)
    assert len(found.parts[0].footprint.exterior.coords) == 5
    assert found.built_share == pytest.approx(0.4, abs=0.03)


def test_yard_is_cut_out(scene):
    cloud = scene.cloud(houses.courtyard(30, 30, wing=9, eave=10))
    found = findings(scene, cloud, block=box(-15, -15, 15, 15))["block"]
    assert volume(found) == pytest.approx(7560, rel=0.03)
    assert len(found.parts[0].footprint.interiors) == 1


def test_alley_parts_a_footprint(scene):
    cloud = scene.cloud(cuboid(0, 0, 12, 10, 4), cuboid(15.5, 0, 25, 10, 4))
    parts = findings(scene, cloud, pair=box(0, 0, 25, 10))["pair"].parts
    assert [part.footprint.area for part in parts] == pytest.approx([120, 95], rel=0.06)


def test_glass_roof_and_roof_without_echoes_still_stand(scene):
    hall = box(0, 0, 30, 20)
    glass = scene.cloud(slab(0, 0, 30, 20, 5, free_path=0.3))
    dark = scene.cloud(cuboid(0, 0, 30, 20, 5))
    dark = dark[~shapely.contains_xy(scene.placed(box(8, 5, 22, 15)), dark.x, dark.y)]
    for cloud in (glass, dark):
        assert volume(findings(scene, cloud, hall=hall)["hall"]) == pytest.approx(3000, rel=0.03)


@pytest.mark.parametrize("west", [10, 0, 34], ids=["inside", "flush", "overlapping"])
def test_tower_and_its_podium_share_no_volume(scene, west):
    tower = cuboid(west, 10, west + 12, 22, 30)
    cloud, podium = scene.cloud(cuboid(0, 0, 40, 30, 6), tower), box(0, 0, 40, 30)
    found = findings(scene, cloud, podium=podium, tower=tower.footprint)
    assert volume(found["tower"]) == pytest.approx(144 * 30, rel=0.03)
    assert volume(found["podium"]) == pytest.approx((podium - tower.footprint).area * 6, rel=0.03)
    assert found["podium"].notes == ["the overlap is left to the footprint tower"]


def test_footprint_that_is_listed_twice_counts_once(scene):
    house = cuboid(0, 0, 10, 10, 6)
    found = findings(scene, scene.cloud(house), a=house.footprint, b=house.footprint)
    assert [volume(found[key]) for key in "ab"] == pytest.approx([600, 0], rel=0.02)


@pytest.mark.parametrize("shift", [1.5 + 1.5j, 2, -1 - 2j, 1.2 - 0.5j])
def test_shifted_garage_does_not_take_the_roof_of_the_block_beside_it(scene, shift):
    things = {"garage": cuboid(0, 2, 6, 10, 3), "block": cuboid(6, 0, 26, 12, 12)}
    moved = {k: affinity.translate(t.footprint, shift.real, shift.imag) for k, t in things.items()}
    found = findings(scene, scene.cloud(*things.values()), **moved)
    assert volume(found["garage"]) == pytest.approx(144, rel=0.1)
    for key, each in found.items():
        assert each.offset == pytest.approx(abs(shift), abs=0.6)
        assert [part.footprint for part in each.parts] == [scene.placed(moved[key])]


def test_roof_that_goes_on_past_the_footprint_is_no_offset(scene):
    found = findings(scene, scene.cloud(cuboid(0, 0, 30, 6, 5)), unit=box(2, 0, 7, 6))
    assert found["unit"].offset == 0


@pytest.mark.parametrize("code", [Class.OTHER, Class.HIGH_VEGETATION])
def test_roof_in_another_class_is_modelled(scene, code):
    house = houses.gable(12, 8, eave=5, ridge=8)
    found = findings(scene, unclassed(scene.cloud(house), code), house=house.footprint)["house"]
    assert volume(found) == pytest.approx(624, rel=0.1)
    assert "not classed as building" in found.notes[0]


@pytest.mark.parametrize("is_classed", [True, False])
def test_roof_under_a_tree_is_modelled_without_the_tree(scene, is_classed):
    scene = replace(scene, density=max(scene.density, 4))  # fewer points show no plane
    shed = cuboid(-4, -3, 4, 3, 3)
    cloud = scene.cloud(shed, props.tree(16, 6, free_path=6).at(1, 0))
    cloud = cloud if is_classed else unclassed(cloud, Class.HIGH_VEGETATION)
    found = findings(scene, cloud, shed=shed.footprint)["shed"]
    assert volume(found) == pytest.approx(144, rel=0.1)
