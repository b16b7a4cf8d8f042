"""Random places that are hard to classify: downtowns, hillsides, gardens and depots."""

import math
from dataclasses import replace

import numpy as np
import shapely
from numpy.random import Generator

from etl.operators.geometry.bounds import Bounds
from etl.simulate import halls, houses, props, terraces
from etl.simulate.bodies import Thing
from etl.simulate.layout import random_town
from etl.simulate.town import Ground, Town


def downtown(side: float, random: Generator) -> Town:
    """A town with towers on podiums, and with low roofs and courtyards among taller wings."""
    town = _town(side, random)
    for _ in range(2 + int(side**2 / 4000)):
        length, width = np.minimum(np.exp(random.uniform(np.log(28), np.log(140), 2)), side / 2)
        height = random.uniform(3, 16)
        if random.random() < 0.45:
            house = houses.podium(length, width, height, _towers(length, width, height, random))
        else:
            wing = min(random.uniform(7, 25), min(length, width) / 3)
            wings = tuple((height + random.uniform(2, 20) * random.uniform(1, 1.6, 4)).tolist())
            house = houses.campus(length, width, wing, height * (random.random() < 0.6), wings)
        where = *random.uniform(0, side, 2), random.uniform(0, 360)
        group: list[Thing] = [house.at(*where)]
        if house.kind == "podium" and random.random() < 0.6:
            ramp = props.ramp(height / random.uniform(0.07, 0.2), random.uniform(4, 10), height)
            out = length / 2 * np.exp(1j * math.radians(where[2]))
            group.append(ramp.at(where[0] + out.real, where[1] + out.imag, where[2]))
        town = _with(town, group, spare=("podium", "campus"))
    return town


def hillside(side: float, random: Generator) -> Town:
    """Houses dug into a steep slope, among trees. Some roofs nearly meet the ground uphill."""
    slope = random.uniform(0.2, 0.7)
    ground = Ground(
        slope=(0, slope), relief=random.uniform(0, 6), wavelength=150, seed=_seed(random)
    )
    things: list[Thing] = []
    for x, y in _scattered(side, 28, random):
        length, width = random.uniform((8, 7), (22, 13))
        eave = slope * width / 2 + random.choice([0.1, 0.5, 1.2, 3]) * random.uniform(0, 1.5)
        pitched = houses.gable if random.random() < 0.6 else houses.hip
        house = pitched(length, width, eave, eave + width * random.uniform(0.15, 0.45))
        house = houses.flat(length, width, eave) if random.random() < 0.4 else house
        things.append(house.at(x, y, random.normal(0, 6)))
    things = [thing for thing in things if random.random() < 0.7]
    return _planted(Town(things, ground, Bounds(0, 0, side, side)), random.uniform(0, 40), random)


def gardens(side: float, random: Generator) -> Town:
    """A town thick with clipped hedges, shrubs and evergreens, with a lorry here and there."""
    town = _planted(_town(side, random), random.uniform(40, 120), random)
    for _ in range(int(side**2 / 2500)):
        if random.random() < 0.6:
            thing = props.lorry(random.uniform(7, 17), random.uniform(3, 4))
        else:
            thing = props.containers(int(random.integers(1, 4)), int(random.integers(1, 3)))
        thing = thing.at(*random.uniform(0, (side, side, 180)))
        if not any(thing.footprint.distance(house.footprint) < 2 for house in town.houses):
            town = Town([*town.objects, thing], town.ground, town.bounds)
    return town


