"""Copies of a labelled cloud on rougher land, and with larger roofs, than it was flown over."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from etl.operators.cloud import Class, Cloud

SUNK = 1.5  # m that a building may sink into the slope above it


def on_rough_land(cloud: Cloud, random: Generator) -> Cloud:
    """With hills, scarps, banks and ditches. Buildings stay upright and whole."""
    lift = random.uniform(0, 0.3) * _waves(cloud, random.uniform(100, 400), random)
    lift += random.uniform(0, 0.12) * _waves(cloud, random.uniform(15, 50), random)
    for _ in range(random.integers(1, 4)):
        # A scarp follows a contour of some other field, and fades in and out along it.
        beyond = _waves(cloud, random.uniform(150, 500), random) + random.uniform(-15, 15)
        height = np.exp(random.uniform(np.log(1.5), np.log(16)))
        run = height / np.exp(random.uniform(np.log(0.6), np.log(8)))
        profile = np.clip(beyond / run, 0, 1)
        if random.random() < 0.4:
            profile -= np.clip((beyond - run - random.uniform(3, 20)) / run, 0, 1)
            height = min(height, run) * random.choice([-1, 1])
        lift += height * profile * np.clip(0.7 + _waves(cloud, 250, random) / 50, 0, 1)
    return replace(cloud, z=cloud.z + _level_under_buildings(cloud, lift))


def _waves(cloud: Cloud, wavelength: float, random: Generator) -> np.ndarray:
    """A smooth random field whose slope is about 1."""
    field = np.zeros(len(cloud))
    for rate in 2 * np.pi / wavelength * np.array([0.7, 1, 1.6, 2.7]):
        heading, phase = random.uniform(0, 2 * np.pi, 2)
        along = cloud.x * np.cos(heading) + cloud.y * np.sin(heading)
        field += 0.7 / rate * np.sin(rate * along + phase)
    return field


def _level_under_buildings(cloud: Cloud, lift: np.ndarray) -> np.ndarray:
    built = np.flatnonzero(cloud.classes == Class.BUILDING)
    if not len(built):
        return lift
    pixels = tuple(((a[built] - a.min()) / 2).astype(np.intp) for a in (cloud.y, cloud.x))
    mask = np.zeros([axis.max() + 1 for axis in pixels], bool)
    mask[pixels] = True
    labels, count = ndimage.label(mask, np.ones((3, 3)))
    building = labels[pixels] - 1
    highest = np.full(count, -np.inf)
    np.maximum.at(highest, building, lift[built])
    mean = np.bincount(building, lift[built]) / np.bincount(building)
    lift[built] = np.maximum(mean, highest - SUNK)[building]
    return lift


def with_halls(cloud: Cloud, random: Generator) -> Cloud:
    """With a few halls up to 200 m long, some with wings, built over whatever stood there."""
    extent = min(np.ptp(cloud.x), np.ptp(cloud.y))
    for _ in range(random.integers(2, 5)):
        centre = random.integers(len(cloud))
        x, y, heading = cloud.x[centre], cloud.y[centre], random.uniform(0, np.pi)
        size = np.minimum(np.exp(random.uniform(np.log(25), np.log(200), 2)), extent / 2.5)
        for _ in range(random.integers(1, 4)):
            cloud = _with_hall(cloud, (x, y), heading, size, random)
            x, y = (x, y) + size * random.uniform(-0.5, 0.5, 2)
            size = size * random.uniform(0.4, 0.9, 2)
    return cloud


def _with_hall(
    cloud: Cloud, centre: tuple[float, float], heading: float, size: np.ndarray, random: Generator
) -> Cloud:
    x, y = cloud.x - centre[0], cloud.y - centre[1]
    along = x * np.cos(heading) + y * np.sin(heading)
    across = y * np.cos(heading) - x * np.sin(heading)
    covered = (np.abs(along) < size[0] / 2) & (np.abs(across) < size[1] / 2)
    if not covered.any():
        return cloud
    ground = covered & (cloud.classes == Class.GROUND)
    eave = cloud.z[ground].max() + random.uniform(2.5, 10) if ground.any() else None
    along, across = along[covered], across[covered]
    bay = size[1] / random.choice([1, 1, 1, 2, 5])
    pitch = random.choice([0.01, 0.03, 0.1, 0.25])
    roof = pitch * (bay / 2 - np.abs((across + size[1] / 2) % bay - bay / 2))
    if random.random() < 0.6:  # rows of vents and skylights
        every, width, height = random.uniform((8, 1, 0.3), (25, 4, 2.5))
        roof += height * ((along % every < width) & (across % (1.3 * every) < width))
    if eave is None:
        eave = np.median(cloud.z[covered]) + random.uniform(1, 5)
    last = cloud.return_number == cloud.return_count
    hall = Cloud(*(column.copy() for column in vars(cloud).values()))
    hall.z[covered] = eave + roof + random.normal(0, 0.025, len(roof))
    hall.classes[covered] = Class.BUILDING
    hall.return_number[covered] = hall.return_count[covered] = 1
    return hall[last | ~covered]
