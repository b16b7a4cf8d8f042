"""Rows of houses that share their walls, in several styles.

A row runs along x, with the middle of its front on the origin and the street to its south.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from etl.simulate.bodies import Plane, Prism, box, rectangle
from etl.simulate.houses import House

Range = tuple[float, float]


@dataclass(frozen=True)
class Style:
    """How a row is built. One value is drawn from each range for the whole row."""

    frontage: Range  # metres along the street
    pitch: Range  # rise over run; 0 is a flat roof
    eave: Range = (5.5, 7)
    depth: Range = (8, 10)
    variety: float = 0  # how far each house's frontage, depth and pitch stray, as a share
    step: float = 0  # metres by which each house's eave strays
    climb: float = 0  # metres by which each house stands higher than the last
    gable_to_street: float = 0  # the share of houses, as are the next three
    dormers: float = 0
    chimneys: float = 0
    extensions: float = 0
    mirrored: bool = False  # whether neighbours are built as pairs, back to back


STYLES = {
    "victorian": Style((4.2, 5.2), (0.6, 0.8), chimneys=0.9, extensions=1, mirrored=True),
    "postwar": Style((5.4, 6.6), (0.6, 1), dormers=0.7, chimneys=0.9, extensions=0.3),
    "hillside": Style((4.5, 7), (0.5, 0.9), climb=0.35, chimneys=0.5),
    "canal": Style(
        (5, 7), (1, 1.4), (9, 13), (12, 16), variety=0.15, step=0.8, gable_to_street=0.8
    ),
    "gabled": Style((5, 8), (0.7, 1.1), gable_to_street=1),
    "brownstone": Style((6, 7.6), (0, 0), (10, 13), (12, 15), step=0.3, extensions=0.5),
    "village": Style((8, 12), (0.4, 0.9), (4, 7), variety=0.2, step=0.7, dormers=0.3, chimneys=0.6),
    "tenement": Style((14, 20), (0.5, 0.8), (15, 18), (11, 13), variety=0.1, step=1, chimneys=1),
}


class Terrace(NamedTuple):
    houses: list[House]
    parcels: list[shapely.Polygon]  # the land of each house, with a garden before and behind


def terrace(
    style: Style, homes: int = 8, seed: int = 0, x: float = 0, y: float = 0, rotation: float = 0
) -> Terrace:
    """A row of houses with the middle of its front at a place, turned by some degrees."""
    random = np.random.default_rng(seed)
    usual = [random.uniform(*span) for span in (style.frontage, style.depth, style.pitch)]
    strays = 1 + style.variety * random.normal(size=(3, homes)).clip(-2, 2)
    frontages, depths, pitches = np.array(usual)[:, None] * strays
    eaves = random.uniform(*style.eave) + style.step * random.normal(size=homes).clip(-2, 2)
    eaves += style.climb * np.arange(homes)
    middles = np.cumsum(frontages) - frontages / 2 - frontages.sum() / 2
    houses, parcels = [], []
    for i, (middle, frontage, depth) in enumerate(zip(middles, frontages, depths, strict=True)):
        side = -1 if style.mirrored and i % 2 else 1
        plan = _Plan(middle, frontage, depth, eaves[i], pitches[i], side)
        house = _house(plan, style, lambda share: random.random() < share).at(x, y, rotation)
        houses.append(house)
        land = shapely.box(middle - frontage / 2, -4, middle + frontage / 2, depth + 10)
        parcels.append(house.on_map(land))
    return Terrace(houses, parcels)


def outline_of(houses: list[House]) -> shapely.Polygon:
    """The outline of houses that touch, as one block."""
    grown = shapely.buffer([house.footprint for house in houses], 0.01, join_style="mitre")
    return shapely.union_all(grown).simplify(0.1)


class _Plan(NamedTuple):
    """One house, with its front wall on y = 0."""

    x: float
    frontage: float
    depth: float
    eave: float
    pitch: float
    side: int  # 1 if its chimney and extension are by its east wall, and -1 by the west

    def beside_wall(self, width: float, gap: float = 0) -> float:
        """The x of the middle of something that stands by the party wall."""
        return self.x + self.side * ((self.frontage - width) / 2 - gap)


def _house(plan: _Plan, style: Style, has: Callable[[float], bool]) -> House:
    is_turned = has(style.gable_to_street)
    main = _main_roof(plan, is_turned)
    bodies = [main]
    if has(style.dormers):
        top = plan.eave + 0.7 * (main.top - plan.eave)
        bodies.append(box(0.4 * plan.frontage, 0.3 * plan.depth, top, plan.x, 0.25 * plan.depth))
    if has(style.chimneys):
        bodies.append(box(0.6, 0.9, main.top + 0.9, plan.beside_wall(0.6), plan.depth / 2))
    if has(style.extensions):
        width, length = 0.6 * plan.frontage, 4.0
        middle = plan.beside_wall(width), plan.depth + length / 2
        bodies.append(box(width, length, 0.55 * plan.eave, *middle))
    roof_type = "gable" if plan.pitch else "flat"
    return House(bodies=tuple(bodies), kind="terrace", roof_type=roof_type, eave=plan.eave)


def _main_roof(plan: _Plan, is_turned: bool) -> Prism:
    """Two slopes, with their ridge along the street or, if turned, square to it."""
    pitch, middle = plan.pitch, plan.depth / 2
    ridge = plan.eave + pitch * (plan.frontage if is_turned else plan.depth) / 2
    slopes = tuple(
        Plane(rise, 0, ridge - rise * plan.x)
        if is_turned
        else Plane(0, rise, ridge - rise * middle)
        for rise in (pitch, -pitch)
    )
    return Prism(rectangle(plan.frontage, plan.depth, plan.x, middle), slopes, ridge)
