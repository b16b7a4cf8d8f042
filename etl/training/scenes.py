"""Training scenes: a survey as it is, its altered copies, and simulated towns."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from etl.operators.classify.passes import scan_whole
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud, canonical
from etl.operators.geometry.morphology import dilated
from etl.simulate import Sensor, Town, random_town, scan
from etl.training.fit import TrainingScene
from etl.training.landscapes import on_rough_land, paved, with_glass_roofs, with_halls
from etl.training.sensors import another_sensor, regular, thinned, turned, without_returns

SPARSEST = 0.25  # points per m2 that a copy is thinned to
COPY_POINTS = 90_000  # at most; many small copies teach more than a few large ones
COPY_SIDE = 400.0  # m at most
MESA_RIM = 3  # pixels
HALL_SIDE = 120.0  # m; a smaller scene has no room for a hall


def scenes_of(cloud: Cloud, copies: int, weight: float, seed: int = 0) -> Iterator[TrainingScene]:
    """A labelled cloud with and without its return numbers, and ever sparser parts of it."""
    if not len(cloud):
        return
    yield TrainingScene(cloud, weight)
    random = np.random.default_rng(seed)
    yield TrainingScene(
        _in_order(without_returns(turned(_part(cloud, 2 * COPY_SIDE, random), random))), weight / 3
    )
    density = density_of(cloud)
    for wanted in np.geomspace(density, min(density, 2 * SPARSEST), copies):
        part = _part(cloud, min(np.sqrt(COPY_POINTS / wanted), COPY_SIDE), random)
        share = wanted / density
        if len(part) and share < 0.5 and random.random() < 0.6:
            part = regular(part, density, share, random)
        else:
            part = thinned(part, share, random)
        if len(part):
            yield TrainingScene(altered(turned(part, random), random))


def simulated_scenes(count: int, seed: int = 0) -> Iterator[TrainingScene]:
    """Random towns, from sparse scans to dense ones."""
    random = np.random.default_rng(seed)
    for number, density in enumerate(np.geomspace(1.5 * SPARSEST, 12, count)):
        side = min(np.sqrt(COPY_POINTS / density), 0.8 * COPY_SIDE)
        sensor = Sensor(noise=random.uniform(0.01, 0.04), slant=random.uniform(5, 30))
        town = random_town(float(side), seed=int(random.integers(1000, 2**31)))
        cloud = scan(town, density, seed=number, sensor=sensor).cloud()
        yield TrainingScene(altered(cloud, random))


def bare_scenes(count: int) -> Iterator[TrainingScene]:
    """Cliffs and quarries with nothing on them, which the surveys of towns do not have."""
    random = np.random.default_rng(count)
    for number, density in enumerate(np.geomspace(SPARSEST, 4, count)):
        side = min(np.sqrt(COPY_POINTS / density), 0.7 * COPY_SIDE)
        sensor = Sensor(noise=random.uniform(0.005, 0.04))
        plain = scan(Town(bounds=Bounds(0, 0, side, side)), density, number, sensor=sensor).cloud()
        yield TrainingScene(
            _without_mesas(_in_order(another_sensor(on_rough_land(plain, random), random)))
        )


def density_of(cloud: Cloud) -> float:
    """Points per m2 where there are any."""
    squares = np.unique(np.floor(cloud.x / 4) + 1j * np.floor(cloud.y / 4))
    return max(len(cloud), 1) / (16 * max(len(squares), 1))


def _part(cloud: Cloud, side: float, random: Generator) -> Cloud:
    """The points in a random square."""
    for axis in ("x", "y"):
        values = getattr(cloud, axis)
        if len(values) and np.ptp(values) > side:
            start = random.uniform(values.min(), values.max() - side)
            cloud = cloud[(values >= start) & (values < start + side)]
    return cloud


def altered(cloud: Cloud, random: Generator) -> Cloud:
    """On other land and from another sensor, each by chance."""
    if random.random() < 0.2:
        cloud = paved(cloud, random)
    if min(np.ptp(cloud.x), np.ptp(cloud.y)) > HALL_SIDE and random.random() < 0.45:
        cloud = with_halls(cloud, random)
    if random.random() < 0.3:
        cloud = with_glass_roofs(cloud, random)
    if random.random() < (0.8 if np.ptp(cloud.x) > 2 * HALL_SIDE else 0.5):
        cloud = on_rough_land(cloud, random)
    return _without_mesas(_in_order(another_sensor(cloud, random)))


def _without_mesas(cloud: Cloud) -> Cloud:
    """With no label on ground that is walled like a roof.

    Random cliffs make far more of it than real land has, and it would teach that roofs are ground.
    """
    if not len(cloud):
        return cloud
    raised = scan_whole(cloud)[1]
    pixels, is_ground = raised.index(cloud.x, cloud.y), cloud.classes == Class.GROUND
    mesas = np.zeros_like(raised.values)
    mesas[pixels[0][is_ground], pixels[1][is_ground]] = True
    on_mesa = dilated(mesas & raised.values, MESA_RIM)[pixels]
    return replace(cloud, classes=cloud.classes * ~(on_mesa & is_ground))


def _in_order(cloud: Cloud) -> Cloud:
    return canonical(*vars(cloud).values())[0]
