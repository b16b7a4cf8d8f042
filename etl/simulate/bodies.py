"""The convex shapes that a town is made of, and where a ray passes through them.

A ray starts at `foot`, and has risen `t` metres at `foot + t * lean`. Both are (3, n) arrays in
the frame of the thing that owns the shape, with z = 0 on the ground under its centre.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import shapely
from shapely import affinity

from etl.operators.geometry.cloud import Class


class Plane(NamedTuple):
    """z = x_slope * x + y_slope * y + height"""

    x_slope: float
    y_slope: float
    height: float


@dataclass(frozen=True)
class Prism:
    """The space over a convex, anticlockwise outline and under every one of some planes."""

    outline: tuple[tuple[float, float], ...]
    roof: tuple[Plane, ...]
    top: float  # no part is higher
    bottom: float = -math.inf  # walls reach the ground on any slope
    free_path: float = 0  # metres that light travels inside, on average; 0 is opaque

    @property
    def shadow(self) -> shapely.Polygon:
        return shapely.Polygon(self.outline)

    def crossing(self, foot: np.ndarray, lean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and greatest `t` inside. They are in the wrong order where a ray misses."""
        low, high = self.bottom - foot[2], np.full(foot.shape[1], np.inf)
        for a, b, c, limit in self._half_spaces():
            room = limit - (a * foot[0] + b * foot[1] + c * foot[2])
            rate = a * lean[0] + b * lean[1] + c
            meets = room / np.where(rate == 0, 1e-12, rate)
            high = np.where(rate >= 0, np.minimum(high, meets), high)
            low = np.where(rate < 0, np.maximum(low, meets), low)
        return low, high

    def _half_spaces(self) -> list[tuple[float, float, float, float]]:
        sides = zip(self.outline, self.outline[1:] + self.outline[:1], strict=True)
        walls = [(v - y, x - u, 0.0, x * v - y * u) for (x, y), (u, v) in sides]
        return walls + [(-a, -b, 1.0, height) for a, b, height in self.roof]


@dataclass(frozen=True)
class Spheroid:
    """A ball, stretched or squashed upright: a lobe of a tree's crown."""

    centre: tuple[float, float, float]
    radius: float
    half_height: float
    free_path: float = 0

    @property
    def top(self) -> float:
        return self.centre[2] + self.half_height

    @property
    def shadow(self) -> shapely.Polygon:
        (x, y, _), radius = self.centre, self.radius
        return shapely.Polygon(rectangle(2 * radius, 2 * radius, x, y))

    def crossing(self, foot: np.ndarray, lean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As for a prism."""
        axes = np.array([[self.radius], [self.radius], [self.half_height]])
        start, step = (foot - np.array(self.centre)[:, None]) / axes, lean / axes
        a, b, c = (step * step).sum(0), (start * step).sum(0), (start * start).sum(0) - 1
        discriminant = b * b - a * c
        half = np.sign(discriminant) * np.sqrt(np.abs(discriminant))
        return (-b - half) / a, (-b + half) / a


@dataclass(frozen=True, kw_only=True)
class Thing:
    """Shapes of one class, standing somewhere on the ground."""

    bodies: tuple[Prism | Spheroid, ...]
    code: Class
    x: float = 0
    y: float = 0
    rotation: float = 0  # degrees anticlockwise

    def at(self, x: float, y: float, rotation: float = 0) -> Self:
        """The same thing with its centre at another place."""
        return replace(self, x=x, y=y, rotation=rotation)

    @property
    def top(self) -> float:
        return max(body.top for body in self.bodies)

    @cached_property
    def footprint(self) -> shapely.Polygon:
        """Its outline on the map. A tree's is a little generous."""
        shadows = shapely.union_all([body.shadow for body in self.bodies], grid_size=1e-6)
        return self.on_map(shadows.simplify(1e-5))

    def on_map(self, shape: shapely.Polygon) -> shapely.Polygon:
        """A shape of the thing's own frame, moved to where the thing stands."""
        cos, sin = self._turn
        return affinity.affine_transform(shape, (cos, -sin, sin, cos, self.x, self.y))

    def turned_back(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Directions on the map as directions in the thing's own frame."""
        cos, sin = self._turn
        return cos * x + sin * y, cos * y - sin * x

    @property
    def _turn(self) -> tuple[float, float]:
        return math.cos(math.radians(self.rotation)), math.sin(math.radians(self.rotation))


def rectangle(
    length: float, width: float, x: float = 0, y: float = 0
) -> tuple[tuple[float, float], ...]:
    """An outline around a centre, with its length along x."""
    west, south, east, north = x - length / 2, y - width / 2, x + length / 2, y + width / 2
    return (west, south), (east, south), (east, north), (west, north)


def box(length: float, width: float, top: float, x: float = 0, y: float = 0) -> Prism:
    return Prism(rectangle(length, width, x, y), (Plane(0, 0, top),), top)
