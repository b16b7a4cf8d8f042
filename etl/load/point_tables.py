"""A pgpointcloud table of the user's as a tile. It is only ever read."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psycopg
from psycopg import sql

from etl.db import patch
from etl.db.layout import Layout
from etl.db.session import Address, Session
from etl.errors import UserError
from etl.load.crs import from_wkt, height_unit
from etl.load.readers import Chunk, Source, open_source
from etl.load.readers.pdal_layouts import as_chunk, attributes_of, grid_of
from etl.load.readers.source import gathered
from etl.load.readers.streams import plain_errors

TABLES = Path("PG:")  # in `tiles.path`, a table stands under this; a file's path is absolute
PATCHES_AT_ONCE = 20

_SUMMARY = sql.SQL("""
    SELECT pcid, schema, srid, points, mark, ranges FROM (
        SELECT PC_PCId(pa) AS pcid, sum(PC_NumPoints(pa)) AS points,
            sum(hashtextextended(PC_Summary(pa), 0)) AS mark, ARRAY[
                min(PC_PatchMin(pa, 'X')), min(PC_PatchMin(pa, 'Y')), min(PC_PatchMin(pa, 'Z')),
                max(PC_PatchMax(pa, 'X')), max(PC_PatchMax(pa, 'Y')), max(PC_PatchMax(pa, 'Z'))
            ] AS ranges
        FROM {} GROUP BY 1
    ) AS totals JOIN pointcloud_formats USING (pcid)
""")


@dataclass(frozen=True, kw_only=True)
class TableSource(Source):
    address: Address
    selection: sql.Composed
    layout: Layout
    mark: str  # changes with the statistics of any patch

    def chunks(self) -> Iterator[Chunk]:
        with (
            Session(self.address) as session,
            session.transaction(),
            session.connection.cursor("patches") as cursor,
        ):
            cursor.itersize = PATCHES_AT_ONCE
            wkbs = (bytes.fromhex(text) for (text,) in cursor.execute(self.selection))
            yield from gathered(as_chunk(patch.decode(w, self.layout), self.layout) for w in wkbs)

    def stamp(self) -> str:
        return self.mark

    def digest(self) -> str:
        return hashlib.sha256(self.mark.encode()).hexdigest()


def table_named(session: Session, name: str) -> Path | None:
    """The tile that `table`, `schema.table` or `schema.table.column` stands for, if any."""
    found = session.rows("patch_columns_named", name=name)
    names = [".".join(row) for row in found]
    if len(found) > 1:
        raise UserError(f"{name} could be any of {', '.join(names)}. Name one of these.")
    if found and found[0].schema == session.address.dataset:
        raise UserError(f"{name} lies in the dataset that it is to fill. Choose another --dataset.")
    return TABLES / names[0] if found else None


def open_tile(session: Session, path: Path) -> Source:
    """A file, or a table."""
    if not path.is_relative_to(TABLES):
        return open_source(path)
    with plain_errors(path), _refusals(path):
        return _open_table(session, path)


def _open_table(session: Session, path: Path) -> TableSource:
    found = session.row("patch_columns_named", name=str(path.relative_to(TABLES)))
    if not found:
        raise FileNotFoundError
    patches = sql.SQL("(SELECT {0} AS pa FROM {1} WHERE PC_NumPoints({0}) > 0) AS patches").format(
        sql.Identifier(found.patch), sql.Identifier(found.schema, found.table)
    )
    formats = session.connection.execute(_SUMMARY.format(patches)).fetchall()
    if len(formats) != 1:
        way_out = "Name a view of the patches of one pcid" if formats else "Leave it out"
        cause = "mixes point formats" if formats else "holds no points"
        raise UserError(f"{path} {cause}. {way_out}.")
    [summary] = formats
    layout, wkt = Layout.from_xml(summary.schema), session.value("srid_text", srid=summary.srid)
    crs, (scales, offsets) = from_wkt(wkt.encode()) if wkt else None, grid_of(layout)
    mins, maxs = np.array(summary.ranges, float).reshape(2, 3).tolist()
    return TableSource(
        path=path,
        dimensions=attributes_of(layout),
        crs=crs,
        z_unit=height_unit(crs),
        count=int(summary.points),
        scales=scales,
        offsets=offsets,
        mins=tuple(mins),
        maxs=tuple(maxs),
        address=session.address,
        selection=sql.SQL("SELECT PC_Uncompress(pa) FROM {}").format(patches),
        layout=layout,
        mark=f"{summary.points} points summing to {summary.mark}",
    )


@contextmanager
def _refusals(path: Path) -> Iterator[None]:
    try:
        yield
    except (psycopg.ProgrammingError, psycopg.InternalError, psycopg.DataError) as error:
        raise UserError(
            f"{path} cannot be read: {error.diag.message_primary}. Have its owner mend that, or"
            " GRANT SELECT on it."
        ) from None
