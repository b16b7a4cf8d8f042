"""The troubles of ordinary surveys, each in a small simulated scene at two headings."""

from dataclasses import replace

import numpy as np
import pytest

from etl.operators.classify import classify_whole, load_model
from etl.operators.classify.flights import flight_offset
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class
from etl.simulate import Ground, Sensor, Town, halls, houses, props, scan
from etl.training.faults import first_returns, lumpy, matched
from etl.training.sensors import in_order, joined

STREET = [houses.gable().at(x, 14) for x in (16, 41, 66)]


@pytest.fixture(params=[0, 37])
def shares(request):
    """For a cloud turned to some heading, the share of one true class that is given another."""
    turn = np.exp(1j * np.radians(request.param))

    def classify(cloud):
        place = (cloud.x + 1j * cloud.y) * turn
        cloud = in_order(replace(cloud, x=place.real.copy(), y=place.imag.copy()))
        found = classify_whole(cloud, load_model())
        return lambda true, given: np.mean(found[cloud.classes == true] == given)

    return classify


@pytest.fixture
def random():
    return np.random.default_rng(1)


def flown(things, density=8, size=(90, 60), ground=None, seed=0):
    town = Town(things, ground, Bounds(0, 0, *size))
    return scan(town, density, seed, sensor=Sensor(noise=0.025, slant=5, strays=0)).cloud()


def with_copies(cloud, chosen, lift, code):
    copies = cloud[chosen]
    codes = np.full(len(copies), code, np.uint8)
    return joined(cloud, replace(copies, z=copies.z + lift, classes=codes))


def assert_town_is_right(share, roofs=0.95):
    assert share(Class.GROUND, Class.GROUND) > 0.98
    assert share(Class.BUILDING, Class.BUILDING) > roofs
    assert share(Class.GROUND, Class.BUILDING) < 0.002


@pytest.mark.parametrize("density", [4, 25])
def test_scattered_echoes_under_the_ground_are_noise(shares, random, density):
    cloud = flown(STREET, density, (80, 40))
    chosen = (cloud.classes == Class.GROUND) & (random.random(len(cloud)) < 0.015)
    share = shares(with_copies(cloud, chosen, -random.uniform(0.5, 3, chosen.sum()), 7))
    assert_town_is_right(share)
    assert share(Class.LOW_NOISE, Class.LOW_NOISE) > 0.9
    assert share(Class.LOW_NOISE, Class.GROUND) < 0.002


def test_a_wide_blob_of_echoes_is_noise(shares, random):
    cloud = flown(STREET)
    chosen = (np.hypot(cloud.x - 40, cloud.y - 40) < 5) & (random.random(len(cloud)) < 0.5)
    share = shares(with_copies(cloud, chosen, random.normal(-4, 0.4, chosen.sum()), 7))
    assert_town_is_right(share)
    assert share(Class.LOW_NOISE, Class.LOW_NOISE) > 0.99


def two_flights(offset):
    return in_order(joined(flown(STREET, 5), flown(STREET, 5, ground=Ground.flat(offset), seed=1)))


def test_both_of_two_flights_are_ground_and_roof(shares):
    assert_town_is_right(shares(two_flights(0.3)))


@pytest.mark.parametrize("offset", [0.15, 0.3, 0.8])
def test_the_offset_between_flights_is_measured(offset):
    cloud = two_flights(offset)
    found = flight_offset(cloud, cloud.classes == Class.GROUND)
    assert found.offset_m == pytest.approx(offset, abs=0.02)
    assert Bounds(0, 0, 90, 60).holds(found.x, found.y)


def test_kerbs_slopes_and_a_small_offset_are_no_second_flight():
    cloud = two_flights(0.06)
    cloud = replace(cloud, z=cloud.z + 0.3 * cloud.y + 0.25 * (cloud.x % 16 > 2))
    assert flight_offset(cloud, cloud.classes == Class.GROUND) is None


