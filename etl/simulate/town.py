"""A piece of ground and what stands on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import ArrayLike

from etl.operators.geometry.bounds import Bounds
from etl.simulate.bodies import Thing
from etl.simulate.houses import House

VERGE = 15  # metres of open ground around the objects of a town that is given no bounds


@dataclass(frozen=True)
class Ground:
    """A plane that is `base` metres high at `origin`, with hills laid over it."""

    base: float = 0
    origin: tuple[float, float] = (0, 0)
    slope: tuple[float, float] = (0, 0)  # rise per metre to the east and to the north
    relief: float = 0  # metres from the deepest possible valley to the highest possible top
    wavelength: float = 400  # metres between the largest hills
    seed: int = 0

    @classmethod
    def flat(cls, base: float = 0) -> Ground:
        return cls(base)

    @classmethod
    def sloped(
        cls, east: float, north: float = 0, base: float = 0, origin: tuple[float, float] = (0, 0)
    ) -> Ground:
        return cls(base, origin, (east, north))

    @classmethod
    def hilly(
        cls, relief: float = 20, wavelength: float = 400, base: float = 0, seed: int = 0
    ) -> Ground:
        return cls(base, relief=relief, wavelength=wavelength, seed=seed)

    def height(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        east, north = np.subtract(x, self.origin[0]), np.subtract(y, self.origin[1])
        z = self.base + self.slope[0] * east + self.slope[1] * north
        for amplitude, along_x, along_y, phase in self._waves:
            z = z + amplitude * np.sin(along_x * east + along_y * north + phase)
        return z

    @cached_property
    def _waves(self) -> list[tuple[float, float, float, float]]:
        if not self.relief:
            return []
        shares = 0.6 ** np.arange(5)
        headings, phases = np.random.default_rng(self.seed).uniform(0, 2 * np.pi, (2, 5))
        amplitudes = self.relief / 2 * shares**1.5 / (shares**1.5).sum()
        rates = 2 * np.pi / (self.wavelength * shares)
        along = rates * np.cos(headings), rates * np.sin(headings)
        return list(zip(amplitudes, *along, phases, strict=True))


class Town:
    """Without bounds, a town is a verge around its objects."""

    def __init__(
        self,
        objects: Sequence[Thing] = (),
        ground: Ground | None = None,
        bounds: Bounds | None = None,
    ) -> None:
        self.objects = list(objects)
        self.ground = ground or Ground()
        footprints = [thing.footprint for thing in objects] or [shapely.Point(self.ground.origin)]
        self.bounds = bounds or Bounds(*shapely.total_bounds(footprints).tolist()).grown(VERGE)
        self._index = shapely.STRtree(footprints[: len(objects)])

    @property
    def houses(self) -> list[House]:
        return [thing for thing in self.objects if isinstance(thing, House)]

    def floor(self, thing: Thing) -> float:
        """The elevation that a thing's heights, and a house's volume, are measured from."""
        return float(self.ground.height(thing.x, thing.y))

    def rise(self, thing: Thing) -> float:
        """How far a thing's top is over the lowest ground around it."""
        around = shapely.get_coordinates(thing.footprint.envelope)
        return thing.top + max(self.floor(thing) - self.ground.height(*around.T).min(), 0)

    def near(self, bounds: Bounds) -> list[Thing]:
        """The objects that may reach into some bounds."""
        return [self.objects[i] for i in sorted(self._index.query(shapely.box(*bounds)))]
