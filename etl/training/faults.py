"""Copies of a labelled cloud with the faults of real deliveries."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from etl.operators.geometry.cloud import Class, Cloud
from etl.training.landscapes import log_uniform, waves
from etl.training.sensors import LEAVES, density_of, joined, without_returns


def with_low_echoes(cloud: Cloud, random: Generator, least: float = 0.001) -> Cloud:
    """With false echoes under solid surfaces: in blobs, and for at `least` a share of all."""
    solid = cloud[np.isin(cloud.classes, (Class.GROUND, Class.BUILDING))]
    solid = solid if random.random() < 0.3 else solid.of_class(Class.GROUND)
    if not len(solid):
        return cloud
    chosen = random.random(len(solid)) < log_uniform(least, 0.05, random)
    depth = random.uniform(0.4, log_uniform(1.5, 12, random), len(solid))
    for centre in random.integers(len(solid), size=random.integers(12)):
        apart = np.hypot(solid.x - solid.x[centre], solid.y - solid.y[centre])
        blob = (apart < random.uniform(1, 7)) & (
            random.random(len(solid)) < random.uniform(0.1, 0.8)
        )
        middle = log_uniform(1.5, 25, random)
        spread = min(log_uniform(0.1, 1.5, random), middle / 4)
        chosen[blob], depth[blob] = True, random.normal(middle, spread, blob.sum()).clip(0.5)
    echoes = solid[chosen]
    dx, dy = random.normal(0, random.choice([0.001, 0.3]), (2, len(echoes)))
    noise = np.full(len(echoes), Class.LOW_NOISE, np.uint8)
    echoes = replace(echoes, x=echoes.x + dx, y=echoes.y + dy, z=echoes.z - depth[chosen])
    return joined(cloud, replace(echoes, classes=noise))


def flights_apart(cloud: Cloud, random: Generator) -> Cloud:
    """As from two flights that disagree in height, over all of the land or in a band."""
    is_second = random.random(len(cloud)) < random.uniform(0.25, 0.75)
    if random.random() < 0.3:
        is_second &= waves(cloud, 300, random) > -10
    return replace(cloud, z=cloud.z + random.uniform(0.1, 0.45) * is_second)


def first_returns(cloud: Cloud) -> Cloud:
    return without_returns(cloud[cloud.return_number == 1])


def lumpy(cloud: Cloud, random: Generator) -> Cloud:
    """With crowns and hedges that are uneven from metre to metre, as simple shapes are not."""
    bumps = sum(waves(cloud, length, random) / length for length in random.uniform(1.5, 7, 2))
    leaves = np.isin(cloud.classes, LEAVES[1:])
    return replace(cloud, z=cloud.z + random.uniform(0.2, 2) * bumps * leaves)


def matched(cloud: Cloud, random: Generator) -> Cloud:
    """As from matched images: one smoothed surface, drawn over the tops of the crowns."""
    pixel = max(density_of(cloud) ** -0.5 * 1.2, 0.25)
    at = tuple(((axis - axis.min()) / pixel).astype(np.intp) for axis in (cloud.y, cloud.x))
    top = np.full([index.max() + 1 for index in at], -1)
    order = np.argsort(cloud.z, kind="stable")
    order = order[~np.isin(cloud.classes[order], (Class.LOW_NOISE, Class.HIGH_NOISE))]
    top[at[0][order], at[1][order]] = order
    gap, nearest = ndimage.distance_transform_edt(top < 0, return_indices=True)
    z, classes = cloud.z[top[tuple(nearest)]], cloud.classes[top[tuple(nearest)]]
    # A camera sees no deeper than the outer leaves, and no ground through small gaps.
    crowns = ndimage.binary_closing(np.isin(classes, LEAVES), iterations=2)
    canopy = ndimage.grey_closing(z, 2 * int(0.7 / pixel) + 3)
    classes[crowns & (canopy - z > 1) & (classes == Class.GROUND)] = Class.HIGH_VEGETATION
    is_leaf = np.isin(classes, LEAVES)
    z = np.where(is_leaf, canopy, z)
    blur = random.uniform(0.15, 0.6) / pixel
    weight = np.maximum(ndimage.gaussian_filter(is_leaf.astype(float), blur), 1e-6)
    z = np.where(is_leaf, ndimage.gaussian_filter(z * is_leaf, blur) / weight, z)
    places = np.argwhere(gap < 1.5)
    y, x = ((places + random.uniform(0.1, 0.9, places.shape)) * pixel).T
    x, y = x + cloud.x.min(), y + cloud.y.min()
    # Roofs and roads keep the very places of their points, or a slope would turn rough.
    at, ones = tuple(places.T), np.ones(len(places), np.uint8)
    x, y = (np.where(is_leaf[at], new, old[top[at]]) for new, old in ((x, cloud.x), (y, cloud.y)))
    z = z[at] + random.normal(0, random.uniform(0.01, 0.06), len(x))
    return Cloud(x, y, z, ones, ones, classes[at])[is_leaf[at] | (top[at] >= 0)]


def with_clouds(cloud: Cloud, random: Generator) -> Cloud:
    """With haze that the laser gets through, and clouds that it does not."""
    for _ in range(random.integers(1, 4)):
        centre, radius = random.integers(len(cloud)), log_uniform(6, 45, random)
        apart = np.hypot(cloud.x - cloud.x[centre], cloud.y - cloud.y[centre])
        under = apart + 0.5 * waves(cloud, 40, random) < radius
        is_opaque = random.random() < 0.5 and under.mean() < 0.5
        hit = under & (cloud.return_number == 1)
        vapour = cloud[hit & (is_opaque or random.random(len(cloud)) < random.uniform(0.05, 0.6))]
        z = np.median(cloud.z) + log_uniform(60, 900, random) + 0.5 * waves(vapour, 60, random)
        z += random.normal(0, log_uniform(0.3, 6, random), len(z))
        vapour = replace(vapour, z=z, classes=np.full(len(z), Class.HIGH_NOISE, np.uint8))
        cloud = (
            joined(cloud[~under], without_returns(vapour)) if is_opaque else joined(cloud, vapour)
        )
    return cloud


def spoiled(cloud: Cloud, random: Generator) -> Cloud:
    """A random mix of the faults above, or none."""
    match random.choice(3, p=(0.68, 0.2, 0.12)):
        case 1:
            cloud = first_returns(cloud)
        case 2 if len(cloud):
            cloud = matched(cloud, random)
    for chance, fault in ((0.25, flights_apart), (0.4, with_low_echoes), (0.08, with_clouds)):
        if len(cloud) and random.random() < chance:
            cloud = fault(cloud, random)
    return cloud
