"""The project's layers that read the database."""

from collections.abc import Sequence
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from etl.db.dataset import Dataset
from etl.export.qgis import in_3d, styles

# Zoomed out beyond 1 to these, a layer would take long to draw.
FACE_SCALE, POINT_SCALE = 10_000, 500
LEVELS = ("2.2", "1.3", "1.2")

# A row is a patch, so that the map's window finds it by its index and only then unpacks it.
POINTS_BY_CLASS = """(SELECT id, geom, point_count, (
    SELECT jsonb_object_agg(class, places) FROM (
        SELECT PC_Get(point, 'Classification')::integer AS class,
            ST_AsText(ST_Collect(ST_Point(PC_Get(point, 'X'), PC_Get(point, 'Y'))), 2) AS places
        FROM PC_Explode(pa) AS point GROUP BY 1
    ) AS classes
) AS points FROM {schema}.patches)"""


class MapLayer(NamedTuple):
    title: str
    view: str
    shape: str  # as PostGIS names the geometry's type
    renderer: Element
    is_shown: bool = True
    smallest_scale: int | None = None
    rules_3d: Sequence[in_3d.Rule] = ()
    form: Sequence[Element] = ()  # only a layer with one can be edited
    query: str | None = None  # read in place of the view

    @property
    def id(self) -> str:
        return f"pgcity_layer_{self.view}"  # QGIS replaces ids of ten characters or fewer


def database_layers(overview: Any, dataset: Dataset) -> list[MapLayer]:
    """From the top of the map down."""
    points = MapLayer(
        "Points", "patches", "Polygon", styles.points(), False, POINT_SCALE, query=POINTS_BY_CLASS
    )
    return [
        *_findings(overview),
        *([points] if dataset.has_pointcloud else []),
        *_buildings(overview),
        *_landscape(dataset),
    ]


def _findings(overview: Any) -> list[MapLayer]:
    edits = styles.by_category("action", styles.EDIT_COLOURS)
    changes = styles.by_category("kind", styles.CHANGE_COLOURS)
    misses = styles.by_category("kind", styles.MISS_COLOURS)
    progress = styles.by_category("state", styles.STATE_COLOURS)
    return [
        MapLayer("Edits", "edits", "Polygon", edits, form=styles.edits_form()),
        MapLayer("Differences", "differences", "MultiPolygon", changes, overview.has_differences),
        MapLayer("Misses", "misses", "MultiPolygon", misses, overview.has_misses),
        MapLayer("To review", "review", "Polygon", styles.outlined(styles.REVIEW_COLOUR)),
        MapLayer("Cell progress", "cell_progress", "Polygon", progress, overview.is_unfinished),
    ]


def _buildings(overview: Any) -> list[MapLayer]:
    solids = [
        MapLayer(
            f"Buildings LoD{lod}",
            f"buildings_lod{lod.replace('.', '')}",
            "MultiPolygonZ",
            styles.by_height(),
            lod == overview.lod,
            FACE_SCALE,
            in_3d.by_height(),
        )
        for lod in LEVELS
    ]
    return [
        MapLayer("Roof faces", "roof_faces", "PolygonZ", styles.shaded_roofs(), True, FACE_SCALE),
        MapLayer("Footprints", "buildings_lod0", "PolygonZ", styles.by_height()),
        *solids,
    ]


def _landscape(dataset: Dataset) -> list[MapLayer]:
    trees, ground = in_3d.trees(dataset.unit_m), in_3d.plain(styles.GROUND_COLOUR)
    bridges, water = in_3d.bridges(dataset.z_unit_m), in_3d.water(dataset.z_unit_m)
    return [
        MapLayer(
            "Trees", "trees", "PointZ", styles.crowns(dataset.unit_m), True, FACE_SCALE, trees
        ),
        MapLayer(
            "Bridges", "bridges", "Polygon", styles.plain(styles.BRIDGE_COLOUR), rules_3d=bridges
        ),
        MapLayer("Water", "water", "Polygon", styles.plain(styles.WATER_COLOUR), rules_3d=water),
        MapLayer(
            "Terrain", "terrain_mesh", "MultiPolygonZ", styles.wireframe(), True, FACE_SCALE, ground
        ),
    ]
