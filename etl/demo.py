"""Simulated towns as LAS or LAZ tiles, as a survey company would deliver them."""

import itertools
import math
from pathlib import Path

import laspy
import numpy as np
import pyproj

from etl.operators.geometry.bounds import Bounds
from etl.simulate import Sensor, Survey, Town, scan

CRS = "EPSG:28992"
ORIGIN = (160_000.0, 500_000.0)  # farmland in a Dutch polder, so a base map shows no other town
US_FOOT = 1200 / 3937  # metres


def write_tile(
    survey: Survey,
    path: Path,
    crs: str | pyproj.CRS | None = CRS,
    *,
    labelled: bool = False,
    point_format: int = 6,
    scale: float = 0.001,
    unit: float = 1,
    origin: tuple[float, float] = (0, 0),
) -> Path:
    """Write a survey, compressed if the name ends in .laz. Its true classes go in if `labelled`.

    `origin` is added to the points, in metres. `unit` is the length in metres of the file's unit
    on all three axes, and `scale` is in that unit. With no `crs` the file names none.
    """
    axes = (survey.x + origin[0]) / unit, (survey.y + origin[1]) / unit, survey.z / unit
    header = laspy.LasHeader(point_format=point_format)
    header.generating_software = "pgcity simulator"
    header.scales = np.full(3, scale)
    header.offsets = np.array([axis.min() // 1000 * 1000 if len(axis) else 0.0 for axis in axes])
    if crs is not None:
        header.add_crs(pyproj.CRS(crs))
    tile = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(len(survey), header=header))
    tile.x, tile.y, tile.z = axes
    tile.return_number, tile.number_of_returns = survey.return_number, survey.return_count
    tile.intensity = survey.intensity
    if "gps_time" in header.point_format.dimension_names:
        header.global_encoding.gps_time_type = laspy.header.GpsTimeType.STANDARD
        tile.gps_time = survey.gps_time
    if labelled:
        tile.classification = survey.classes
    tile.write(path)
    return path


def write_town(
    town: Town,
    folder: Path,
    density: float = 10,
    tile_size: float = 200,
    *,
    seed: int = 0,
    sensor: Sensor | None = None,
    crs: str | pyproj.CRS | None = CRS,
    origin: tuple[float, float] = ORIGIN,
    labelled: bool = False,
    point_format: int = 6,
    scale: float = 0.001,
    unit: float = 1,
    suffix: str = ".laz",
) -> list[Path]:
    """Scan and write a town one tile at a time. Any tile size gives the same points.

    The town's (0, 0) lands on `origin`. The last options are those of `write_tile`.
    """
    folder.mkdir(parents=True, exist_ok=True)
    west, south, east, north = town.bounds
    paths = []
    for (row, (y0, y1)), (column, (x0, x1)) in itertools.product(
        enumerate(_spans(south, north, tile_size)), enumerate(_spans(west, east, tile_size))
    ):
        survey = scan(town, density, seed, Bounds(x0, y0, x1, y1), sensor)
        if len(survey):
            path = write_tile(
                survey,
                folder / f"town_{column:03}_{row:03}{suffix}",
                crs,
                labelled=labelled,
                point_format=point_format,
                scale=scale,
                unit=unit,
                origin=origin,
            )
            paths.append(path)
    return paths


def _spans(start: float, end: float, step: float) -> list[tuple[float, float]]:
    edges = [start + i * step for i in range(math.ceil((end - start) / step))]
    return list(itertools.pairwise([*edges, end]))
