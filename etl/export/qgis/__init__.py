"""A QGIS project whose styled layers read the database. It holds no password."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, indent, tostring
from zipfile import ZIP_DEFLATED, ZipFile

from psycopg import sql
from psycopg.conninfo import conninfo_to_dict
from pyproj import CRS

from etl.db.dataset import Dataset
from etl.db.session import Session
from etl.export.qgis import in_3d, relief
from etl.export.qgis.layers import MapLayer, database_layers
from etl.export.qgis.markup import element
from etl.export.selection import Selection

QGIS_VERSION = "3.22.0"  # whose file format this is; later versions read it
LOCAL_METRES = 'LOCAL_CS["local metres",UNIT["metre",1]]'  # without a unit, a map has no scale


def write(selection: Selection, path: Path) -> str:
    overview = selection.session.row("map_overview")
    layers = database_layers(overview, selection.dataset)
    rasters = relief.raster_layers(overview, selection) if overview.has_terrain else []
    project = _project(layers, rasters, selection, overview)
    indent(project)
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        archive.writestr("city.qgs", tostring(project, "utf-8", xml_declaration=True))
        if rasters:
            relief.write_raster(selection, overview, raster := path.with_name(relief.RASTER))
            archive.write(raster, relief.RASTER)
    count = len(layers) + len(rasters)
    return f"a QGIS project with {count} layers and no password (see `etl db pgpass`)"


def _project(
    layers: list[MapLayer], rasters: list[relief.RasterLayer], selection: Selection, overview: Any
) -> Element:
    session, dataset = selection.session, selection.dataset
    solid = [layer.id for layer in layers if layer.rules_3d and layer.is_shown]
    return element(
        "qgis",
        element("title", session.address.dataset),
        element("projectCrs", _crs(dataset)),
        element(
            "layer-tree-group",
            *(_legend_entry(layer.id, layer.title, layer.is_shown) for layer in layers),
            *(_legend_entry(raster.id, raster.title, True) for raster in rasters),
        ),
        element(
            "mapcanvas",
            _extent(overview),
            element("destinationsrs", _crs(dataset)),
            name="theMapCanvas",
        ),
        element("mapViewDocks3D", in_3d.view(overview, dataset.unit_m, _crs(dataset), solid)),
        in_3d.low_terrain(overview),
        element(
            "projectlayers",
            *(_vector_layer(layer, session, dataset, overview) for layer in layers),
            *(_raster_layer(raster, dataset) for raster in rasters),
        ),
        element(
            "properties", element("SpatialRefSys", element("ProjectionsEnabled", "1", type="int"))
        ),
        # Or QGIS would scan every view for its extent. The flag has two spellings, by version.
        element("trust", active=1),
        element("projectFlags", set="TrustStoredLayerStatistics"),
        version=QGIS_VERSION,
    )


def _legend_entry(layer_id: str, title: str, is_shown: bool) -> Element:
    checked = "Qt::Checked" if is_shown else "Qt::Unchecked"
    is_open = title in ("Edits", "Footprints")
    return element(
        "layer-tree-layer", id=layer_id, name=title, checked=checked, expanded=int(is_open)
    )


def _vector_layer(layer: MapLayer, session: Session, dataset: Dataset, overview: Any) -> Element:
    rules = layer.rules_3d
    return element(
        "maplayer",
        _extent(overview),
        element("id", layer.id),
        element("datasource", _source(layer, session, dataset)),
        element("layername", layer.title),
        element("srs", _crs(dataset)),
        element("provider", "postgres"),
        layer.renderer,
        *([in_3d.renderer(rules, layer.id, overview, dataset.unit_m)] if rules else []),
        *layer.form,
        type="vector",
        geometry="Point" if layer.shape.startswith("Point") else "Polygon",
        wkbType=layer.shape,
        readOnly=int(not layer.form),
        hasScaleBasedVisibilityFlag=int(layer.smallest_scale is not None),
        minScale=layer.smallest_scale or 0,
        maxScale=0,
    )


def _raster_layer(layer: relief.RasterLayer, dataset: Dataset) -> Element:
    brightness = element("brightnesscontrast", brightness=layer.brightness, contrast=0, gamma=1)
    smoothing = element("rasterresampler", zoomedInResampler="bilinear", maxOversampling=2)
    return element(
        "maplayer",
        element("id", layer.id),
        element("datasource", f"attachment:{relief.RASTER}"),
        element("layername", layer.title),
        element("srs", _crs(dataset)),
        element("provider", "gdal"),
        element("pipe", layer.renderer, brightness, smoothing),
        element("blendMode", str(layer.blend_mode)),
        type="raster",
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
    if layer.query:
        schema = sql.Identifier(session.address.dataset).as_string(session.connection)
        table = _quoted(layer.query.format(schema=schema), '"')
    return (
        f"{pairs} estimatedmetadata=true checkPrimaryKeyUnicity='0' srid={dataset.srid}"
        f" type={layer.shape} table={table} (geom)"
    )


def _quoted(text: str, mark: str) -> str:
    """Quote text as QGIS's data sources do, which differs from SQL."""
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark) + mark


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
