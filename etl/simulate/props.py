"""What stands in a town besides its buildings, and may be mistaken for one."""

from dataclasses import replace

import numpy as np

from etl.operators.geometry.cloud import Class
from etl.simulate.bodies import Spheroid, Thing, box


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


def hedge(length: float = 10, width: float = 1, height: float = 1.6) -> Thing:
    body = replace(box(length, width, height), free_path=0.3)
    return Thing(bodies=(body,), code=Class.MEDIUM_VEGETATION)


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
