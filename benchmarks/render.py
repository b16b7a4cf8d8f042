"""Draw a CityJSON file from an angle, with sunlight, shadows and outlined faces.

    python benchmarks/render.py city.city.json city.png --centre 84950 447530 --width 120

The centre and width are in the file's units. Without them the picture shows everything.
"""

from __future__ import annotations

import argparse
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
from matplotlib.image import imsave
from scipy import ndimage

from etl.operators.solids.solid import Kind, Solid
from etl.operators.solids.triangulation import triangulate

SKY = (0.96, 0.96, 0.95)
TERRAIN, WALL = (0.80, 0.83, 0.74), (0.98, 0.95, 0.89)
PITCHED_ROOF, FLAT_ROOF = (0.80, 0.43, 0.32), (0.66, 0.68, 0.71)
FLAT = math.cos(math.radians(8))
SUN_TURN, SUN_ELEVATION = 48.0, 40.0  # degrees to the left of the camera, and over the horizon
AMBIENT = 0.72  # the share of the light that comes from the sky
SHADOW_PIXELS = 4096
SKY_PIXELS, SKY_BLUR = 1024, 8  # size and blur, in pixels, of the ambient occlusion's height map
OVERSAMPLING = 2


class Drawable(NamedTuple):
    corners: np.ndarray  # (n, 3, 3)
    faces: np.ndarray  # a number for each triangle's face; 0 is the terrain, which has no outlines


class View(NamedTuple):
    centre: tuple[float, float]
    width: float
    azimuth: float = 210  # where the camera stands, in degrees clockwise from north
    elevation: float = 35
    size: tuple[int, int] = (1600, 900)


def read(path: Path, lod: str | None, view: View | None) -> Drawable:
    """The terrain and each building's solid, by default its finest, as far as a view can see."""
    city = json.loads(path.read_text(encoding="utf-8"))
    vertices = np.array(city["vertices"]) * city["transform"]["scale"]
    vertices += city["transform"]["translate"]
    near = np.ones(len(vertices), bool)
    if view:
        near = np.hypot(*(vertices[:, :2] - view.centre).T) < 1.5 * view.width + 100
    solids, terrain = [], [np.empty((0, 3), int)]
    for item in city["CityObjects"].values():
        shapes = item.get("geometry", [])
        if item["type"] == "TINRelief":
            terrain += [np.reshape(shape["boundaries"], (-1, 3)) for shape in shapes]
            continue
        shapes = [s for s in shapes if s["type"] == "Solid" and lod in (None, s["lod"])]
        if shapes:
            faces = max(shapes, key=lambda shape: shape["lod"])["boundaries"][0]
            if near[faces[0][0]].any():
                solids.append(_compact(vertices, faces))
    ground = np.concatenate(terrain)
    return mesh_of(solids, vertices[ground[near[ground].any(axis=1)]])


def mesh_of(solids: list[Solid], terrain: np.ndarray) -> Drawable:
    """From solids, and terrain triangles (n, 3, 3)."""
    corners = np.concatenate(
        [terrain, *(solid.vertices[triangulate(solid).triangles] for solid in solids)]
    )
    sizes = [len(terrain), *(size for solid in solids for size in _triangle_counts(solid))]
    return Drawable(corners, np.repeat(np.arange(len(sizes)), sizes))


def _compact(vertices: np.ndarray, faces: list[list[list[int]]]) -> Solid:
    used = sorted({index for face in faces for ring in face for index in ring})
    number = {index: k for k, index in enumerate(used)}
    faces = [[[number[index] for index in ring] for ring in face] for face in faces]
    return Solid(vertices[used], faces, [Kind.WALL] * len(faces))


def _triangle_counts(solid: Solid) -> Iterator[int]:
    return (sum(len(ring) + 2 for ring in face) - 4 for face in solid.faces)


def draw(mesh: Drawable, view: View) -> np.ndarray:
    """An RGB picture, in parallel projection."""
    flat = np.hypot(*(mesh.corners[:, 0, :2] - view.centre).T)
    level = np.median(mesh.corners[flat <= max(view.width / 2, flat.min()), :, 2])
    corners = mesh.corners - (*view.centre, level)
    width, height = (OVERSAMPLING * side for side in view.size)
    camera, scale = _axes(view.azimuth, view.elevation), width / view.width
    seen, depth = _rasterise(corners @ camera.T * scale + (width / 2, height / 2, 0), width, height)
    rows, columns = np.nonzero(seen >= 0)
    hit = seen[rows, columns]
    places = np.column_stack([columns + 0.5 - width / 2, rows + 0.5 - height / 2, depth[seen >= 0]])
    places = places / scale @ camera

    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
    sun = _axes(view.azimuth + SUN_TURN, SUN_ELEVATION)
    direct = np.maximum(normals @ -sun[2], 0)[hit] * _sunlit(corners, places, normals[hit], sun)
    sky = (0.94 + 0.06 * normals[:, 2] + 0.06 * normals @ camera[0])[hit]
    light = AMBIENT * sky * _openness(corners, places, normals[hit]) + (1.12 - AMBIENT) * direct

    picture = np.full((height, width, 3), SKY, np.float32)
    picture[rows, columns] = _colours(normals, mesh.faces)[hit] * light[:, None]
    picture[_outlines(np.where(seen >= 0, mesh.faces[seen], 0))] *= 0.55
    blocks = picture.reshape(view.size[1], OVERSAMPLING, view.size[0], OVERSAMPLING, 3)
    return blocks.mean(axis=(1, 3)).clip(0, 1)


