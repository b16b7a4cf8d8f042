"""A town some years later, with a list of what was done to it."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from etl.simulate import houses
from etl.simulate.bodies import Prism, Spheroid, Thing
from etl.simulate.houses import House
from etl.simulate.town import Town

CLEARANCE = 2.0  # metres from an annex to any other house
TREE_GROWTH = 1.2


class Change(NamedTuple):
    kind: str  # as in the table `differences`
    place: shapely.Polygon


class TwoDates(NamedTuple):
    before: Town
    after: Town
    changes: list[Change]


def two_dates(town: Town, seed: int = 0, share: float = 0.5) -> TwoDates:
    """Change a share of the houses, by at least 15 m2 and 2 m each. All trees grow."""
    random = np.random.default_rng(seed)
    kinds = itertools.cycle(("new", "demolished", "raised", "lowered", "extended", "reduced"))
    before = [thing for thing in town.objects if not isinstance(thing, House)]
    after, changes = list(map(_grown, before)), []
    for house in town.houses:
        less: list[Thing] = [house]
        more, kind = less, next(kinds) if random.random() < share else None
        if kind in ("new", "demolished"):
            less = []
        elif kind in ("raised", "lowered"):
            more = [_raised(house, random.uniform(2, 4))]
        elif kind and (annex := _annex(house, town, random)):
            more = [house, annex]
        if kind and more != less:
            place = more[-1].footprint
            changes.append(Change(kind, place - house.footprint if len(more) > 1 else place))
        grows = kind in ("new", "raised", "extended")
        before += less if grows else more
        after += more if grows else less
    dates = (Town(things, town.ground, town.bounds) for things in (before, after))
    return TwoDates(next(dates), next(dates), changes)


def _raised(house: House, metres: float) -> House:
    def lifted(body: Prism) -> Prism:
        roof = tuple(plane._replace(height=plane.height + metres) for plane in body.roof)
        return replace(body, roof=roof, top=body.top + metres)

    return replace(house, bodies=tuple(map(lifted, house.bodies)), eave=house.eave + metres)


def _annex(house: House, town: Town, random: np.random.Generator) -> House | None:
    """A flat wing against one of a house's long walls, if there is room for it."""
    length, depth, height = random.uniform((5, 3, 2.3), (7, 5, 3.5)).tolist()
    _, south, _, north = shapely.total_bounds([body.shadow for body in house.bodies])
    others = [other.footprint for other in town.houses if other is not house]
    for y in (north + depth / 2, south - depth / 2):
        x, y = house.on_map(shapely.Point(0, y).buffer(1)).centroid.coords[0]
        annex = houses.flat(length, depth, height).at(x, y, house.rotation)
        wall = annex.footprint.buffer(0.1) & house.footprint
        is_clear = not shapely.dwithin(others, annex.footprint, CLEARANCE).any()
        if (
            wall.area > 0.09 * length
            and is_clear
            and shapely.box(*town.bounds).covers(annex.footprint)
        ):
            return annex
    return None


def _grown(thing: Thing) -> Thing:
    def larger(body: Prism | Spheroid) -> Prism | Spheroid:
        if isinstance(body, Prism):
            return body
        sizes = body.radius * TREE_GROWTH, body.half_height * TREE_GROWTH
        return replace(body, radius=sizes[0], half_height=sizes[1])

    return replace(thing, bodies=tuple(map(larger, thing.bodies)))
