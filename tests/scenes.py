"""Small scenes with true classes, which can be turned so that nothing rests on the axes."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from shapely import affinity

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class
from etl.simulate import Sensor, Survey, Town, houses, scan
from etl.simulate.bodies import Thing, box


def cuboid(west, south, east, north, height):
    """A flat-roofed building, by its edges."""
    return houses.flat(east - west, north - south, height).at(
        (west + east) / 2, (south + north) / 2
    )


def slab(west, south, east, north, height, free_path=0.0):
    """Something thin in the air that the survey calls building: a jib, wires or a pane."""
    body = replace(
        box(east - west, north - south, height), bottom=height - 0.2, free_path=free_path
    )
    return Thing(bodies=(body,), code=Class.BUILDING).at((west + east) / 2, (south + north) / 2)


@dataclass(frozen=True)
class Scene:
    turn: float = 0  # degrees about the origin
    density: float = 8
    slant: float = 10

    def survey(self, *things, bounds=None) -> Survey:
        bounds = bounds or Bounds(*shapely.total_bounds([t.footprint for t in things])).grown(12)
        sensor = Sensor(slant=self.slant, strays=0)
        points = scan(Town(things, bounds=bounds), self.density, int(self.turn), sensor=sensor)
        places = (points.x + 1j * points.y) * np.exp(1j * np.radians(self.turn))
        return replace(points, x=places.real, y=places.imag)

    def cloud(self, *things, bounds=None):
        return self.survey(*things, bounds=bounds).cloud()

    def placed(self, shape):
        return affinity.rotate(shape, self.turn, origin=(0, 0))


SCENES = [Scene(0, 8, slant=0), Scene(27, 20), Scene(45, 8, slant=20), Scene(70, 2)]
