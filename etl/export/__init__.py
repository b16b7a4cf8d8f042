"""A dataset as a file, whose format its name decides."""

import importlib
import logging
from dataclasses import fields
from pathlib import Path
from typing import NamedTuple

from etl.db.dataset import open_dataset
from etl.db.session import Address, Session
from etl.errors import UserError
from etl.export.drafts import draft_file, draft_folder
from etl.export.options import Options
from etl.export.selection import Selection
from etl.options.bbox import spelt

__all__ = ["FORMATS", "Options", "export"]

log = logging.getLogger(__name__)


class Format(NamedTuple):
    """Its module has `write(selection, path)`, which returns what it wrote, in words."""

    module: str
    options: tuple[str, ...] = ("bbox", "lod")
    layers: tuple[str, ...] = ()  # the choices of --layer
    is_folder: bool = False


MODEL = "buildings", "terrain"
SCENE = *MODEL, "water", "bridges", "trees"
MESH_OPTIONS = "bbox", "lod", "joined", "closed"
CONTOUR_OPTIONS = "bbox", "lod", "interval"
TILESET = "tileset.json"

FORMATS = {  # by the end of the name; the first that fits counts
    ".city.json": Format("cityjson", layers=SCENE),
    ".city.jsonl": Format("cityjsonseq", layers=SCENE),
    ".gml": Format("citygml", layers=MODEL),
    ".gpkg": Format("geopackage", CONTOUR_OPTIONS, (*SCENE, "contours")),
    ".dxf": Format("dxf", CONTOUR_OPTIONS, ("buildings", "contours")),
    ".geojson": Format("geojson"),
    ".csv": Format("csv"),
    ".obj": Format("obj", MESH_OPTIONS, SCENE),
    ".stl": Format("stl", MESH_OPTIONS, SCENE),
    ".glb": Format("gltf", MESH_OPTIONS, SCENE),
    TILESET: Format("tiles", layers=MODEL, is_folder=True),
    **dict.fromkeys(
        (".tif", ".tiff"),
        Format("geotiff", ("bbox", "lod", "pixel"), ("terrain", "surface", "height", "error")),
    ),
    ".copc.laz": Format("copc"),
    **dict.fromkeys((".laz", ".las"), Format("points")),
    ".html": Format("page"),
    ".qgz": Format("qgis", ()),
}
PER_BUILDING = Format("building_points", ("bbox", "lod", "per_building"), is_folder=True)
EVERYTHING = Options()


def export(address: Address, path: Path, options: Options = EVERYTHING) -> str:
    """Write the file from one snapshot of the dataset, and say what it holds."""
    chosen = _format_of(path, options)
    _check_options(path, chosen, options)
    writer = importlib.import_module(f"etl.export.{chosen.module}")
    if chosen.is_folder:
        drafting = draft_folder(path.parent if path.name == TILESET else path)
    else:
        drafting = draft_file(path)
    with Session(address) as session:
        selection = Selection(session, open_dataset(session), options)
        with drafting as draft, session.transaction():
            session.run("read_one_snapshot")
            _check_selection(selection)
            return str(writer.write(selection, draft))


def _format_of(path: Path, options: Options) -> Format:
    name = path.name.lower()
    endings = (end for end in FORMATS if end != TILESET and name.endswith(end))
    named = FORMATS.get(TILESET if path.name == TILESET else next(endings, ""))
    if options.per_building:
        if named:
            raise UserError(
                f"--per-building writes a folder of LAZ files, and {path} is named like a file."
                " Leave out its extension."
            )
        return PER_BUILDING
    if named is None:
        choices = " ".join(FORMATS).replace(TILESET, f"/{TILESET}")
        raise UserError(f"{path} names no format. End it in one of: {choices}.")
    return named


def _check_options(path: Path, chosen: Format, options: Options) -> None:
    taken = {*chosen.options, *(["layer"] if chosen.layers else [])}
    for option in fields(options):
        if option.name not in taken and getattr(options, option.name) != option.default:
            flag = option.name.replace("_", "-")
            raise UserError(f"--{flag} does not apply to {path}. Leave it out.")
    if options.layer not in (None, *chosen.layers):
        choices = ", ".join(chosen.layers)
        raise UserError(f"{path} has no layer {options.layer}. Choose from: {choices}.")
    if options.interval and options.layer not in (None, "contours"):
        raise UserError(f"--interval is for contours, and --layer {options.layer} has none.")
    if options.layer and (options.joined or options.closed):
        raise UserError("A joined mesh holds both buildings and terrain. Leave out --layer.")


def _check_selection(selection: Selection) -> None:
    """Refuse what would give an empty file by mistake, and warn of an unfinished dataset."""
    session, bbox, lod = selection.session, selection.options.bbox, selection.options.lod
    name = session.address.dataset
    if bbox and not selection.cells() and (whole := selection.narrowed(bbox=None).extent()):
        raise UserError(
            f"Nothing of the dataset {name} lies in --bbox {spelt(bbox)}. It spans {spelt(whole)}"
            f" in {selection.dataset.crs_name}."
        )
    if lod and (levels := selection.narrowed(lod=None).levels()) and lod not in levels:
        raise UserError(
            f"The dataset {name} has no solids at LoD{lod}. Pass --lod {levels[-1]}, or build"
            " them with `etl run --lod 2`."
        )
    if session.value("export_is_unfinished"):
        log.warning(
            "The dataset %s is unfinished, so this holds only what is done. `etl run` goes on.",
            name,
        )
