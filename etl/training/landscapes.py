"""Copies of a labelled cloud on rougher land, and with larger roofs, than it was flown over."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import ndimage
from scipy.spatial import KDTree

from etl.operators.geometry.cloud import Class, Cloud
from etl.training.sensors import joined

SUNK = 1.5  # m that a building may sink into the slope above it


def on_rough_land(cloud: Cloud, random: Generator) -> Cloud:
    """With hills, scarps, terraces and ramps. Buildings stay upright and whole."""
    extent = max(np.ptp(cloud.x), np.ptp(cloud.y), 50)
    hills = random.uniform(0, 0.7) ** 2 * waves(cloud, random.uniform(150, 600), random)
    lift = _terraced(cloud, hills, random) if random.random() < 0.4 else hills
    if random.random() < 0.25:
        lift *= 0.02  # level yards between the walls
    else:
        lift += random.uniform(0, 0.12) * waves(cloud, random.uniform(15, 50), random)
        lumps = np.clip(waves(cloud, 150, random) / 15, 0, 1) * random.uniform(0, 0.25)
        lift += lumps * waves(cloud, random.uniform(5, 12), random)
    for _ in range(random.integers(1, 5)):
        lift += _scarp(cloud, random)
    for _ in range(random.integers(1 + int(extent / 30))):
        lift += _ramp(cloud, random)
    for _ in range(random.integers(3)):
        lift += _embankment(cloud, random)
    for _ in range(random.integers(6)):
        lift += _basin(cloud, random)
    return replace(cloud, z=cloud.z + _level_under_buildings(cloud, lift))


def on_cliffs(cloud: Cloud, random: Generator) -> Cloud:
    """Across one or two tall rock faces, of 50 to 85 degrees."""
    lift = np.zeros(len(cloud))
    for _ in range(random.integers(1, 3)):
        beyond = _axes(cloud, _somewhere(cloud, random), random.uniform(0, 2 * np.pi))[0]
        beyond += random.uniform(0, 0.5) * waves(cloud, random.uniform(30, 150), random)
        height = log_uniform(6, 60, random)
        lift += np.clip(beyond * log_uniform(1.2, 10, random), 0, height)
    return replace(cloud, z=cloud.z + _level_under_buildings(cloud, lift))


def paved(cloud: Cloud, random: Generator) -> Cloud:
    """On land as even as any roof, so that evenness is not learnt as the mark of one."""
    if not (cloud.classes == Class.GROUND).any():
        return cloud
    lift = log_uniform(0.0005, 0.03, random) * cloud.x - _ground_under(cloud, cloud)
    lift += random.normal(0, random.uniform(0.005, 0.04), len(cloud))
    return replace(cloud, z=cloud.z + _level_under_buildings(cloud, lift))


def _ground_under(points: Cloud, cloud: Cloud) -> np.ndarray:
    """The z of the cloud's nearest ground point."""
    ground = cloud.of_class(Class.GROUND)
    return ground.z[KDTree(ground.xyz[:, :2]).query(points.xyz[:, :2])[1]]


