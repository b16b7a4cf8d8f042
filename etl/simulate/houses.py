"""Buildings with known measures. Each is centred on the origin, with its length along x.

Heights are in metres over the ground at the centre.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from etl.operators.geometry.cloud import Class
from etl.simulate.bodies import Plane, Prism, Thing, box, rectangle

FAR = 10_000  # metres; beyond any house, so a square of this size serves as a half-plane
SLIVER = 1e-3  # m2; a smaller face is left over from rounding


@dataclass(frozen=True, kw_only=True)
class House(Thing):
    bodies: tuple[Prism, ...]
    code: Class = Class.BUILDING
    kind: str  # the name of the function that made it
    roof_type: str  # flat, shed, gable, hip or mansard
    eave: float

    @property
    def ridge(self) -> float:
        return self.top

    @property
    def volume(self) -> float:
        """Cubic metres over a level floor at the height of the ground at the centre."""
        return sum(
            face.area * (a * face.centroid.x + b * face.centroid.y + height)
            for (a, b, height), face in self._faces
        )

    @property
    def roof_faces(self) -> int:
        """How many connected, planar pieces the roof has."""
        return len(self._faces)

    @cached_property
    def _faces(self) -> list[tuple[Plane, shapely.Polygon]]:
        pieces = defaultdict(list)
        for prism in self.bodies:
            for plane in prism.roof:
                piece = _higher(prism, plane)
                for other in self.bodies:
                    if not any(np.allclose(plane, own) for own in other.roof):
                        piece = piece.difference(_higher(other, plane), grid_size=1e-6)
                pieces[Plane(*np.round(plane, 9).tolist())].append(piece.buffer(0))
        return [
            (plane, face)
            for plane, parts in pieces.items()
            for face in shapely.get_parts(shapely.union_all(parts, grid_size=1e-6))
            if face.area > SLIVER
        ]


def flat(length: float = 14, width: float = 9, height: float = 6) -> House:
    return House(bodies=(box(length, width, height),), kind="flat", roof_type="flat", eave=height)


def shed(length: float = 10, width: float = 6, eave: float = 3, ridge: float = 5) -> House:
    """One slope, which rises along y."""
    slope = Plane(0, (ridge - eave) / width, (ridge + eave) / 2)
    body = Prism(rectangle(length, width), (slope,), ridge)
    return House(bodies=(body,), kind="shed", roof_type="shed", eave=eave)


def gable(length: float = 12, width: float = 8, eave: float = 5, ridge: float = 8) -> House:
    body = _gabled(length, width, eave, ridge)
    return House(bodies=(body,), kind="gable", roof_type="gable", eave=eave)


def hip(length: float = 14, width: float = 9, eave: float = 5, ridge: float = 8) -> House:
    """Four slopes of one pitch; a pyramid if the plan is square."""
    body = _hipped(length, width, eave, ridge)
    return House(bodies=(body,), kind="hip", roof_type="hip", eave=eave)


def cross_hip(
    length: float = 18, width: float = 15, wing: float = 8, eave: float = 5, ridge: float = 8
) -> House:
    """An L of two hipped wings, along the south and the west side."""
    south = _hipped(length, wing, eave, ridge, y=(wing - width) / 2)
    west = _hipped(wing, width, eave, ridge, x=(wing - length) / 2)
    return House(bodies=(south, west), kind="cross_hip", roof_type="hip", eave=eave)


def mansard(length: float = 16, width: float = 11, eave: float = 7, ridge: float = 10) -> House:
    """Four slopes of 60 degrees around a flat top."""
    slopes = _slopes(length, width, eave, pitch=math.sqrt(3))
    body = Prism(rectangle(length, width), (*slopes, Plane(0, 0, ridge)), ridge)
    return House(bodies=(body,), kind="mansard", roof_type="mansard", eave=eave)


def stepped(length: float = 20, width: float = 10, heights: tuple[float, ...] = (6, 12)) -> House:
    """Flat roofs of equal size, one after another."""
    step = length / len(heights)
    bodies = tuple(
        box(step, width, height, x=(i + 0.5) * step - length / 2)
        for i, height in enumerate(heights)
    )
    return House(bodies=bodies, kind="stepped", roof_type="flat", eave=min(heights))


def dormer(length: float = 12, width: float = 9, eave: float = 5, ridge: float = 9) -> House:
    """A gable with a flat-topped dormer in its south slope."""
    window = box(length / 3, 0.4 * width, eave + 0.7 * (ridge - eave), y=-0.2 * width)
    bodies = _gabled(length, width, eave, ridge), window
    return House(bodies=bodies, kind="dormer", roof_type="gable", eave=eave)


def courtyard(
    length: float = 40,
    width: float = 30,
    wing: float = 10,
    eave: float = 12,
    ridge: float | None = None,
) -> House:
    """Four wings around an open yard: flat, or hipped if a ridge is given."""
    top, x, y = ridge or eave, (length - wing) / 2, (width - wing) / 2
    wings = (length, wing, 0, -y), (length, wing, 0, y), (wing, width, -x, 0), (wing, width, x, 0)
    bodies = tuple(
        _hipped(a, b, eave, top, u, v) if ridge else box(a, b, eave, u, v) for a, b, u, v in wings
    )
    return House(bodies=bodies, kind="courtyard", roof_type="hip" if ridge else "flat", eave=eave)


def terrace(
    homes: int = 5, frontage: float = 6, width: float = 9, eave: float = 6, ridge: float = 9
) -> House:
    """A row of gabled homes as one building. Every other one is a metre higher."""
    bodies = tuple(
        _gabled(frontage, width, eave + i % 2, ridge + i % 2, x=(i - (homes - 1) / 2) * frontage)
        for i in range(homes)
    )
    return House(bodies=bodies, kind="terrace", roof_type="gable", eave=eave)


def warehouse(length: float = 300, width: float = 150, eave: float = 9, ridge: float = 13) -> House:
    """A very large shed, with a roof so gentle that it passes for ground."""
    body = _gabled(length, width, eave, ridge)
    return House(bodies=(body,), kind="warehouse", roof_type="gable", eave=eave)


def tower(radius: float = 9, height: float = 35) -> House:
    """Round, as a polygon of 48 sides."""
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    outline = tuple((radius * math.cos(angle), radius * math.sin(angle)) for angle in angles)
    body = Prism(outline, (Plane(0, 0, height),), height)
    return House(bodies=(body,), kind="tower", roof_type="flat", eave=height)


class Tower(NamedTuple):
    """A box on a podium, with its top `height` over the ground."""

    length: float
    width: float
    height: float
    x: float = 0
    y: float = 0


def podium(
    length: float = 80, width: float = 60, height: float = 8, towers: Sequence[Tower] = ()
) -> House:
    """A wide flat roof that towers stand on."""
    bodies = box(length, width, height), *(box(*tower) for tower in towers)
    return House(bodies=bodies, kind="podium", roof_type="flat", eave=height)


def campus(
    length: float = 70,
    width: float = 60,
    wing: float = 12,
    height: float = 4,
    wings: tuple[float, ...] = (15, 15, 15, 15),
) -> House:
    """A low roof enclosed by four taller wings. With a height of 0 it is an open yard."""
    x, y = (length - wing) / 2, (width - wing) / 2
    plans = (length, wing, 0, -y), (length, wing, 0, y), (wing, width, -x, 0), (wing, width, x, 0)
    bodies = [box(a, b, top, u, v) for (a, b, u, v), top in zip(plans, wings, strict=True)]
    bodies += [box(length - wing, width - wing, height)] if height else []
    return House(bodies=tuple(bodies), kind="campus", roof_type="flat", eave=min(wings))


def _slopes(
    length: float, width: float, eave: float, pitch: float, x: float = 0, y: float = 0
) -> tuple[Plane, ...]:
    """The planes that rise from the south, north, west and east eaves of a rectangle."""
    return (
        Plane(0, pitch, eave + pitch * (width / 2 - y)),
        Plane(0, -pitch, eave + pitch * (width / 2 + y)),
        Plane(pitch, 0, eave + pitch * (length / 2 - x)),
        Plane(-pitch, 0, eave + pitch * (length / 2 + x)),
    )


def _gabled(length: float, width: float, eave: float, ridge: float, x: float = 0) -> Prism:
    slopes = _slopes(length, width, eave, 2 * (ridge - eave) / width)
    return Prism(rectangle(length, width, x), slopes[:2], ridge)


def _hipped(
    length: float, width: float, eave: float, ridge: float, x: float = 0, y: float = 0
) -> Prism:
    slopes = _slopes(length, width, eave, 2 * (ridge - eave) / min(length, width), x, y)
    return Prism(rectangle(length, width, x, y), slopes, ridge)


def _higher(prism: Prism, plane: Plane) -> shapely.Polygon:
    """Where a prism reaches a plane or rises over it."""
    region = prism.shadow
    for own in prism.roof:
        *slope, lead = np.subtract(own, plane)
        steepness = math.hypot(*slope)
        if steepness > 1e-9:
            uphill = np.array(slope) / steepness
            level, side = -uphill * lead / steepness, FAR * uphill[::-1] * (1, -1)
            far = level + FAR * uphill
            region &= shapely.Polygon([level - side, level + side, far + side, far - side])
        elif lead < -1e-9:
            return shapely.Polygon()
    return region.buffer(0)
