"""A roof's faces: the connected sectors that have one plane, and the points that lie on them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from etl.operators.roofs.labelling import OUTSIDE
from etl.operators.roofs.planes import add_point, height
from etl.operators.roofs.sectors import NEXT, SECTOR, TWIN, Sectors, centre_and_area

ON_FACE = 0.2  # metres from a face's plane within which a point counts in its fit


class RoofFaces(NamedTuple):
    of_sector: np.ndarray  # the face of each sector, or OUTSIDE
    planes: np.ndarray  # (k, 3): z = a x + b y + c
    moments: np.ndarray  # (k, 4, 4): the sums of the products of each face's x, y, z and 1


def find_faces(
    sectors: Sectors, labels: np.ndarray, planes: np.ndarray, xyz: np.ndarray
) -> RoofFaces:
    """Join the sectors that have one plane, and sum up their points."""
    of_sector = np.full(len(labels), OUTSIDE)
    seeds = _connect(sectors.halves, sectors.first, labels, of_sector)
    faces = RoofFaces(of_sector, planes.take(labels[seeds], 0), np.zeros((len(seeds), 4, 4)))
    _add_points(sectors, seeds, xyz, *faces)
    return faces


@numba.njit(cache=True)
def _connect(
    halves: np.ndarray, first: np.ndarray, labels: np.ndarray, of_sector: np.ndarray
) -> np.ndarray:
    """Write down the face of each sector, and return one sector of each face."""
    count = 0
    seeds, waiting = np.empty(len(labels), np.int64), np.empty(len(labels), np.int64)
    for seed in range(len(labels)):
        if labels[seed] == OUTSIDE or of_sector[seed] != OUTSIDE:
            continue
        of_sector[seed], seeds[count], waiting[0], size = count, seed, seed, 1
        while size:
            size -= 1
            start = half = first[waiting[size]]
            while True:
                other, half = halves[halves[half, TWIN], SECTOR], halves[half, NEXT]
                if labels[other] == labels[seed] and of_sector[other] == OUTSIDE:
                    of_sector[other], waiting[size], size = count, other, size + 1
                if half == start:
                    break
        count += 1
    return seeds[:count]


@numba.njit(cache=True)
def _add_points(
    sectors: Sectors,
    seeds: np.ndarray,
    xyz: np.ndarray,
    of_sector: np.ndarray,
    planes: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Add the points on each face to its moments.

    Four made-up points on its plane, which together weigh as much as one real point, keep a face
    that has few or none where it is.
    """
    for sector in range(len(of_sector)):
        face = of_sector[sector]
        if face == OUTSIDE:
            continue
        reach = ON_FACE * math.sqrt(1 + planes[face, 0] ** 2 + planes[face, 1] ** 2)
        for slot in range(sectors.spans[sector, 0], sectors.spans[sector, 1]):
            i = sectors.members[slot]
            if abs(xyz[i, 2] - height(planes, face, xyz[i, 0], xyz[i, 1])) < reach:
                add_point(moments, face, (xyz[i, 0], xyz[i, 1], xyz[i, 2], 1.0), 1.0)
    for face in range(len(planes)):
        x, y, _ = centre_and_area(sectors, seeds[face])
        count = moments[face, 3, 3]
        if count:
            x, y = moments[face, 0, 3] / count, moments[face, 1, 3] / count
        for u, v in ((x - 1, y), (x + 1, y), (x, y - 1), (x, y + 1)):
            add_point(moments, face, (u, v, height(planes, face, u, v), 1.0), 0.25)
