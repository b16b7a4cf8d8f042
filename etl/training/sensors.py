"""Copies of a labelled cloud as other sensors and other flights would have recorded it."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from etl.operators.geometry.cloud import Class, Cloud, canonical

LEAVES = Class.OTHER, Class.MEDIUM_VEGETATION, Class.HIGH_VEGETATION  # some surveys have only 1


def density_of(cloud: Cloud) -> float:
    """Points per m2 where there are any."""
    squares = np.unique(np.floor(cloud.x / 4) + 1j * np.floor(cloud.y / 4))
    return max(len(cloud), 1) / (16 * max(len(squares), 1))


def joined(*clouds: Cloud) -> Cloud:
    """The points of them all, not yet in a cloud's order."""
    return Cloud(*map(np.concatenate, zip(*(vars(c).values() for c in clouds), strict=True)))


def in_order(cloud: Cloud) -> Cloud:
    return canonical(*vars(cloud).values())[0]


def turned(cloud: Cloud, random: Generator) -> Cloud:
    """Rotated, and stretched a little, so that no street direction or house size is learnt."""
    angle = random.uniform(0, 2 * np.pi)
    across, up = random.uniform((0.9, 0.7), (1.2, 1.2))
    x, y = across * (cloud.x - cloud.x.mean()), across * (cloud.y - cloud.y.mean())
    cos, sin = np.cos(angle), np.sin(angle)
    return replace(cloud, x=cos * x - sin * y, y=sin * x + cos * y, z=up * cloud.z)


def thinned(cloud: Cloud, share: float, random: Generator) -> Cloud:
    return cloud[random.random(len(cloud)) < share]


def regular(cloud: Cloud, density: float, share: float, random: Generator) -> Cloud:
    """Thinned to evenly spaced pulses in rows, as a sparser scan is and a random sample is not."""
    first = np.flatnonzero(cloud.return_number == 1)
    spacing, aspect = (density * share * len(first) / len(cloud)) ** -0.5, random.uniform(1, 1.6)
    place = cloud.x[first] / (spacing * aspect) + 1j * cloud.y[first] / (spacing / aspect)
    order = np.argsort(np.abs(place - place.round()), kind="stable")
    kept = (cloud.return_number > 1) & (random.random(len(cloud)) < share)
    kept[first[order[np.unique(place.round()[order], return_index=True)[1]]]] = True
    return cloud[kept]


def blurred(cloud: Cloud, sigma: float, random: Generator) -> Cloud:
    dx, dy, dz = random.normal(0, sigma, (3, len(cloud)))
    return replace(cloud, x=cloud.x + 2 * dx, y=cloud.y + 2 * dy, z=cloud.z + dz)


def strips_shifted(cloud: Cloud, random: Generator) -> Cloud:
    """As if flown in two or three overlapping strips that disagree."""
    shifts = random.uniform(-1, 1, (3, 3)) * [[0.3], [0.3], [0.1]]
    dx, dy, dz = shifts[:, random.integers(random.integers(2, 4), size=len(cloud))]
    return replace(cloud, x=cloud.x + dx, y=cloud.y + dy, z=cloud.z + dz)


def without_returns(cloud: Cloud) -> Cloud:
    """As from a file that has no return numbers."""
    ones = np.ones(len(cloud), np.uint8)
    return replace(cloud, return_number=ones, return_count=ones)


def last_returns(cloud: Cloud) -> Cloud:
    return without_returns(cloud[cloud.return_number == cloud.return_count])


def dense_crowns(cloud: Cloud, random: Generator) -> Cloud:
    """As over evergreens: few pulses get deep into a crown, or past their first echo."""
    square = np.unique(np.floor(cloud.x) + 1j * np.floor(cloud.y), return_inverse=True)[1]
    leaves = np.flatnonzero(np.isin(cloud.classes, LEAVES))
    canopy = np.full(square.max() + 1, -np.inf)
    np.maximum.at(canopy, square[leaves], cloud.z[leaves])
    lit = canopy[square] - cloud.z < random.exponential(random.uniform(0.5, 4), len(cloud))
    through = random.random(len(cloud)) < random.uniform(0.02, 0.35)
    count = np.where(through, cloud.return_count, np.uint8(1))
    return replace(cloud, return_count=count)[through | (lit & (cloud.return_number == 1))]


def slow_receiver(cloud: Cloud, random: Generator) -> Cloud:
    """As from a sensor that tells few echoes apart, so that most leaves are single returns."""
    cloud = cloud[(cloud.return_number == 1) | (cloud.return_number == cloud.return_count)]
    merged = random.random(len(cloud)) < random.uniform(0.3, 0.8)
    number, count = (
        np.where(merged, np.uint8(1), np.minimum(column, 2))
        for column in (cloud.return_number, cloud.return_count)
    )
    return replace(cloud, return_number=number, return_count=count)


def first_and_last(cloud: Cloud, random: Generator) -> Cloud:
    """As from an early sensor, that records two returns for every pulse."""
    last = np.where(
        cloud.return_count == 1, random.random(len(cloud)) < 0.5, cloud.return_number > 1
    )
    twos = np.full(len(cloud), 2, np.uint8)
    return replace(cloud, return_number=1 + last.astype(np.uint8), return_count=twos)


def with_strays(cloud: Cloud, random: Generator) -> Cloud:
    """With some ground points sunk, alone and in clusters, as multipath sinks them."""
    z, classes = cloud.z.copy(), cloud.classes.copy()
    ground = np.flatnonzero(classes == Class.GROUND)
    for centre in random.permutation(ground)[: random.integers(5, 30)]:
        spread = random.choice([0.1, 0.1, 2.0, 4.0, 7.0])
        near = ground[np.hypot(*(a[ground] - a[centre] for a in (cloud.x, cloud.y))) < spread]
        sunk = random.permutation(near)[: min(random.integers(1, 50), 1 + len(near) // 3)]
        depth = 0.8 * 30 ** random.random()
        z[sunk] -= depth * random.uniform(1, random.uniform(1, 2), len(sunk))
        classes[sunk] = Class.LOW_NOISE
    return replace(cloud, z=z, classes=classes)


def another_sensor(cloud: Cloud, random: Generator) -> Cloud:
    """A random mix of the faults above."""
    spacing = np.sqrt(np.ptp(cloud.x) * np.ptp(cloud.y) / len(cloud))  # high flights are noisier
    if random.random() < 0.4:
        cloud = blurred(cloud, random.uniform(0.01, 0.04 + 0.04 * min(spacing, 2)), random)
    if random.random() < 0.35:
        cloud = strips_shifted(cloud, random)
    if random.random() < 0.5:
        cloud = with_strays(cloud, random)
    if random.random() < 0.4:
        cloud = dense_crowns(cloud, random)
    match random.choice(5, p=(0.5, 0.15, 0.12, 0.18, 0.05)):
        case 1:
            return without_returns(cloud)
        case 2:
            return last_returns(cloud)
        case 3:
            return slow_receiver(cloud, random)
        case 4:
            return first_and_last(cloud, random)
    return cloud
