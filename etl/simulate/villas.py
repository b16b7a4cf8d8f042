"""Detached houses whose roofs have many corners: wings, half-hips, rows of dormers and porches."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from etl.operators.geometry.cloud import Class
from etl.simulate import houses
from etl.simulate.bodies import Plane, Prism, Thing, box, rectangle
from etl.simulate.houses import House
from etl.simulate.town import Town

PLOT = 28.0  # metres between the centres of two villas


def villas(count: int, seed: int = 0) -> Town:
    """Rows of random villas. Their chimneys are things apart, so no wireframe shows them."""
    random, columns = np.random.default_rng(seed), round(count**0.5)
    things: list[Thing] = []
    for number in range(count):
        house = _villa(random)
        x, y = random.uniform(-3, 3), random.uniform(-1, 1)
        length, width = random.uniform(0.5, (1.3, 0.8))
        stack = box(length, width, house.ridge + random.uniform(0.3, 1), x, y)
        place = PLOT * (number % columns), PLOT * (number // columns), random.uniform(0, 360)
        things += [house.at(*place), Thing(bodies=(stack,), code=Class.BUILDING).at(*place)]
    return Town(things)


def with_dormers(house: House, count: int, width: float = 2, pitch: float = 0) -> House:
    """A row of equal dormers in the south slope. They are flat, or gabled if they have a pitch."""
    west, south, east, _ = house.bodies[0].shadow.bounds
    top, front = house.eave + 0.75 * (house.ridge - house.eave), 0.78 * south
    places = west + (east - west) * (np.arange(count) + 1) / (count + 1)
    dormers = (_wing(x, width, front, top, pitch) for x in places.tolist())
    return replace(house, bodies=(*house.bodies, *dormers))


def _villa(random: Generator) -> House:
    length, width, eave, pitch = random.uniform((11, 8, 3, 0.45), (18, 11, 7, 1.1)).tolist()
    ridge = eave + pitch * width / 2
    is_hipped = random.random() < 0.35
    house = (houses.hip if is_hipped else houses.gable)(length, width, eave, ridge)
    if not is_hipped and random.random() < 0.3:
        house = _half_hipped(house, length, pitch)
    if pitch > 0.65 and not is_hipped and random.random() < 0.7:
        count = int(random.integers(1, length // 4, endpoint=True))
        house = with_dormers(house, count, random.uniform(1.6, 2.4), random.choice([0, 0.7]))
    elif random.random() < 0.7:
        span, x = random.uniform((0.5 * width, -1.5), (0.8 * width, 1.5)).tolist()
        wing = _wing(x, span, -width / 2 - random.uniform(1.5, 4), eave + pitch * span / 2, pitch)
        house = replace(house, bodies=(*house.bodies, wing))
    if random.random() < 0.5:
        span, depth, x = random.uniform((3, 2, -2), (6, 3.5, 2)).tolist()
        slope = Plane(0, -0.2, eave - 0.6 + 0.1 * width)
        porch = Prism(rectangle(span, depth, x, (width + depth) / 2), (slope,), eave - 0.6)
        house = replace(house, bodies=(*house.bodies, porch))
    return house


def _half_hipped(gable: House, length: float, pitch: float) -> House:
    """The upper half of each gable is cut back at the roof's own pitch."""
    (body,), at_centre = gable.bodies, (gable.eave + gable.ridge + pitch * length) / 2
    hips = Plane(pitch, 0, at_centre), Plane(-pitch, 0, at_centre)
    return replace(gable, bodies=(replace(body, roof=(*body.roof, *hips)),))


def _wing(x: float, width: float, front: float, top: float, pitch: float) -> Prism:
    """A body from its front, in the south, to the house's middle, with its ridge along y."""
    slopes = {Plane(rise, 0, top - rise * x): None for rise in (pitch, -pitch)}
    return Prism(rectangle(width, -front, x, front / 2), tuple(slopes), top)