def log_uniform(low: float, high: float, random: Generator) -> float:
    """A random number that is as likely in one doubling as in another."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _terraced(cloud: Cloud, hills: np.ndarray, random: Generator) -> np.ndarray:
    """Hills cut into benches, in places, as by a quarry or by gardens."""
    step, riser = log_uniform(1.5, 12, random), random.uniform(0.03, 0.4)
    benches = step * (hills // step + np.clip((hills / step % 1 - 0.5) / riser + 0.5, 0, 1))
    return hills + (benches - hills) * np.clip(0.7 + waves(cloud, 200, random) / 25, 0, 1)


def _scarp(cloud: Cloud, random: Generator) -> np.ndarray:
    """A cliff, bank or ditch that follows a contour of some field, and fades in and out."""
    beyond = waves(cloud, random.uniform(150, 500), random) + random.uniform(-15, 15)
    height = log_uniform(1.5, 25, random)
    run = height / log_uniform(0.6, 15, random)
    profile = np.clip(beyond / run, 0, 1)
    if random.random() < 0.4:
        profile -= np.clip((beyond - run - random.uniform(3, 20)) / run, 0, 1)
        height = min(height, run) * random.choice([-1, 1])
    return height * profile * np.clip(0.7 + waves(cloud, 250, random) / 50, 0, 1)


def _ramp(cloud: Cloud, random: Generator) -> np.ndarray:
    """A raised or sunken yard behind retaining walls, which one end joins to the land."""
    along, across = _axes(cloud, _somewhere(cloud, random), random.uniform(0, 2 * np.pi))
    length, width = random.uniform(30, 120), log_uniform(8, 70, random)
    height = log_uniform(1, 7, random) * random.choice([-1, 1])
    climb = np.clip(along / min(abs(height) / random.uniform(0.05, 0.3), length), 0, 1)
    return height * climb * ((along < length) & (np.abs(across) < width / 2))


def _embankment(cloud: Cloud, random: Generator) -> np.ndarray:
    """A road or a railway on a bank of earth, or in a cutting."""
    along, across = _axes(cloud, _somewhere(cloud, random), random.uniform(0, 2 * np.pi))
    height = log_uniform(2, 14, random) * np.clip(1 - along / random.uniform(60, 400), 0, 1)
    flank = log_uniform(0.5, 2, random) * (np.abs(across) - random.uniform(2, 12))
    return np.clip(height - flank, 0, height) * random.choice([1, 1, -1])


def _basin(cloud: Cloud, random: Generator) -> np.ndarray:
    """An empty pool, or the well of a cellar stair."""
    along, across = _axes(cloud, _somewhere(cloud, random), random.uniform(0, np.pi))
    length, width = random.uniform(1, 6, 2)
    return -random.uniform(1, 5) * ((np.abs(along) < length) & (np.abs(across) < width))


def _somewhere(cloud: Cloud, random: Generator) -> tuple[float, float]:
    point = random.integers(len(cloud))
    return cloud.x[point], cloud.y[point]


def _axes(
    cloud: Cloud, centre: tuple[float, float], heading: float
) -> tuple[np.ndarray, np.ndarray]:
    """How far each point lies along a heading, and across it."""
    x, y = cloud.x - centre[0], cloud.y - centre[1]
    return x * np.cos(heading) + y * np.sin(heading), y * np.cos(heading) - x * np.sin(heading)


def waves(cloud: Cloud, wavelength: float, random: Generator) -> np.ndarray:
    """A smooth random field whose slope is about 1."""
    field = np.zeros(len(cloud))
    for rate in 2 * np.pi / wavelength * np.array([0.7, 1, 1.6, 2.7]):
        heading, phase = random.uniform(0, 2 * np.pi, 2)
        along = cloud.x * np.cos(heading) + cloud.y * np.sin(heading)
        field += 0.7 / rate * np.sin(rate * along + phase)
    return field


def _buildings(cloud: Cloud) -> tuple[np.ndarray, np.ndarray]:
    """The building points, and for each a number that its whole block shares."""
    built = np.flatnonzero(cloud.classes == Class.BUILDING)
    if not len(built):
        return built, built
    pixels = tuple(((a[built] - a.min()) / 2).astype(np.intp) for a in (cloud.y, cloud.x))
    mask = np.zeros([axis.max() + 1 for axis in pixels], bool)
    mask[pixels] = True
    return built, ndimage.label(mask, np.ones((3, 3)))[0][pixels].astype(np.intp) - 1


def _level_under_buildings(cloud: Cloud, lift: np.ndarray) -> np.ndarray:
    built, block = _buildings(cloud)
    mean = np.bincount(block, lift[built]) / np.bincount(block)
    highest = np.full(len(mean), -np.inf)
    np.maximum.at(highest, block, lift[built])
    lift[built] = np.maximum(mean, highest - SUNK)[block]
    return lift


def with_glass_roofs(cloud: Cloud, random: Generator, share: float = 0.3) -> Cloud:
    """With a share of the roofs letting most pulses through, as a greenhouse or a skylight does."""
    built, block = _buildings(cloud)
    if not len(built) or not (cloud.classes == Class.GROUND).any():
        return cloud
    blocks = block.max() + 1
    clarity = random.uniform(0.4, 1, blocks) * (random.random(blocks) < share)
    is_glazed = waves(cloud[built], 30, random) > random.uniform(-12, 2)
    glass = built[is_glazed & (random.random(len(built)) < clarity[block])]
    floor = cloud[glass]
    floor.z[:] = _ground_under(floor, cloud) + random.normal(0, 0.03, len(floor))
    floor.classes[:] = Class.GROUND
    # Blinds, benches and plants stop some of the pulses. Producers disagree on the lower ones.
    room, lots = cloud.z[glass] - floor.z, random.random(len(floor))
    blinds, stopped = lots < random.uniform(-0.4, 0.5), lots > random.uniform(0.4, 1.2)
    is_blind = blinds & (waves(floor, 20, random) > 0)
    floor.z[stopped] += (room * random.uniform(0, 0.5, len(floor)))[stopped]
    floor.z[is_blind] = cloud.z[glass][is_blind] - random.uniform(0.6, 2)
    floor.classes[stopped], floor.classes[is_blind] = Class.NEVER_CLASSIFIED, Class.BUILDING
    # Clean glass gives no echo at all.
    is_unseen = random.random(len(glass)) < random.uniform(0, 0.7)
    floor.return_number[:] = floor.return_count[:] = 2 - is_unseen
    both = joined(cloud, floor)
    both.return_number[glass], both.return_count[glass] = 1, 2
    return both[np.delete(np.arange(len(both)), glass[is_unseen])]


def with_halls(cloud: Cloud, random: Generator) -> Cloud:
    """With a few halls up to 200 m long, some with wings, built over whatever stood there."""
    extent = min(np.ptp(cloud.x), np.ptp(cloud.y))
    for _ in range(random.integers(2, 5)):
        (x, y), heading = _somewhere(cloud, random), random.uniform(0, np.pi)
        size = np.minimum(np.exp(random.uniform(np.log(25), np.log(200), 2)), extent / 2.5)
        for _ in range(random.integers(1, 6)):
            cloud = _with_hall(cloud, (x, y), heading, size, random)
            x, y = (x, y) + size * random.uniform(-0.5, 0.5, 2)
            size = size * random.uniform(0.5, 1, 2)
    return cloud


def _with_hall(
    cloud: Cloud, centre: tuple[float, float], heading: float, size: np.ndarray, random: Generator
) -> Cloud:
    along, across = _axes(cloud, centre, heading)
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
    roof += log_uniform(0.001, 0.03, random) * waves(
        cloud[covered], 25, random
    )  # falls to the drains
    if eave is None:
        eave = np.median(cloud.z[covered]) + random.uniform(-1, 6)
    last = cloud.return_number == cloud.return_count
    hall = Cloud(*(column.copy() for column in vars(cloud).values()))
    hall.z[covered] = eave + roof + random.normal(0, random.uniform(0.01, 0.04), len(roof))
    hall.classes[covered] = Class.BUILDING
    hall.return_number[covered] = hall.return_count[covered] = 1
    return hall[last | ~covered]
