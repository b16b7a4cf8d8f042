"""GeoTIFF: the terrain, the surface, the height above ground and the error map, as bands."""

import math
from pathlib import Path

import numpy as np
import rasterio
from rasterio.errors import RasterioError
from rasterio.windows import Window

from etl.errors import UserError
from etl.export.elevation import RasterWindow
from etl.export.selection import Selection
from etl.operators.geometry.bounds import Bounds

BANDS = {"terrain": "terrain_z", "surface": "surface_z", "height": "height_m", "error": "error_m"}
DEFAULT_PIXEL = 1.0  # metres
NO_DATA = -9999.0
BLOCK = 256  # pixels along a tile of the file
WINDOW = 2 * BLOCK  # pixels along what is computed at once
MAX_BLOCKS = 4_000_000  # tiles of the file; even an empty one has an entry on disk and in memory
CACHE_BYTES = 32 * 2**20
ROUNDING = 1e-6  # pixels by which an edge may overshoot without adding a row or a column
CREATION = {
    "driver": "GTiff",
    "dtype": "float32",
    "nodata": NO_DATA,
    "tiled": True,
    "blockxsize": BLOCK,
    "blockysize": BLOCK,
    "interleave": "band",
    "photometric": "minisblack",
    "compress": "deflate",
    "zlevel": 1,
    "predictor": 3,
    "sparse_ok": True,
    "bigtiff": "if_safer",
}


def write(selection: Selection, path: Path) -> str:
    layers = [layer for layer in BANDS if selection.wants(layer)]
    pixel_m = selection.options.pixel or DEFAULT_PIXEL
    pixel = pixel_m / selection.dataset.unit_m
    extent = selection.extent()
    if extent is None:
        raise UserError("The dataset holds no points yet. See `etl status`.")
    west, south, east, north = _in_pixels(extent, pixel)
    width, height = east - west, north - south
    if width * height * len(layers) > MAX_BLOCKS * BLOCK**2:
        raise UserError(
            f"The raster would be {width:,} by {height:,} pixels. Pass a larger --pixel, or --bbox."
        )
    names = tuple(BANDS[layer] for layer in layers)
    layout = {"width": width, "height": height, "count": len(names), "crs": _crs(selection, names)}
    transform = rasterio.Affine(pixel, 0, west * pixel, 0, -pixel, north * pixel)
    with rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES):
        with rasterio.open(path, "w", transform=transform, **layout, **CREATION) as file:
            file.descriptions = names
            file.units = tuple(_z_unit(selection) if _is_z(name) else "metre" for name in names)
            for window in (windows := _windows(selection, pixel, west, north, width, height)):
                corner = west + window.col_off, north - window.row_off - window.height
                pixels = RasterWindow(selection, pixel_m, *corner, (window.height, window.width))
                values = np.stack([getattr(pixels, layer)[::-1] for layer in layers])
                file.write(np.nan_to_num(values, nan=NO_DATA).astype(np.float32), window=window)
        _check_complete(path, windows)
    return f"{', '.join(layers)} in {width:,} by {height:,} pixels of {pixel_m:g} m"


def _is_z(band: str) -> bool:
    return band.endswith("_z")


def _crs(selection: Selection, bands: tuple[str, ...]) -> str | None:
    """The CRS, with its vertical part only where some band holds elevations."""
    crs = selection.crs
    return crs.to_2d().to_wkt() if crs and not any(map(_is_z, bands)) else selection.dataset.crs


def _z_unit(selection: Selection) -> str:
    """The name of the elevations' unit, which is that of the CRS's last axis."""
    return selection.crs.axis_info[-1].unit_name if selection.crs else "metre"


def _in_pixels(bounds: Bounds, pixel: float) -> tuple[int, int, int, int]:
    """The edges of the pixels that cover the bounds, counted from the CRS origin."""
    west, south = (math.floor(edge / pixel + ROUNDING) for edge in bounds[:2])
    east, north = (math.ceil(edge / pixel - ROUNDING) for edge in bounds[2:])
    return west, south, max(east, west + 1), max(north, south + 1)


def _windows(
    selection: Selection, pixel: float, left: int, top: int, width: int, height: int
) -> list[Window]:
    """The file's windows that meet a cell. The space between far tiles costs nothing."""
    corners = set[tuple[int, int]]()
    for cell in selection.cells().values():
        west, south, east, north = _in_pixels(cell, pixel)
        columns = range(max(west - left, 0) // WINDOW * WINDOW, min(east - left, width), WINDOW)
        rows = range(max(top - north, 0) // WINDOW * WINDOW, min(top - south, height), WINDOW)
        corners.update((row, column) for row in rows for column in columns)
    return [
        Window(column, row, min(WINDOW, width - column), min(WINDOW, height - row))
        for row, column in sorted(corners)
    ]


def _check_complete(path: Path, windows: list[Window]) -> None:
    """Read the file back. GDAL writes on closing, where a full disk raises nothing."""
    try:
        with rasterio.open(path) as file:
            for window in windows:
                file.read(window=window)
    except RasterioError as error:
        raise OSError("the raster does not read back, so the disk may be full") from error
