"""What a building's solid and points say about it."""

from __future__ import annotations

import math
from itertools import compress
from typing import NamedTuple

import numpy as np
import shapely

from etl.operators.geometry.cloud import Cloud
from etl.operators.quantiles import weighted_quantile
from etl.operators.roofs.sampling import pixels_inside, point_spacing
from etl.operators.solids.block import edges_of
from etl.operators.solids.solid import Kind, Solid

STOREY_HEIGHT = 3.0  # metres
# A roof face with less than this share of the largest one's area sets no ridge or storey.
MINOR_FACE_SHARE = 0.1
EAVE_SHARE = 0.25  # of the main roof's area, whose faces reach down to the eave or lower
MIN_MAIN_SHARE = 0.5  # of the plan; a main roof that covers so much names the whole, annexes aside
DOMINANT_SHARE = 0.85  # of a roof's area in plan, that a form must cover to name the roof
FLAT, GENTLE, STEEP = 2.5, 35.0, 50.0  # degrees of slope
# Two slopes may miss a right angle by this much and still be one roof form.
ASPECT_TOLERANCE = math.radians(20)
MIN_STEP_HEIGHT = 1.5  # metres between the levels of a stepped roof
MIN_RAKE_SHARE = 0.15  # of the outline, that lies under sloping roof edges (rakes) in a gabled roof
GAP_PIXEL_RANGE = (0.25, 2.0)  # metres; the smallest and largest pixel in which gaps are looked for
MAX_GAP_PIXELS = 1_000_000  # for one building; a larger building gets coarser pixels


class Facts(NamedTuple):
    """The measures of a building, as docs/roofs.md defines them."""

    roof_type: str  # flat, stepped, shed, gable, hip, mansard or complex
    eave_z: float  # elevations in metres
    ridge_z: float
    z_p50: float  # percentiles of the points' elevations
    z_p70: float
    z_p95: float
    roof_area_m2: float
    wall_area_m2: float
    storeys: int
    density_per_m2: float
    gap_share: float  # of the footprint, that has no points


def describe(footprint: shapely.Polygon, solid: Solid, points: Cloud, ground_z: float) -> Facts:
    """The facts of a solid at any level of detail. Without points, the percentiles are NaN."""
    faces = solid.packed
    roof, wall = (np.array([kind == one for kind in solid.kinds]) for one in (Kind.ROOF, Kind.WALL))
    areas, base = faces.areas[roof], solid.vertices[0, 2]
    low, high = faces.low[roof, 2] + base, faces.high[roof, 2] + base
    major, middle = areas >= MINOR_FACE_SHARE * areas.max(), (low + high) / 2
    p50, p70, p95 = _percentiles(points.z, (50, 70, 95))
    normals, rakes = faces.normals[roof], _rakes(solid, wall) / footprint.length
    plan_areas = areas * normals[:, 2]
    main = _main_roof(solid, roof, plan_areas * (middle - ground_z))
    roof_type = _roof_type(normals, areas, middle, rakes)
    if roof_type == "complex" and plan_areas[main].sum() >= MIN_MAIN_SHARE * plan_areas.sum():
        main_type = _roof_type(normals[main], areas[main], middle[main], rakes)
        roof_type = main_type if main_type in ("gable", "hip", "mansard") else roof_type
    return Facts(
        roof_type,
        weighted_quantile(low[main], areas[main], EAVE_SHARE),
        float(high[major].max()),
        p50,
        p70,
        p95,
        float(areas.sum()),
        float(faces.areas[wall].sum()),
        max(1, int((middle[major].max() - ground_z) / STOREY_HEIGHT + 1 / 3)),
        len(points) / footprint.area,
        _gap_share(footprint, points),
    )


