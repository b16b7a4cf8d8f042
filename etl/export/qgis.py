"""A QGIS project whose styled layers read the database. It holds no password."""

from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, indent, tostring
from zipfile import ZIP_DEFLATED, ZipFile

from psycopg.conninfo import conninfo_to_dict
from pyproj import CRS

from etl.db.dataset import Dataset
from etl.db.session import Session
from etl.export import qgis_styles as styles
from etl.export.qgis_styles import element
from etl.export.selection import Selection

QGIS_VERSION = "3.22.0"  # whose file format this is; later versions read it
DETAIL_SCALE = 10_000  # zoomed out beyond 1 to this, a layer of faces would take long to draw
LOCAL_METRES = 'LOCAL_CS["local metres",UNIT["metre",1]]'  # without a unit, a map has no scale
LEVELS = ("2.2", "1.3", "1.2")


class MapLayer(NamedTuple):
    title: str
    view: str
    shape: str  # as PostGIS names the geometry's type
    renderer: Element
    is_shown: bool
    is_detail: bool = False
    colour_3d: str | None = None
    form: Element | None = None  # only a layer with one can be edited


def write(selection: Selection, path: Path) -> str:
    session, dataset = selection.session, selection.dataset
    overview = session.row("map_overview")
    layers = _layers(overview)
    project = element(
        "qgis",
        element("title", session.address.dataset),
        element("projectCrs", _crs(dataset)),
        element("layer-tree-group", *map(_legend_entry, layers)),
        element(
            "mapcanvas",
            _extent(overview),
            element("destinationsrs", _crs(dataset)),
            name="theMapCanvas",
        ),
        element(
            "projectlayers", *(_map_layer(each, session, dataset, overview) for each in layers)
        ),
        element(
            "properties", element("SpatialRefSys", element("ProjectionsEnabled", "1", type="int"))
        ),
        # Or QGIS would scan every view for its extent. The flag has two spellings, by version.
        element("trust", active=1),
        element("projectFlags", set="TrustStoredLayerStatistics"),
        version=QGIS_VERSION,
    )
    indent(project)
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        archive.writestr("city.qgs", tostring(project, "utf-8", xml_declaration=True))
    return f"a QGIS project with {len(layers)} layers and no password (see `etl db pgpass`)"


def _layers(overview: Any) -> list[MapLayer]:
    """The project's layers, from the top of the map down."""
    misses = styles.by_category("kind", styles.MISS_COLOURS)
    progress = styles.by_category("state", styles.STATE_COLOURS)
    terrain = styles.tinted_terrain(overview.lowest, overview.highest)
    solids = [
        MapLayer(
            f"Buildings LoD{lod}",
            f"buildings_lod{lod.replace('.', '')}",
            "MultiPolygonZ",
            styles.by_height(),
            is_shown=lod == overview.lod,
            is_detail=True,
            colour_3d="#e8d8c4",
        )
        for lod in LEVELS
    ]
    edits = styles.by_category("action", styles.EDIT_COLOURS)
    changes = styles.by_category("kind", styles.CHANGE_COLOURS)
    return [
        MapLayer("Edits", "edits", "Polygon", edits, True, form=styles.edits_form()),
        MapLayer("Differences", "differences", "MultiPolygon", changes, overview.has_differences),
        MapLayer("Misses", "misses", "MultiPolygon", misses, overview.has_misses),
        MapLayer("To review", "review", "Polygon", styles.outlined(styles.REVIEW_COLOUR), True),
        MapLayer("Cell progress", "cell_progress", "Polygon", progress, overview.is_unfinished),
        MapLayer(
            "Roof faces", "roof_faces", "PolygonZ", styles.shaded_roofs(), True, is_detail=True
        ),
        MapLayer("Footprints", "buildings_lod0", "PolygonZ", styles.by_height(), True),
        *solids,
        MapLayer("Terrain", "terrain_mesh", "MultiPolygonZ", terrain, True, True, "#b9cfa9"),
    ]


def _legend_entry(layer: MapLayer) -> Element:
    return element(
        "layer-tree-layer",
        id=_id(layer),
        name=layer.title,
        providerKey="postgres",
        checked="Qt::Checked" if layer.is_shown else "Qt::Unchecked",
        expanded=int(layer.is_shown and not layer.is_detail),
    )


def _map_layer(layer: MapLayer, session: Session, dataset: Dataset, overview: Any) -> Element:
    return element(
        "maplayer",
        _extent(overview),
        element("id", _id(layer)),
        element("datasource", _source(layer, session, dataset)),
        element("layername", layer.title),
        element("srs", _crs(dataset)),
        element("provider", "postgres"),
        layer.renderer,
        *([styles.in_3d(_id(layer), layer.colour_3d)] if layer.colour_3d else []),
        *([] if layer.form is None else [layer.form]),
        type="vector",
        geometry="Polygon",
        wkbType=layer.shape,
        readOnly=int(layer.form is None),
        hasScaleBasedVisibilityFlag=int(layer.is_detail),
        minScale=DETAIL_SCALE,
        maxScale=0,
    )


def _source(layer: MapLayer, session: Session, dataset: Dataset) -> str:
    given, info = conninfo_to_dict(session.address.url), session.connection.info
    server = {"host": info.host, "port": info.port}
    if "service" in given:
        server = {"service": given["service"]}
    settings = {"dbname": info.dbname, **server, "user": info.user, "key": "id"}
    if "sslmode" in given:
        settings["sslmode"] = given["sslmode"]
    pairs = " ".join(name + "=" + _quoted(str(value), "'") for name, value in settings.items())
    table = ".".join(_quoted(name, '"') for name in (session.address.dataset, layer.view))
    return (
        f"{pairs} estimatedmetadata=true checkPrimaryKeyUnicity='0' srid={dataset.srid}"
        f" type={layer.shape} table={table} (geom)"
    )


def _quoted(text: str, mark: str) -> str:
    """Quote text as QGIS's data sources do, which differs from SQL."""
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark) + mark


def _id(layer: MapLayer) -> str:
    return f"pgcity_layer_{layer.view}"  # QGIS replaces ids of ten characters or fewer


def _crs(dataset: Dataset) -> Element:
    """The horizontal part of the dataset's CRS, as QGIS's 2D map takes no compound one."""
    if dataset.crs is None:
        return element("spatialrefsys", element("wkt", LOCAL_METRES))
    flat = CRS.from_wkt(dataset.crs).to_2d()
    code = ":".join(flat.to_authority() or ())
    return element("spatialrefsys", element("wkt", flat.to_wkt()), element("authid", code))


def _extent(overview: Any) -> Element:
    edges = overview.west, overview.south, overview.east, overview.north
    names = "xmin", "ymin", "xmax", "ymax"
    return element("extent", *(element(n, str(e)) for n, e in zip(names, edges, strict=True)))