def test_clouds_are_noise_whether_or_not_they_hide_the_ground(shares, random):
    cloud = flown(STREET, 5, (120, 110))
    haze = (cloud.y < 25) & (cloud.x < 50) & (random.random(len(cloud)) < 0.3)
    cloud = with_copies(cloud, haze, random.normal(250, 4, haze.sum()), Class.HIGH_NOISE)
    hidden = np.hypot(cloud.x - 60, cloud.y - 70) < 26
    cloud.z[hidden] = 350 + 5 * np.sin(cloud.x[hidden] / 8) + random.normal(0, 1.5, hidden.sum())
    cloud.classes[hidden] = Class.HIGH_NOISE
    share = shares(cloud)
    assert_town_is_right(share)
    assert share(Class.HIGH_NOISE, Class.HIGH_NOISE) > 0.97


def test_a_wooded_cliff_is_ground(shares, random):
    trees = [props.tree(seed=k).at(*random.uniform(0, 90, 2)) for k in range(40)]
    cloud = flown(trees, 6, (90, 90))
    share = shares(replace(cloud, z=cloud.z + np.clip(3 * (cloud.y - 40), 0, 25)))
    assert share(Class.GROUND, Class.GROUND) > 0.97
    assert share(Class.GROUND, Class.BUILDING) < 0.002


@pytest.mark.parametrize("clearance", [0.5, 1.5])
def test_houses_dug_into_a_hill_are_buildings(shares, clearance):
    eave = 0.45 * 5 + clearance
    things = houses.flat(14, 10, eave).at(25, 30), houses.gable(14, 10, eave, eave + 3).at(62, 30)
    roofs = 0.95 if clearance > 1 else 0.9  # an edge that is knee high may pass for ground
    assert_town_is_right(shares(flown(things, ground=Ground.sloped(0, 0.45))), roofs)


@pytest.mark.parametrize("sensor", [matched, lambda cloud, _: first_returns(cloud)])
def test_closed_crowns_and_clipped_hedges_are_no_buildings(shares, random, sensor):
    plants = [
        *(props.tree(14, 6, 0.2, seed=x).at(x, 46) for x in range(20, 70, 7)),
        *(props.shrub(4, 3, seed=x).at(x, 32) for x in (10, 30, 80)),
        props.hedge(30, 2, 2.8, 0.15).at(55, 28),
    ]
    share = shares(lumpy(sensor(flown([*STREET, *plants], 14), random), random))
    assert_town_is_right(share)
    assert share(Class.HIGH_VEGETATION, Class.BUILDING) < 0.02
    assert share(Class.MEDIUM_VEGETATION, Class.BUILDING) < 0.05


@pytest.mark.parametrize("width", [8, 13, 20])
def test_a_flyover_is_neither_ground_nor_building(shares, width):
    share = shares(flown([*STREET, props.flyover(400, width).at(90, 50)], 4, (180, 90)))
    assert_town_is_right(share)
    assert share(Class.BRIDGE, Class.OTHER) > 0.95


def test_a_podium_is_a_building_though_a_ramp_joins_it_to_the_street(shares):
    towers = [houses.Tower(20, 30, 70, -22), houses.Tower(20, 30, 50, 22)]
    things = houses.podium(90, 70, 8, towers).at(70, 70), props.ramp(70).at(115, 70)
    assert_town_is_right(shares(flown(things, 2, (210, 140))))


@pytest.mark.parametrize("height", [0, 4])
def test_a_low_roof_among_taller_wings_is_told_from_a_courtyard(shares, height):
    assert_town_is_right(shares(flown([houses.campus(height=height).at(60, 55)], 3, (120, 110))))


@pytest.mark.parametrize(
    "hall", [halls.vault(), halls.dome(), halls.church(), halls.folded(), halls.sawtooth()]
)
def test_curved_steep_and_folded_roofs_are_no_crowns(shares, hall):
    share = shares(flown([hall.at(35, 30), props.tree().at(70, 30)], 6))
    assert_town_is_right(share)
    assert share(Class.HIGH_VEGETATION, Class.BUILDING) < 0.02
