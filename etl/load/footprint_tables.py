"""Footprints from a PostGIS table or view."""

from collections.abc import Collection
from typing import Any

import psycopg
from psycopg import sql
from psycopg.rows import tuple_row

from etl.db.session import Address, Session
from etl.errors import UserError
from etl.load.crs import from_wkt
from etl.load.features import Features, check_count

URL_STARTS = ("postgresql://", "postgres://", "PG:")  # the last is how GDAL marks one
MAX_LISTED = 8


def read_remote_table(url: str, table: str | None, as_text: Collection[str], noun: str) -> Features:
    try:
        session = Session(Address(url.removeprefix("PG:")))
    except UserError as error:
        cause = str(error).partition(" Check --db")[0]
        raise UserError(f"{cause} Check --{noun}s.") from None
    with session:
        if table and (features := read_table(session, table, as_text, noun)):
            return features
        names = [row.name for row in session.rows("geometry_tables", most=MAX_LISTED)]
    cause = f"has no table {table} with geometry" if table else "can hold many tables"
    known = f", such as {', '.join(names)}" if names else ""
    raise UserError(f"The {noun}s' database {cause}. Name one with --{noun}-layer{known}.")


def read_table(session: Session, name: str, as_text: Collection[str], noun: str) -> Features | None:
    """Read `table`, `schema.table` or `schema.table.column`; None if nothing has that name.

    The columns in `as_text`, in lower case, come as the server spells them, and the rest as JSON.
    `noun` is what messages and flags call a polygon: footprint or parcel.
    """
    found = session.rows("geometry_columns_named", name=name)
    if not found:
        return None
    if len(found) > 1:
        choices = ", ".join(f"{row.schema}.{row.table}.{row.geometry}" for row in found)
        raise UserError(f"The {noun}s {name} could be any of {choices}. Name one of these.")
    [source] = found
    shown = f"the table {source.schema}.{source.table}"
    try:
        cursor = session.connection.cursor(binary=True, row_factory=tuple_row)
        count = sql.SQL("SELECT count(*) FROM {}").format(
            sql.Identifier(source.schema, source.table)
        )
        check_count(shown, cursor.execute(count).fetchall()[0][0])
        rows = cursor.execute(_selection(source, as_text)).fetchall()
    except (psycopg.ProgrammingError, psycopg.InternalError, psycopg.DataError) as error:
        raise UserError(
            f"The {noun}s in {shown} cannot be read: {error.diag.message_primary}. Have its"
            " owner mend that, or GRANT SELECT on it."
        ) from None
    srids = {row[1] for row in rows if row[0]}
    if len(srids) > 1:
        raise UserError(
            f"The {noun}s in {shown} have several SRIDs: {', '.join(map(str, sorted(srids)))}."
            " Name a view that transforms them to one."
        )
    wkt = session.value("srid_text", srid=srids.pop()) if srids else None
    columns = {column: [row[i] for row in rows] for i, column in enumerate(source.columns, start=3)}
    numbers = [row[2] or number for number, row in enumerate(rows, start=1)]
    crs = from_wkt(wkt.encode()) if wkt else None
    return Features(shown, crs, [row[0] for row in rows], columns, numbers)


def _selection(source: Any, as_text: Collection[str]) -> sql.Composed:
    """The query for a table's rows, ordered so that the same rows give the same input."""
    key = sql.Identifier(source.primary_key) if source.primary_key else sql.NULL
    fields = (
        sql.SQL("{}::text" if name.lower() in as_text else "to_jsonb({})").format(
            sql.Identifier(name)
        )
        for name in source.columns
    )
    return sql.SQL(
        "SELECT ST_AsBinary(ST_Force2D(ST_CurveToLine({shape}::geometry))), ST_SRID({shape}),"
        " {values} FROM {table} ORDER BY 3, 1"
    ).format(
        shape=sql.Identifier(source.geometry),
        values=sql.SQL(", ").join([sql.SQL("{}::text").format(key), *fields]),
        table=sql.Identifier(source.schema, source.table),
    )
