"""A hillshade and a tint by elevation, from a raster of the terrain that the project carries."""

from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from etl.export import geotiff
from etl.export.options import COARSEST_PIXEL
from etl.export.qgis.markup import element
from etl.export.selection import Selection

RASTER = "terrain.tif"
FINEST_PIXEL, MOST_PIXELS = 0.5, 2500  # metres; along the raster
TINTS = "#a9c9a4", "#d5ddb8", "#f6f0dc"  # from low to high
LEAST_RELIEF = 10.0  # metres over which they are spread, so that a plain stays green
MULTIPLY = 6  # the blend mode that only darkens


class RasterLayer(NamedTuple):
    title: str
    id: str
    renderer: Element
    blend_mode: int = 0
    brightness: int = 0  # added to each colour, of 255


def write_raster(selection: Selection, overview: Any, path: Path) -> None:
    width = max(overview.east - overview.west, overview.north - overview.south)
    pixel = max(width * selection.dataset.unit_m / MOST_PIXELS, FINEST_PIXEL)
    geotiff.write(selection.narrowed(layer="terrain", pixel=min(pixel, COARSEST_PIXEL)), path)


def raster_layers(overview: Any, selection: Selection) -> list[RasterLayer]:
    dataset = selection.dataset
    light = {"azimuth": 315, "angle": 45, "zfactor": dataset.z_unit_m / dataset.unit_m}
    shade = element("rasterrenderer", type="hillshade", band=1, opacity=1, **light)
    low = overview.lowest
    high = max(overview.highest, low + LEAST_RELIEF / dataset.z_unit_m)
    stops = (
        element("item", value=level, label=f"{level:.0f}", color=tint, alpha=255)
        for level, tint in zip((low, (low + high) / 2, high), TINTS, strict=True)
    )
    ramp = element("rastershader", element("colorrampshader", *stops, colorRampType="INTERPOLATED"))
    limits = {"classificationMin": low, "classificationMax": high}
    tint = element(
        "rasterrenderer", ramp, type="singlebandpseudocolor", band=1, opacity=1, **limits
    )
    return [
        RasterLayer("Hillshade", "pgcity_layer_hillshade", shade, MULTIPLY, brightness=65),
        RasterLayer("Elevation", "pgcity_layer_elevation", tint),
    ]
