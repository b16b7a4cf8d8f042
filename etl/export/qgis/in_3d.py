"""The project's 3D map view, and how layers look in it."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any
from xml.etree.ElementTree import Element

from etl.export.qgis import styles
from etl.export.qgis.markup import dashed, defined_by, element

Rule = tuple[str, Element]  # a filter, and the symbol for the features that pass it

TILE_SIDE = 400  # metres; QGIS loads a layer in tiles, and only those in view
FARTHEST_CAMERA = 700  # metres; from farther, a large city would all be loaded at once
# The way that each shines, and its strength. Up is Y in QGIS 3.22 and Z in 3.44; these suit both.
LIGHTS = [((0.45, -0.63, -0.63), 0.65), ((-0.8, -0.42, -0.42), 0.25), ((0.3, 0.95, 0.0), 0.25)]
AMBIENT_SHARE = 0.45  # of a colour that shows in the shade
CROWN_RADII = (0, 1.5, 2.5, 3.5, 5, 7, 1000)  # metres
BRIDGE_THICKNESS, WATER_LIFT = 0.4, 0.05  # metres; the terrain lies at the water's very level


def view(overview: Any, unit_m: float, crs: Element, layer_ids: Iterable[str]) -> Element:
    """A view without QGIS's own terrain: a plane at elevation 0, which hides all that is lower."""
    east, north = (overview.west + overview.east) / 2, (overview.south + overview.north) / 2
    terrain = element(
        "terrain",
        element("layers", *(element("layer", id=name) for name in layer_ids)),
        element("generator", element("extent", **_edges(overview)), type="flat"),
        **dashed(terrain_rendering_enabled=0),
    )
    lights = (
        element("directional-light", x=x, y=y, z=z, color="#ffffff", intensity=intensity)
        for (x, y, z), intensity in LIGHTS
    )
    scene = element(
        "qgis3d",
        element("origin", x=east, y=north, z=0),
        element(
            "extent",
            xMin=overview.west,
            yMin=overview.south,
            xMax=overview.east,
            yMax=overview.north,
        ),
        element("color", background="#dce6ef", selection="#ffff00"),
        element("crs", crs),
        terrain,
        element("point-lights"),
        element("directional-lights", *lights),
    )
    distance = min(1.2 * _width(overview), FARTHEST_CAMERA / unit_m)
    middle = (overview.lowest + overview.highest) / 2
    camera = element("camera", x=0, y=0, elev=middle, dist=distance, pitch=52, yaw=15)
    return element(
        "view", scene, camera, name="City", isOpen=1, area=2, floating=0, width=700, height=600
    )


def low_terrain(overview: Any) -> Element:
    """Sinks that plane below the ground in any new view too, from QGIS 3.26 on."""
    provider = element("TerrainProvider", offset=math.floor(overview.lowest) - 1, scale=1)
    return element("ElevationProperties", element("terrainProvider", provider, type="flat"))


def renderer(rules: Sequence[Rule], layer_id: str, overview: Any, unit_m: float) -> Element:
    levels = 1 + math.ceil(math.log2(max(_width(overview) * unit_m / TILE_SIDE, 1)))
    listed = (
        element("rule", symbol, filter=condition, description=condition, key=f"{layer_id}_{number}")
        for number, (condition, symbol) in enumerate(rules)
    )
    return element(
        "renderer-3d",
        element("vector-layer-3d-tiling", **dashed(zoom_levels_count=min(levels, 8))),
        element("rules", *listed, key=layer_id),
        type="rulebased",
        layer=layer_id,
    )


def plain(colour: str) -> list[Rule]:
    return [("", _polygons(colour))]


def by_height() -> list[Rule]:
    conditions = _ranges('coalesce("height_m", 0)', styles.HEIGHT_BREAKS)
    return list(zip(conditions, map(_polygons, styles.HEIGHT_COLOURS), strict=True))


def water(z_unit_m: float) -> list[Rule]:
    return [("", _polygons(styles.WATER_COLOUR, height=f'"level_z" + {WATER_LIFT / z_unit_m:.3f}'))]


def bridges(z_unit_m: float) -> list[Rule]:
    thickness = f"{BRIDGE_THICKNESS / z_unit_m:.3f}"
    slab = {"height": f'"deck_z" - {thickness}', "extrusionHeight": thickness}
    return [("", _polygons(styles.BRIDGE_COLOUR, **slab))]


def trees(unit_m: float) -> list[Rule]:
    """A ball under each tree's top. QGIS cannot size one by an attribute, so it has six sizes."""
    conditions = _ranges('sqrt("crown_area_m2" / pi())', CROWN_RADII)
    radii = (min((low + high) / 2, low + 1) / unit_m for low, high in pairwise(CROWN_RADII))
    return list(zip(conditions, map(_ball, radii), strict=True))


def _ranges(value: str, breaks: Sequence[float]) -> list[str]:
    return [f"{value} >= {low} AND {value} < {high}" for low, high in pairwise(breaks)]


def _polygons(colour: str, **expressions: str) -> Element:
    """Drawn at their own elevations, or at those that the expressions give."""
    placing = dashed(alt_clamping="absolute", alt_binding="vertex", culling_mode="no-culling")
    if expressions:  # a flat polygon may be wound either way, and its back would be dark
        placing |= dashed(culling_mode="back", add_back_faces=1)
    return element(
        "symbol",
        element("data", **placing),
        _material(colour),
        element("data-defined-properties", defined_by(**expressions)),
        type="polygon",
        material_type="phong",
    )


def _ball(radius: float) -> Element:
    size = element(
        "Option", element("Option", name="radius", type="double", value=radius), type="Map"
    )
    return element(
        "symbol",
        element("data", **dashed(alt_clamping="absolute")),
        _material(styles.TREE_COLOUR),
        element("shape-properties", size, shape="sphere"),
        element("transform", matrix=f"1 0 0 0 0 1 0 0 0 0 1 0 0 {-radius:.2f} 0 1"),
        type="point",
        material_type="phong",
        shape="sphere",
    )


def _material(colour: str) -> Element:
    shade = bytes(round(AMBIENT_SHARE * part) for part in bytes.fromhex(colour[1:])).hex()
    return element("material", diffuse=colour, ambient=f"#{shade}", specular="#000000", shininess=1)


def _width(overview: Any) -> float:
    return float(max(overview.east - overview.west, overview.north - overview.south))


def _edges(overview: Any) -> dict[str, float]:
    return {
        "xmin": overview.west,
        "ymin": overview.south,
        "xmax": overview.east,
        "ymax": overview.north,
    }
