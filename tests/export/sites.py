"""Small towns of known shape that the exports are tried on."""

import json

import shapely

from etl.demo import write_town
from etl.operators.geometry.bounds import Bounds
from etl.simulate import Ground, Town, houses, props

FOOT = 1200 / 3937  # metres
FEET_CRS = "EPSG:3089"
FEET_ORIGIN = 1_605_600.0, 1_206_600.0  # metres; in Kentucky

FORMULA = '=HYPERLINK("x"),Zürich'
MARKUP = "</script><b id=injected>../a\nv 1 2 3\u2028"
EMPTY_PLOT = "007"

SLOPE = Ground.sloped(0.02, -0.01, base=250)
BLOCK = houses.flat(12, 10, height=7).at(15, 15)
GABLE = houses.gable(14, 9, eave=5, ridge=8).at(45, 18, rotation=25)
TREE = props.tree(12, 3).at(30, 38)
HAMLET = Town([BLOCK, GABLE, TREE], SLOPE, Bounds(0, 0, 64, 48))
FIELD = Town([], Ground.flat(-3), Bounds(0, 0, 40, 30))
FIELD_ORIGIN = -25.0, -20.0

# Each format, by a name that chooses it.
FILES = [
    "a.city.json",
    "a.city.jsonl",
    "a.gml",
    "a.gpkg",
    "a.dxf",
    "a.geojson",
    "a.csv",
    "a.obj",
    "a.stl",
    "a.glb",
    "a.tif",
    "a.laz",
    "a.copc.laz",
    "a.html",
]


def in_feet(geometry):
    """From the hamlet's own metres to its dataset's coordinates."""
    return shapely.transform(geometry, lambda xy: (xy + FEET_ORIGIN) / FOOT)


def box_in_feet(*edges):
    return ",".join(map(str, in_feet(shapely.box(*edges)).bounds))


def write_hamlet(folder):
    """The arguments of `etl run` for the hamlet, with footprints whose ids are awkward."""
    write_town(HAMLET, folder / "tiles", crs=FEET_CRS, origin=FEET_ORIGIN, unit=FOOT, labelled=True)
    plots = {
        FORMULA: BLOCK.footprint,
        MARKUP: GABLE.footprint,
        EMPTY_PLOT: shapely.box(4, 34, 12, 42),
    }
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": in_feet(p).__geo_interface__}
        for name, p in plots.items()
    ]
    crs = {"type": "name", "properties": {"name": FEET_CRS}}
    path = folder / "plots.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    return folder / "tiles", "--footprints", path, "--footprint-id", "name", "--cell-size", 40


def write_field(folder):
    write_town(FIELD, folder, density=3, crs=None, origin=FIELD_ORIGIN, labelled=True)
    return folder, "--crs", "local"
