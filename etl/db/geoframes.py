"""The rows of a query as a GeoDataFrame."""

from typing import Any

import shapely
import sqlalchemy
from geoalchemy2 import WKBElement

from etl.db import ewkb
from etl.db.dataset import Dataset
from etl.errors import UserError

try:
    import geopandas
    import pandas
except ImportError:
    raise UserError("GeoDataFrames need GeoPandas: pip install geopandas.") from None

MULTIPOLYGON = 6


def read_frame(
    result: sqlalchemy.CursorResult[Any], connection: sqlalchemy.Connection, dataset: Dataset
) -> geopandas.GeoDataFrame:
    """A result as a GeoDataFrame, whose active geometry is the first such column."""
    geometry = connection.scalar(sqlalchemy.text("SELECT 'geometry'::regtype::oid"))
    types = [column[1] for column in result.cursor.description]
    # A typed column is selected as EWKB, so the server no longer calls it a geometry.
    is_typed = [
        hasattr(column.type, "srid")
        for column in getattr(result.context.invoked_statement, "selected_columns", ())
    ] or [False] * len(types)
    names = list(result.keys())
    frame = pandas.DataFrame.from_records(
        list(map(tuple, result)), columns=names, coerce_float=True
    )
    shapes = [
        n for n, t, typed in zip(names, types, is_typed, strict=True) if typed or t == geometry
    ]
    for name in shapes:
        values = [_shape(value) for value in frame[name]]
        srid = max(shapely.get_srid(values), default=-1)
        crs = dataset.crs if srid in (dataset.srid, -1) else int(srid) or None
        frame[name] = geopandas.GeoSeries(values, crs=crs)
    return geopandas.GeoDataFrame(frame, geometry=shapes[0] if shapes else None)


def _shape(value: Any) -> shapely.Geometry | None:
    if isinstance(value, WKBElement):
        value = value.data
    if not isinstance(value, str | bytes | memoryview):
        return None
    wkb = bytearray.fromhex(value) if isinstance(value, str) else bytearray(value)
    if wkb[1] in (ewkb.POLYHEDRAL_SURFACE, ewkb.TIN):
        _as_multipolygon(wkb)
    return shapely.from_wkb(bytes(wkb))


def _as_multipolygon(wkb: bytearray) -> None:
    """Relabel a solid or TIN as a MultiPolygon in place. Only the type codes differ."""
    has_srid = ewkb.PART_HEADER.unpack_from(wkb)[1] & ewkb.HAS_SRID
    start = (ewkb.HEADER if has_srid else ewkb.PART_HEADER).size
    count = ewkb.COUNT.unpack_from(wkb, start - ewkb.COUNT.size)[0]
    if wkb[1] == ewkb.TIN and count:
        wkb[start + 1 :: (len(wkb) - start) // count] = bytes([ewkb.POLYGON]) * count
    wkb[1] = MULTIPOLYGON