def _main_roof(solid: Solid, roof: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    """Which roof faces make up the unbroken roof that has the most volume under it."""
    labels = np.arange(len(volumes))
    first_face: dict[int, int] = {}  # by vertex
    for face, rings in enumerate(compress(solid.faces, roof)):
        met = {first_face.setdefault(vertex, face) for ring in rings for vertex in ring}
        for other in met - {face}:
            labels[labels == labels[other]] = labels[face]
    return labels == np.bincount(labels, volumes).argmax()


def _percentiles(values: np.ndarray, percents: tuple[int, ...]) -> list[float]:
    if not len(values):
        return [math.nan for _ in percents]
    ordered = np.sort(values)
    return [float(ordered[round((len(values) - 1) * percent / 100)]) for percent in percents]


def _roof_type(normals: np.ndarray, areas: np.ndarray, middle: np.ndarray, rakes: float) -> str:
    shares = areas * normals[:, 2] / (areas @ normals[:, 2])
    slopes = np.degrees(np.arccos(np.minimum(normals[:, 2], 1)))
    if shares[slopes < FLAT].sum() >= DOMINANT_SHARE:
        elsewhere = shares[np.abs(middle - middle[shares.argmax()]) > MIN_STEP_HEIGHT].sum()
        return "stepped" if elsewhere > 1 - DOMINANT_SHARE else "flat"
    sides = _sides(normals, shares * (slopes >= FLAT))
    steep, gentle = shares * (slopes >= STEEP), shares * (slopes < GENTLE)
    if (
        min(steep.sum(), gentle.sum()) > 1 - DOMINANT_SHARE
        and steep @ middle / steep.sum() < gentle @ middle / gentle.sum()
        and _sides(normals, steep)[0] < DOMINANT_SHARE * steep.sum()
    ):
        return "mansard"
    if sides[0] >= DOMINANT_SHARE:
        return "shed"
    if sides.sum() < 2 * DOMINANT_SHARE - 1 or sides[2] < 0.1 * sides[0]:
        return "complex"
    return "hip" if sides[1] + sides[3] > 0.05 and rakes < MIN_RAKE_SHARE else "gable"


def _sides(normals: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The share of the roof that faces each of four ways, starting with its largest face's."""
    aspects = np.arctan2(normals[:, 1], normals[:, 0])
    turns = (aspects - aspects[shares.argmax()]) / (math.pi / 2)
    square = np.abs(turns - np.rint(turns)) < ASPECT_TOLERANCE / (math.pi / 2)
    return np.bincount(np.rint(turns).astype(int) % 4, shares * square, 4)


def _rakes(solid: Solid, wall: np.ndarray) -> float:
    """The length, seen from above, of the sloping top edges of walls."""
    faces = solid.packed
    sizes = faces.first[1:] - faces.first[:-1]
    steps, normals = faces.vertices[faces.head] - faces.vertices[faces.tail], faces.normals
    normals = (normals * wall[:, None]).repeat(sizes, axis=0)
    runs = steps[:, 0] * normals[:, 1] - steps[:, 1] * normals[:, 0]  # positive along the top
    return float(runs[(runs > 0) & (np.abs(steps[:, 2]) > 0.15 * runs)].sum())


def _gap_share(footprint: shapely.Polygon, points: Cloud) -> float:
    """The share of the footprint's pixels with no point in them or in the eight around them."""
    if not len(points):
        return 1.0
    west, south, east, north = footprint.bounds
    xy = np.array([points.x - west, points.y - south])
    pixel = min(max(point_spacing(xy.T, footprint.area), GAP_PIXEL_RANGE[0]), GAP_PIXEL_RANGE[1])
    pixel = max(pixel, math.sqrt((east - west) * (north - south) / MAX_GAP_PIXELS))
    inside = pixels_inside(edges_of(footprint) - (west, south, west, south), pixel)
    seen = np.zeros((inside.shape[0] + 2, inside.shape[1] + 2), bool)
    columns, rows = (xy / pixel + 1).astype(int)
    seen.put(np.ravel_multi_index((rows, columns), seen.shape, mode="clip"), True)
    seen = seen[:-2] | seen[1:-1] | seen[2:]
    seen = seen[:, :-2] | seen[:, 1:-1] | seen[:, 2:]
    return int(np.count_nonzero(inside & ~seen)) / (int(np.count_nonzero(inside)) or 1)
