"""What stands in a town besides its buildings, and may be mistaken for one."""

from dataclasses import replace

import numpy as np

from etl.operators.geometry.cloud import Class
from etl.simulate.bodies import Plane, Prism, Spheroid, Thing, box, rectangle


def tree(height: float = 12, radius: float = 4, free_path: float = 2, seed: int = 0) -> Thing:
    """A broadleaf with a lumpy crown. Light gets `free_path` metres into it, on average."""
    random = np.random.default_rng(seed)
    crown = [Spheroid((0, 0, 0.65 * height), 0.75 * radius, 0.35 * height, free_path)]
    for angle in random.uniform(0, 2 * np.pi) + np.arange(4) * np.pi / 2:
        out, up, size = random.uniform((0.35, 0.45, 0.4), (0.55, 0.7, 0.55))
        centre = out * radius * np.cos(angle), out * radius * np.sin(angle), up * height
        crown.append(Spheroid(centre, size * radius, 0.4 * size * height, free_path))
    return Thing(bodies=(box(0.4, 0.4, height / 2), *crown), code=Class.HIGH_VEGETATION)


def conifer(height: float = 15, radius: float = 3, free_path: float = 1.2) -> Thing:
    tiers = tuple(
        Spheroid((0, 0, up * height), size * radius, 0.15 * height, free_path)
        for up, size in ((0.27, 1), (0.47, 0.75), (0.67, 0.5), (0.85, 0.25))
    )
    return Thing(bodies=tiers, code=Class.HIGH_VEGETATION)


def hedge(
    length: float = 10, width: float = 1, height: float = 1.6, free_path: float = 0.3
) -> Thing:
    body = replace(box(length, width, height), free_path=free_path)
    return Thing(bodies=(body,), code=Class.MEDIUM_VEGETATION)


def shrub(height: float = 3, radius: float = 2.5, free_path: float = 0.15, seed: int = 0) -> Thing:
    """A dense evergreen, with leaves down to the ground."""
    shares = np.random.default_rng(seed).uniform((-0.5, -0.5, 0.5, 0.7), (0.5, 0.5, 0.9, 1), (4, 4))
    lobes = tuple(
        Spheroid(
            (x * radius, y * radius, 0.3 * height), size * radius, 0.7 * up * height, free_path
        )
        for x, y, size, up in shares.tolist()
    )
    return Thing(bodies=lobes, code=Class.HIGH_VEGETATION)


def lorry(length: float = 16, height: float = 4) -> Thing:
    trailer = replace(box(length - 2.6, 2.5, height, x=-1.3), bottom=1)
    cab = replace(box(2.2, 2.4, 0.85 * height, x=length / 2 - 1.1), bottom=0.4)
    return Thing(bodies=(trailer, cab), code=Class.OTHER)


def containers(rows: int = 2, layers: int = 1) -> Thing:
    """Freight containers side by side, with a gap to walk through."""
    bodies = tuple(box(12.2, 2.44, 2.6 * layers, y=3.2 * row) for row in range(rows))
    return Thing(bodies=bodies, code=Class.OTHER)


def ramp(length: float = 60, width: float = 6, height: float = 8) -> Thing:
    """A walled drive that starts `height` up at the origin, and falls along x to the ground."""
    slope = Plane(-height / length, 0, height)
    body = Prism(rectangle(length, width, x=length / 2), (slope,), height)
    return Thing(bodies=(body,), code=Class.BRIDGE)


def flyover(
    length: float = 200, width: float = 12, height: float = 7, grade: float = 0.06
) -> Thing:
    """A level deck on piers, with a ramp beyond each end."""
    run, end = height / grade, length / 2
    deck = replace(box(length, width, height), bottom=height - 1.5)
    piers = [box(1.5, width / 2, height - 1, x=x) for x in np.arange(-end, end, 30).tolist()]
    ramps = [
        Prism(rectangle(run, width, side * (end + run / 2)), (slope,), height)
        for side in (-1, 1)
        for slope in [Plane(-side * grade, 0, height + grade * end)]
    ]
    return Thing(bodies=(deck, *piers, *ramps), code=Class.BRIDGE)


def car(length: float = 4.4, width: float = 1.8, height: float = 1.5) -> Thing:
    """With larger measures, a van or a lorry."""
    body = replace(box(length, width, 0.6 * height), bottom=0.25)
    cabin = replace(box(0.6 * length, 0.9 * width, height, x=-0.1 * length), bottom=0.25)
    return Thing(bodies=(body, cabin), code=Class.OTHER)


def pole(height: float = 8) -> Thing:
    """A street lamp."""
    arm = replace(box(0.3, 1.6, height, y=-0.7), bottom=height - 0.2)
    return Thing(bodies=(box(0.25, 0.25, height), arm), code=Class.OTHER)


def crane(height: float = 40, jib: float = 35) -> Thing:
    """A tower crane, whose lattice lets some light through."""
    mast = replace(box(2, 2, height + 4), free_path=4)
    arm = replace(box(1.3 * jib, 1.4, height, x=0.35 * jib), bottom=height - 1.5, free_path=1)
    weight = replace(box(3, 2, height, x=-0.26 * jib), bottom=height - 3)
    return Thing(bodies=(mast, arm, weight), code=Class.OTHER)
