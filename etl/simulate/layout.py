"""A random town: districts between avenues, each with a street grid in its own direction."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
import shapely
from numpy.random import Generator
from shapely import affinity

from etl.operators.geometry.bounds import Bounds
from etl.simulate import houses, props
from etl.simulate.bodies import Thing
from etl.simulate.houses import House
from etl.simulate.town import Ground, Town

DISTRICT = 220  # metres between district centres
BLOCK = (92, 62)  # metres between the centre lines of streets
STREET = 11  # metres from kerb to kerb
AVENUE = 16
ALLEY = 3.5  # metres at least between buildings, so that a scan can tell them apart

Placed = TypeVar("Placed", bound=Thing)


def random_town(extent: Bounds | float = 300, seed: int = 0, ground: Ground | None = None) -> Town:
    """A town that fills some bounds, or a square of that side north-east of the origin.

    No building crosses the bounds or touches another. The default ground rolls gently.
    """
    bounds = extent if isinstance(extent, Bounds) else Bounds(0, 0, extent, extent)
    random = np.random.default_rng(seed)
    uses = itertools.cycle(
        (_suburb, _centre, _terraces, _suburb, _works, _suburb, _park, _terraces, _offices)
    )
    objects: list[Thing] = []
    for district in _districts(bounds, random):
        for outline in _blocks(district, random):
            block = _Block(outline, random)
            (next(uses) if outline.area > 1500 else _suburb)(block)
            block.furnish_streets()
            objects += block.things
    rolling = Ground(12, (bounds.west, bounds.south), relief=8, wavelength=500, seed=seed)
    return Town(objects, ground or rolling, bounds)


def _districts(bounds: Bounds, random: Generator) -> Iterator[shapely.Polygon]:
    frame = shapely.box(*bounds)
    corner, size = np.array(bounds[:2]), np.subtract(bounds[2:], bounds[:2])
    counts = np.ceil(size / DISTRICT).astype(int)
    places = np.indices(counts.tolist()).reshape(2, -1).T
    centres = corner + (places + random.uniform(0.15, 0.85, places.shape)) * size / counts
    cells = shapely.voronoi_polygons(shapely.multipoints(centres), extend_to=frame)
    for cell in cells.geoms if len(centres) > 1 else [frame.buffer(AVENUE).envelope]:
        yield cell.buffer(-AVENUE / 2, join_style="mitre") & frame.buffer(-3)


def _blocks(district: shapely.Polygon, random: Generator) -> Iterator[shapely.Polygon]:
    """Streets run along and across one of the district's longer sides."""
    if district.is_empty:
        return
    start, along, _ = max(_sides(district), key=lambda side: side[2] * random.uniform(0.3, 1))
    heading, pivot = math.degrees(math.atan2(along[1], along[0])), tuple(start)
    upright = affinity.rotate(district, -heading, pivot)
    west, south, east, north = Bounds(*upright.bounds).grown(STREET / 2)
    xs = np.linspace(west, east, max(round((east - west) / BLOCK[0]), 1) + 1)
    ys = np.linspace(south, north, max(round((north - south) / BLOCK[1]), 1) + 1)
    for (x0, x1), (y0, y1) in itertools.product(itertools.pairwise(xs), itertools.pairwise(ys)):
        block = shapely.box(*Bounds(x0, y0, x1, y1).grown(-STREET / 2)) & upright
        if block.area > 100:
            yield affinity.rotate(block, heading, pivot)


def _sides(outline: shapely.Polygon) -> list[tuple[np.ndarray, np.ndarray, float]]:
    """The start, direction and length of each side, anticlockwise, longest first."""
    corners = shapely.get_coordinates(shapely.orient_polygons(outline.simplify(0.01)))
    sides = [
        (a, (b - a) / math.dist(a, b), math.dist(a, b)) for a, b in itertools.pairwise(corners)
    ]
    return sorted(sides, key=lambda side: -round(side[2], 3))


