"""Buildings whose roofs are curved, folded or steep, and so look like crowns or hedges."""

from dataclasses import replace

import numpy as np

from etl.simulate.bodies import Plane, Prism, rectangle
from etl.simulate.houses import House, hip, tower

FACETS = 16  # across a barrel roof, and round a dome


def vault(
    length: float = 40, width: float = 14, eave: float = 6, ridge: float = 10, bays: int = 1
) -> House:
    """Barrel roofs side by side, each `width` wide."""
    angles, rise = np.linspace(-1.2, 1.2, FACETS), ridge - eave
    slopes, tops = -2 * rise / width * np.tan(angles), eave + rise / np.cos(angles)
    return _bays(length, width, bays, "vault", eave, ridge, list(zip(slopes, tops, strict=True)))


def folded(
    length: float = 40, width: float = 4, eave: float = 4, ridge: float = 5.5, bays: int = 6
) -> House:
    """Narrow gables side by side, as over a nursery. One bay makes a covered way."""
    pitch = 2 * (ridge - eave) / width
    return _bays(length, width, bays, "folded", eave, ridge, [(pitch, ridge), (-pitch, ridge)])


def sawtooth(
    length: float = 40, width: float = 6, eave: float = 6, ridge: float = 8.5, bays: int = 5
) -> House:
    """A factory's roof: each slope ends in an upright window."""
    slope = (ridge - eave) / width, (ridge + eave) / 2
    return _bays(length, width, bays, "sawtooth", eave, ridge, [slope])


def dome(radius: float = 10, eave: float = 12, rise: float = 8) -> House:
    """A round hall under a cap, of so many facets that a scan shows none."""
    rings, bearings = np.linspace(0.1, 1.2, 7), np.linspace(0, 2 * np.pi, FACETS, endpoint=False)
    roof = tuple(
        Plane(slope * np.cos(bearing), slope * np.sin(bearing), eave + rise / np.cos(ring))
        for ring, slope in zip(rings, rise / radius * np.tan(rings), strict=True)
        for bearing in bearings + ring * FACETS
    )
    [drum] = tower(radius, eave + rise).bodies
    return House(bodies=(replace(drum, roof=roof),), kind="dome", roof_type="hip", eave=eave)


def church(length: float = 36, width: float = 13, eave: float = 10, pitch: float = 1.5) -> House:
    """A steep nave, with a spire over its middle."""
    nave = hip(length, width, eave, eave + pitch * width / 2)
    spire = hip(width / 2, width / 2, nave.ridge, nave.ridge + pitch * width / 2)
    return replace(nave, bodies=nave.bodies + spire.bodies, kind="church")


def _bays(
    length: float,
    width: float,
    bays: int,
    kind: str,
    eave: float,
    ridge: float,
    profile: list[tuple[float, float]],
) -> House:
    """`profile` has the slope of each plane across a bay, and its height over the bay's middle."""
    bodies = tuple(
        Prism(
            rectangle(length, width, y=y),
            tuple(Plane(0, slope, top - slope * y) for slope, top in profile),
            ridge,
        )
        for y in (np.arange(bays) - (bays - 1) / 2) * width
    )
    return House(bodies=bodies, kind=kind, roof_type="gable", eave=eave)
