"""A given footprint is a claim, and the points are the evidence for what stands on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import shapely

from etl.operators.footprints.drafts import MIN_HEIGHT, is_scrap
from etl.operators.footprints.offset import MAX_OFFSET, find_offset
from etl.operators.footprints.repair import repair
from etl.operators.footprints.standing import standing_parts
from etl.operators.footprints.strays import Roofed, find_strays, without_overhang
from etl.operators.footprints.unlabelled import unlabelled_roof
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud, canonical
from etl.operators.solids.block import GROUND_REACH, ground_level, points_inside, roof_points

GIVEN_REACH = GROUND_REACH + MAX_OFFSET  # metres of points and footprints needed round a footprint
MIN_OVERLAP = 1.0  # m2; footprints that share less were only drawn carelessly
FLOOR_HEIGHT = MIN_HEIGHT / 2  # metres over the ground, under which nothing is a roof


class Claim(NamedTuple):
    key: str
    polygon: shapely.Polygon


@dataclass
class Findings:
    cloud: Cloud  # the points round the footprint, moved onto it if they lay off
    parts: list[Roofed] = field(default_factory=list)  # the largest first
    own: list[shapely.Polygon] = field(default_factory=list)  # what other footprints leave of it
    notes: list[str] = field(default_factory=list)
    offset: float = 0.0  # metres
    built_share: float | None = None  # of `own`; None where the points show nothing at all


def examine(claim: Claim, neighbours: Sequence[Claim], cloud: Cloud) -> Findings:
    """What stands on a footprint, from the other footprints and the points within GIVEN_REACH."""
    found = Findings(cloud)
    _yield_to_smaller(claim, neighbours, found)
    others = [neighbour.polygon for neighbour in neighbours]
    _align(claim.polygon, others, found)
    standing = [part for polygon in found.own for part in _standing(polygon, found)]
    for part in sorted(standing, key=lambda part: -part.area):
        roof = roof_points(part, found.cloud)
        if len(roof := without_overhang(roof[~find_strays(roof, part.area)], others)):
            found.parts.append(Roofed(part, roof))
    if found.parts or standing != found.own:
        built = sum(part.footprint.area for part in found.parts)
        found.built_share = min(built / sum(polygon.area for polygon in found.own), 1)
    if found.built_share == 0:
        found.notes.append("nothing stands on the footprint: the points show open ground")
    elif standing != found.own:
        found.notes.append(f"only {found.built_share:.0%} of the footprint is built on")
    return found


def _yield_to_smaller(claim: Claim, neighbours: Sequence[Claim], found: Findings) -> None:
    """Where footprints overlap, the smaller keeps the area, as a tower does in its podium."""
    polygon = claim.polygon
    smaller = [
        other
        for other in neighbours
        if (round(other.polygon.area, 2), other.key) < (round(polygon.area, 2), claim.key)
        and polygon.intersection(other.polygon).area >= MIN_OVERLAP
    ]
    found.own = [polygon]
    if smaller:
        rest = polygon.difference(shapely.union_all([other.polygon for other in smaller]))
        found.own = [part for part in repair(rest).polygons if not is_scrap(part)]
        more = f" and {len(smaller) - 1:,} more" * (len(smaller) > 1)
        what = "the overlap" if found.own else "all of it"
        found.notes.append(f"{what} is left to the footprint {smaller[0].key}{more}")


def _align(polygon: shapely.Polygon, others: Sequence[shapely.Polygon], found: Findings) -> None:
    """Move the points onto the footprint, since the user's outline is to stay where it is."""
    cloud = found.cloud
    if shift := find_offset(polygon, others, cloud, Bounds(*polygon.bounds).grown(GIVEN_REACH)):
        moved = replace(cloud, x=cloud.x - shift.real, y=cloud.y - shift.imag)
        found.cloud, found.offset = canonical(**vars(moved))[0], abs(shift)
        east = f"{abs(shift.real):.1f} m {'west' if shift.real < 0 else 'east'}"
        north = f"{abs(shift.imag):.1f} m {'south' if shift.imag < 0 else 'north'}"
        found.notes.append(f"the points lie {east} and {north} of the footprint")


def _standing(polygon: shapely.Polygon, found: Findings) -> list[shapely.Polygon]:
    """The built parts of a polygon. A roof that the classes missed is put right in the cloud."""
    cloud = found.cloud
    chosen = points_inside(polygon, cloud)
    inside = cloud[chosen]
    is_roof, is_floor = inside.classes == Class.BUILDING, inside.classes == Class.GROUND
    if (ground_z := ground_level(polygon, cloud.of_class(Class.GROUND))) is not None:
        if len(missed := unlabelled_roof(inside, polygon.area, ground_z)):
            is_roof[missed] = True
            classes = cloud.classes.copy()
            classes[chosen[missed]] = Class.BUILDING
            found.cloud = replace(cloud, classes=classes)
            found.notes.append(f"{len(missed):,} of its roof points were not classed as building")
        is_low = inside.z < ground_z + FLOOR_HEIGHT
        if is_low[is_roof].sum() > is_roof.sum() / 2:  # the deck of something underground
            is_roof &= ~is_low
        is_floor |= is_low & ~is_roof & (inside.classes != Class.LOW_NOISE)
    return standing_parts(polygon, inside[is_roof], inside[is_floor])
