"""Training scenes: a survey as it is, its altered copies, and simulated towns."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from etl.operators.classify import load_model
from etl.operators.classify.model import SVM
from etl.operators.classify.passes import scan_whole
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud
from etl.operators.geometry.morphology import dilated
from etl.simulate import Ground, Sensor, Town, districts, random_town, scan
from etl.training.faults import (
    first_returns,
    flights_apart,
    lumpy,
    matched,
    spoiled,
    with_low_echoes,
)
from etl.training.fit import TrainingScene
from etl.training.landscapes import on_cliffs, on_rough_land, paved, with_glass_roofs, with_halls
from etl.training.sensors import (
    another_sensor,
    density_of,
    in_order,
    regular,
    strips_shifted,
    thinned,
    turned,
    without_returns,
)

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
        in_order(without_returns(turned(_part(cloud, 2 * COPY_SIDE, random), random))), weight / 3
    )
    density = density_of(cloud)
    side = min(np.sqrt(1.5 * COPY_POINTS / density), COPY_SIDE)
    glazed = partial(with_glass_roofs, share=0.8)
    noisy = partial(with_low_echoes, least=0.008)
    for fault in (matched, flights_apart, glazed, noisy, lambda part, _: first_returns(part)):
        for _ in range(copies // 12):
            if len(part := turned(_part(cloud, side, random), random)):
                yield TrainingScene(in_order(fault(part, random)), 1.5)
    # Larger than life, houses are town halls with steep roofs, and trees are those of the tropics.
    for factor in np.geomspace(1.6, 3, copies // 5 if density > 10 else 0):
        if len(part := turned(_part(cloud, 1.3 * side, random), random)):
            part = replace(part, x=factor * part.x, y=factor * part.y, z=factor * part.z)
            yield TrainingScene(in_order(another_sensor(part, random)), 1.5)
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
        yield TrainingScene(_delivered(on_rough_land(plain, random), random))


def hard_scenes(count: int) -> Iterator[TrainingScene]:
    """So many each of the places that the open surveys lack, at all densities."""
    random = np.random.default_rng(count)
    flown = partial(_flown, random=random)

    def crossed(side: float, random: Generator) -> Town:
        town = districts.wood if random.random() < 0.4 else districts.downtown
        return districts.with_flyovers(town(side, random), random)

    for share in np.linspace(0, 1, count):
        sparse, dense = 0.4 * 12**share, 1.2 * 16**share  # points per m2
        for cloud in (
            flown(districts.downtown, sparse),
            on_rough_land(flown(districts.downtown, 0.6 * sparse), random),
            flown(crossed, 1.3 * sparse),
            flown(districts.hillside, 0.7 * dense),
            flown(districts.gardens, dense),
            on_cliffs(flown(districts.wood, 0.7 * dense), random),
        ):
            yield TrainingScene(_delivered(cloud, random), 0.7)
        # Closed crowns, which no pulse gets through, beside roofs that are as clean as can be.
        leafy = flown(districts.gardens if random.random() < 0.6 else districts.wood, 1.3 * dense)
        yield TrainingScene(in_order(lumpy(matched(leafy, random), random)), 1.5)
        yield TrainingScene(in_order(first_returns(flown(districts.gardens, dense))), 0.7)
        yield TrainingScene(in_order(flown(districts.hillside, dense)), 1)
        noisy = with_low_echoes(flown(districts.gardens, 3 * dense), random, least=0.008)
        yield TrainingScene(in_order(noisy), 0.7)
        glass = with_glass_roofs(flown(districts.gardens, 2 * dense), random, 0.8)
        yield TrainingScene(in_order(another_sensor(glass, random)), 0.7)
        # A town on broken land, in a thin and noisy scan.
        rough = on_rough_land(flown(districts.gardens, 0.2 * 7**share), random)
        yield TrainingScene(_without_mesas(in_order(another_sensor(rough, random))), 1.5)


def roof_scenes(count: int) -> Iterator[TrainingScene]:
    """So many each of halls, old towns and nurseries, whose roofs are no large, solid planes."""
    random = np.random.default_rng(count)
    kinds = (
        (districts.institute, 1.5, 0.3),
        (districts.old_town, 0.5, 0.3),
        (districts.nursery, 4, 1),
    )
    for make, sparsest, glazed in kinds:
        for density in np.geomspace(sparsest, 20 + 14 * glazed, count):
            cloud = _flown(make, density, random)
            if random.random() < glazed:
                cloud = with_glass_roofs(cloud, random, max(glazed, 0.6))
            if random.random() < 0.4:
                cloud = strips_shifted(cloud, random)
            yield TrainingScene(in_order(another_sensor(cloud, random)), 0.8)


def smooth_scenes(count: int) -> Iterator[TrainingScene]:
    """Closed crowns as round as domes; and towns without any noise, as from a drawing."""
    random = np.random.default_rng(count)
    for density in np.geomspace(2, 24, count):
        for make in (districts.grove, districts.grove if density > 6 else districts.gardens):
            cloud = _flown(make, density, random)
            cloud = matched(cloud, random) if random.random() < 0.3 else first_returns(cloud)
            yield TrainingScene(in_order(cloud), 1.2)
    for density in np.geomspace(0.8, 16, count // 2):
        side = float(min(np.sqrt(COPY_POINTS / density), 0.5 * COPY_SIDE))
        town = random_town(side, int(random.integers(1000, 2**31)), Ground.flat(0))
        cloud = scan(town, density, sensor=Sensor(noise=0, slant=0, strays=0)).cloud()
        yield TrainingScene(in_order(first_returns(cloud)), 0.5)


def _flown(make: Callable[[float, Generator], Town], density: float, random: Generator) -> Cloud:
    side = float(min(np.sqrt(COPY_POINTS / density), 0.75 * COPY_SIDE))
    sensor = Sensor(noise=random.uniform(0.008, 0.04), slant=random.uniform(0, 25))
    cloud = scan(make(side, random), density, int(random.integers(2**31)), sensor=sensor).cloud()
    return turned(lumpy(cloud, random), random)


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
    return _delivered(cloud, random)


def _delivered(cloud: Cloud, random: Generator) -> Cloud:
    """From another sensor, and with the faults of a real delivery, each by chance."""
    return _without_mesas(in_order(spoiled(another_sensor(cloud, random), random)))


def _without_mesas(cloud: Cloud) -> Cloud:
    """With no label on ground that is walled like a roof.

    Random cliffs make far more of it than real land has, and it would teach that roofs are ground.
    """
    if not len(cloud):
        return cloud
    raised = load_model(SVM.name).answer(scan_whole(cloud, SVM)).verdicts  # by the fixed rule
    pixels, is_ground = raised.index(cloud.x, cloud.y), cloud.classes == Class.GROUND
    mesas = np.zeros(raised.values.shape, bool)
    mesas[pixels[0][is_ground], pixels[1][is_ground]] = True
    on_mesa = dilated(mesas & (raised.values > 0), MESA_RIM)[pixels]
    return replace(cloud, classes=cloud.classes * ~(on_mesa & is_ground))