def institute(side: float, random: Generator) -> Town:
    """Halls, churches and covered ways among trees and hedges."""
    town = Town(bounds=Bounds(0, 0, side, side))
    for x, y in _scattered(side, min(38, side / 2), random):
        length, width = random.uniform(14, 45), 3.5 * 6 ** random.random()
        eave, bays = 2.8 * 4 ** random.random(), int(random.integers(1, int(1 + 25 / width)))
        ridge = eave + width * random.uniform(0.12, 0.5)
        match random.integers(7):
            case 0 | 1:
                hall = halls.vault(length, max(width, 5), eave, ridge, bays)
            case 2:
                hall = halls.folded(length, min(width, 9), eave, min(ridge, eave + 3), bays)
            case 3:
                hall = halls.sawtooth(length, min(width, 9), eave, min(ridge, eave + 3), bays + 1)
            case 4:
                hall = halls.dome(4 + width / 2, eave + 3, 2 + ridge - eave)
            case _:
                hall = halls.church(length + 8, 7 + width / 2, eave + 3, random.uniform(1, 2.2))
        group = [hall.at(x, y, turn := random.uniform(0, 180))]
        if random.random() < 0.5:
            shape = halls.vault if random.random() < 0.4 else halls.folded
            width, eave = random.uniform((2.8, 2.6), (5, 4))
            way = shape(random.uniform(30, 55), width, eave, eave + random.uniform(0, 1.2), 1)
            group.append(way.at(x, y, turn + 90))
        town = Town([*town.objects, *group], town.ground, town.bounds)
    return _planted(town, random.uniform(30, 90), random)