class _Block:
    """The land between some streets, as it fills up."""

    def __init__(self, outline: shapely.Polygon, random: Generator) -> None:
        self.outline, self.random = outline, random
        self.sides = _sides(outline)
        self.things: list[Thing] = []
        self.built: list[shapely.Polygon] = []

    def build(self, house: House) -> bool:
        """Add a house if there is room for it."""
        fits = self.outline.contains(house.footprint) and self._clear(house.footprint, ALLEY)
        if fits:
            self.things.append(house)
            self.built.append(house.footprint.convex_hull)
        return fits

    def build_in_middle(self, design: Callable[[float, float], House]) -> None:
        """Add the largest house of a design, given its length and width, that fits."""
        _, along, _ = self.sides[0]
        heading, centre = math.degrees(math.atan2(along[1], along[0])), self.outline.centroid
        west, south, east, north = affinity.rotate(self.outline, -heading).bounds
        for share in (0.85, 0.7, 0.55):
            length, width = share * (east - west), share * (north - south)
            if min(length, width) > 26 and self.build(
                design(length, width).at(centre.x, centre.y, heading)
            ):
                return

    def line_streets(self, design: Callable[[Generator], House], setback: float) -> None:
        for start, along, length in self.sides:
            done = 2.0
            while done < length - 8:
                house = design(self.random)
                west, south, east, _ = house.footprint.bounds
                if self.build(_beside(house, start, along, done - west, setback - south)):
                    if setback > 3 and self.random.random() < 0.4:
                        hedge = props.hedge(east - west, height=self.random.uniform(1, 2))
                        self.things.append(_beside(hedge, start, along, done - west, 0.8))
                    done += east - west + self.random.uniform(0.5, 3)
                done += ALLEY

    def plant(self, per_hectare: float) -> None:
        """Trunks keep clear of buildings, but crowns may hang over them."""
        west, south, east, north = self.outline.bounds
        count = round(per_hectare * (east - west) * (north - south) / 10_000)
        for x, y in self.random.uniform((west, south), (east, north), (count, 2)).tolist():
            trunk = shapely.Point(x, y)
            if self.outline.contains(trunk) and self._clear(trunk, 2.5):
                self.things.append(_tree(self.random).at(x, y))

    def furnish_streets(self) -> None:
        for start, along, length in self.sides:
            for done in np.arange(4, length - 3, 6):
                if self.random.random() < 0.25:
                    van = self.random.random() < 0.15
                    car = props.car(5.6, 2, 2.5) if van else props.car()
                    self.things.append(_beside(car, start, along, done, -1.5))
            for done in np.arange(13, length, 30):
                self.things.append(_beside(props.pole(), start, along, done, -0.2))

    def _clear(self, shape: shapely.Geometry, distance: float) -> bool:
        return not self.built or not shapely.dwithin(self.built, shape, distance).any()


def _beside(thing: Placed, start: np.ndarray, along: np.ndarray, on: float, back: float) -> Placed:
    """A thing that faces a street: `on` metres along it and `back` metres into the block."""
    x, y = (start + on * along + back * along[::-1] * (-1, 1)).tolist()
    return thing.at(x, y, math.degrees(math.atan2(along[1], along[0])))


def _suburb(block: _Block) -> None:
    block.line_streets(_home, setback=4)
    block.plant(45)


def _terraces(block: _Block) -> None:
    block.line_streets(_row, setback=1.5)
    block.plant(30)


def _centre(block: _Block) -> None:
    eave = block.random.uniform(10, 16)
    ridge = eave + 3.5 if block.random.random() < 0.7 else None
    block.build_in_middle(lambda length, width: houses.courtyard(length, width, 10, eave, ridge))
    block.line_streets(_town_house, setback=1.5)
    block.plant(15)


def _works(block: _Block) -> None:
    block.build_in_middle(lambda length, width: houses.warehouse(length, width, 8, 8 + width / 12))
    block.line_streets(_town_house, setback=2)
    block.plant(8)


def _offices(block: _Block) -> None:
    centre = block.outline.centroid
    radius, height = block.random.uniform((7, 25), (11, 45))
    if block.build(houses.tower(radius, height).at(centre.x, centre.y)):
        start, along, length = block.sides[0]
        block.things.append(_beside(props.crane(height + 8), start, along, length / 3, 0.5))
    block.line_streets(_town_house, setback=3)
    block.plant(15)


def _park(block: _Block) -> None:
    block.plant(80)


def _home(random: Generator) -> House:
    length, width, eave, rise = random.uniform((10, 7, 3, 2.2), (15, 9.5, 6, 4)).tolist()
    design = random.choice(6, p=(0.3, 0.25, 0.15, 0.15, 0.08, 0.07))
    if design == 2:
        return houses.cross_hip(length + 4, width + 5, 7, eave, eave + rise)
    if design == 4:
        return houses.flat(length, width, eave)
    pitched = {0: houses.gable, 1: houses.hip, 3: houses.dormer, 5: houses.shed}[design]
    return pitched(length, width, eave, eave + rise)


def _row(random: Generator) -> House:
    width, eave, rise = random.uniform((8, 5.5, 2.5), (10, 7, 4)).tolist()
    return houses.terrace(int(random.integers(3, 7)), 6, width, eave, eave + rise)


def _town_house(random: Generator) -> House:
    length, width, eave = random.uniform((14, 10, 7), (24, 13, 15)).tolist()
    design = random.integers(3)
    if design == 0:
        return houses.mansard(length, width, eave, eave + 3)
    if design == 1:
        return houses.stepped(length, width, (eave, eave + 3 * int(random.integers(1, 3))))
    return houses.flat(length, width, eave)


def _tree(random: Generator) -> Thing:
    height, free_path = random.uniform((5, 1), (17, 4)).tolist()
    if random.random() < 0.2:
        return props.conifer(height, 1 + height / 8, free_path / 2)
    return props.tree(height, 1 + height / 4, free_path, seed=int(random.integers(2**31)))