def _axes(azimuth: float, elevation: float) -> np.ndarray:
    """Right, down and away, as seen from some direction."""
    turn, tilt = math.radians(azimuth), math.radians(elevation)
    level = math.cos(tilt)
    away = -np.array([math.sin(turn) * level, math.cos(turn) * level, math.sin(tilt)])
    right = np.array([-math.cos(turn), math.sin(turn), 0])
    return np.array([right, np.cross(away, right), away])


def _colours(normals: np.ndarray, faces: np.ndarray) -> np.ndarray:
    up = normals[:, 2:]
    return np.select(
        [faces[:, None] == 0, up > FLAT, up > 0.05], [TERRAIN, FLAT_ROOF, PITCHED_ROOF], WALL
    )


def _sunlit(
    corners: np.ndarray, places: np.ndarray, normals: np.ndarray, sun: np.ndarray
) -> np.ndarray:
    """The share of the sun that each place sees, from a picture of depths taken by the sun."""
    turned = places @ sun.T
    low, scale = turned.min(axis=0), (SHADOW_PIXELS - 16) / np.ptp(turned[:, :2], axis=0).max()
    _, depth = _rasterise((corners @ sun.T - low) * scale + 8, SHADOW_PIXELS, SHADOW_PIXELS)
    # Lifting a place off its face keeps the face from shading itself.
    x, y, z = ((turned - low) * scale + 8 + 3 * normals @ sun.T).T
    columns, rows = x.astype(int), y.astype(int)
    taps = ((0, 0), (1, 1), (1, -1), (-1, 1), (-1, -1))
    return np.mean([z < depth[rows + down, columns + across] for down, across in taps], axis=0)


def _openness(corners: np.ndarray, places: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Less than 1 in corners and alleys, which lie lower than what is around them."""
    low, scale = places.min(axis=0), (SKY_PIXELS - 64) / np.ptp(places[:, :2], axis=0).max()
    _, depth = _rasterise(((corners - low) * scale + 32) * (1, 1, -1), SKY_PIXELS, SKY_PIXELS)
    heights = np.where(np.isfinite(depth), -depth, 32)
    x, y, z = ((places - low) * scale + 32 + SKY_BLUR * normals).T
    around = ndimage.map_coordinates(ndimage.gaussian_filter(heights, SKY_BLUR), [y, x], order=1)
    return 1 - 0.3 * np.tanh(np.maximum(around - z + SKY_BLUR * normals[:, 2], 0) / SKY_BLUR / 2)


def _outlines(faces: np.ndarray) -> np.ndarray:
    changes = np.zeros(faces.shape, bool)
    changes[1:] |= faces[1:] != faces[:-1]
    changes[:, 1:] |= faces[:, 1:] != faces[:, :-1]
    return changes


@numba.njit(cache=True)
def _rasterise(corners: np.ndarray, width: int, height: int) -> tuple[np.ndarray, np.ndarray]:
    """The nearest triangle at each pixel, or -1, and its depth."""
    seen, depth = np.full((height, width), -1, np.int32), np.full((height, width), np.inf)
    for k in range(len(corners)):
        (ax, ay, az), (bx, by, bz), (cx, cy, cz) = corners[k, 0], corners[k, 1], corners[k, 2]
        area = (bx - ax) * (cy - ay) - (by - ay) * (cx - ax)
        if abs(area) < 1e-9:
            continue
        left, right = max(int(min(ax, bx, cx)), 0), min(int(max(ax, bx, cx)) + 1, width)
        for row in range(max(int(min(ay, by, cy)), 0), min(int(max(ay, by, cy)) + 1, height)):
            for column in range(left, right):
                x, y = column + 0.5 - ax, row + 0.5 - ay
                u, v = (
                    (x * (cy - ay) - y * (cx - ax)) / area,
                    (y * (bx - ax) - x * (by - ay)) / area,
                )
                z = az + u * (bz - az) + v * (cz - az)
                if min(u, v, 1 - u - v) >= -1e-9 and z < depth[row, column]:
                    seen[row, column], depth[row, column] = k, z
    return seen, depth


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model", type=Path, help="a CityJSON file")
    parser.add_argument("picture", type=Path, help="the PNG file to write")
    parser.add_argument("--centre", type=float, nargs=2, metavar=("X", "Y"))
    parser.add_argument("--width", type=float, help="of the picture, in the file's units")
    parser.add_argument("--azimuth", type=float, default=210, help="of the camera, from north")
    parser.add_argument("--elevation", type=float, default=35, help="of the camera, in degrees")
    parser.add_argument("--size", type=int, nargs=2, default=(1600, 900), metavar=("W", "H"))
    parser.add_argument("--lod", choices=["1.2", "1.3", "2.2"], help="by default the finest")
    options = parser.parse_args()
    window = View(options.centre, options.width) if options.centre and options.width else None
    mesh = read(options.model, options.lod, window)
    if not len(mesh.corners):
        parser.error(f"{options.model} has no solid or terrain there")
    low, high = mesh.corners.min(axis=(0, 1))[:2], mesh.corners.max(axis=(0, 1))[:2]
    centre, width = options.centre or (low + high) / 2, options.width or math.dist(low, high)
    view = View(tuple(centre), width, options.azimuth, options.elevation, options.size)
    imsave(options.picture, draw(mesh, view))


if __name__ == "__main__":
    main()