def nursery(side: float, random: Generator) -> Town:
    """Greenhouses and tunnels, with trees close by. Their roofs are as opaque as any other."""
    things = []
    for x, y in _scattered(side, min(32, side / 2), random):
        length, width, eave = random.uniform((12, 3, 1.8), (28, 10, 4.5))
        shape = halls.vault if random.random() < 0.35 else halls.folded
        ridge, bays = eave + width * random.uniform(0.18, 0.35), random.integers(1, 1 + 22 // width)
        things.append(shape(length, width, eave, ridge, int(bays)).at(x, y, random.uniform(0, 180)))
    return _planted(Town(things, bounds=Bounds(0, 0, side, side)), random.uniform(40, 140), random)


def old_town(side: float, random: Generator) -> Town:
    """Rows of narrow houses back to back, with steep and broken roofs, and sheds in their yards."""
    things: list[Thing] = []
    for x, y in _scattered(side, min(52, side / 1.01), random):
        turn = random.normal(0, 8)
        for facing in (turn, turn + 180):
            style = list(terraces.STYLES.values())[random.integers(len(terraces.STYLES))]
            dormers, extensions, turned, unevenness = random.random(4)
            style = replace(
                style,
                pitch=(0.5, 1.7),
                variety=0.25 * unevenness,
                step=1.2 * unevenness,
                dormers=dormers,
                chimneys=0.8,
                extensions=extensions,
                gable_to_street=turned**2 * (style.frontage[1] < 9),
            )
            back = np.exp(1j * math.radians(facing + 90))
            front = x + 1j * y - random.uniform(17, 22) * back
            homes = max(int(42 / style.frontage[1]), 2)
            row = terraces.terrace(style, homes, _seed(random), front.real, front.imag, facing)
            things += row.houses
        for along in random.uniform(-20, 20, random.integers(5)):
            shed = houses.shed(*random.uniform((2.5, 2.2, 2.1, 2.4), (6, 4, 2.4, 3.2)))
            things.append(shed.at(x + along, y + random.uniform(-3, 3), turn))
    return _planted(Town(things, bounds=Bounds(0, 0, side, side)), random.uniform(20, 110), random)


def wood(side: float, random: Generator) -> Town:
    """Level land with plants of every kind, and nothing built."""
    return _planted(Town(bounds=Bounds(0, 0, side, side)), 15 * 20 ** random.random(), random)


def grove(side: float, random: Generator) -> Town:
    """A town with rows of evergreens, whose crowns touch and let almost no light in."""
    town, trees = _town(side, random), []
    built = shapely.union_all([house.footprint for house in town.houses])
    for x, y in random.uniform(0, side, (2 + int(side**2 / 900), 2)):
        radius, free_path = random.uniform(2.5, 9), random.uniform(0.03, 0.3)
        step = radius * random.uniform(1, 2) * np.exp(2j * np.pi * random.random())
        for place in x + 1j * y + step * np.arange(random.integers(1, 7)):
            if built.distance(shapely.Point(place.real, place.imag)) > 0.7 * radius:
                tree = props.tree(radius * random.uniform(1.8, 3), radius, free_path, _seed(random))
                trees.append(tree.at(place.real, place.imag))
    return Town([*town.objects, *trees], town.ground, town.bounds)


def with_flyovers(town: Town, random: Generator) -> Town:
    """Roads on piers, which come down to the ground or run off the map."""
    side = town.bounds.east - town.bounds.west
    for _ in range(random.integers(1, 3)):
        length = 2 * side if random.random() < 0.55 else random.uniform(30, side)
        width, height = random.uniform((6, 4.5), (26, 14))
        flyover = props.flyover(length, width, height, grade=random.uniform(0.04, 0.1))
        where = *random.uniform(0.2 * side, 0.8 * side, 2), random.uniform(0, 180)
        town = _with(town, [flyover.at(*where)])
    return town


def _town(side: float, random: Generator) -> Town:
    ground = Ground.hilly(random.uniform(0, 3) ** 2, 600, seed=_seed(random))
    return random_town(side, _seed(random), ground)


def _seed(random: Generator) -> int:
    """Never one of the small seeds, which tests use."""
    return int(random.integers(1000, 2**31))


def _scattered(side: float, spacing: float, random: Generator) -> np.ndarray:
    places = np.mgrid[spacing / 2 : side : spacing, spacing / 2 : side : spacing].reshape(2, -1).T
    return places + random.uniform(-0.1, 0.1, places.shape) * spacing


def _towers(length: float, width: float, over: float, random: Generator) -> list[houses.Tower]:
    """Up to three towers, and some plant rooms."""
    towers = []
    for is_tall in [True] * random.integers(4) + [False] * random.integers(8):
        size = (
            random.uniform(0.2, 0.6, 2) * (length, width) if is_tall else random.uniform(1.5, 7, 2)
        )
        x, y = random.uniform(-0.5, 0.5, 2) * ((length, width) - size)
        height = over + (random.uniform(2, 11) ** 2 if is_tall else random.uniform(0.8, 3.5))
        towers.append(houses.Tower(size[0], size[1], height, x, y))
    return towers


def _with(town: Town, group: list[Thing], spare: tuple[str, ...] = ()) -> Town:
    """With some things in place of what stood there, unless that is a house of a kind to spare."""
    plot = shapely.union_all([thing.footprint for thing in group]).buffer(4)
    if any(house.kind in spare and plot.intersects(house.footprint) for house in town.houses):
        return town
    kept = [thing for thing in town.objects if not plot.intersects(thing.footprint)]
    return Town([*kept, *group], town.ground, town.bounds)


def _planted(town: Town, per_hectare: float, random: Generator) -> Town:
    """With plants that let little light in, clear of the houses."""
    built = shapely.union_all([house.footprint for house in town.houses])
    side, plants = town.bounds.east - town.bounds.west, []
    for x, y in random.uniform(0, side, (int(per_hectare * side**2 / 10_000), 2)):
        free_path, kind = 0.04 * 20 ** random.random(), random.random()
        if kind < 0.3:
            plant = props.hedge(*random.uniform((5, 0.8, 1.4, 0.08), (40, 3.5, 4.5, 0.5)))
        elif kind < 0.6:
            height, radius = random.uniform((1.5, 1), (6, 4.5))
            plant = props.shrub(height, radius, free_path, _seed(random))
        else:
            height = 5 * 7 ** random.random()
            radius = min(height * random.uniform(0.25, 0.6), 12)
            plant = props.tree(height, radius, 2 * free_path, _seed(random))
        plant = plant.at(x, y, random.uniform(0, 180))
        if not built.intersects(plant.footprint if kind < 0.6 else shapely.Point(x, y).buffer(3)):
            plants.append(plant)
    return Town([*town.objects, *plants], town.ground, town.bounds)
