"""A dataset for SQLAlchemy. The tables are reflected, so the schema is declared only in SQL."""

import warnings
from collections.abc import Mapping
from typing import Any

import psycopg
import sqlalchemy
from geoalchemy2 import Geometry
from psycopg.rows import tuple_row

from etl.db.arrays import Box, checked_box
from etl.db.session import Address, Session
from etl.errors import UserError


def engine_for(address: Address) -> sqlalchemy.Engine:
    """An engine without a pool, so that no idle connection is carried into a forked worker."""

    def connect() -> psycopg.Connection[Any]:
        session = Session(address)
        path = session.value("search_path_with_public")
        connection = session.connection
        connection.execute("SELECT set_config('search_path', %s, false)", [path])
        connection.autocommit, connection.row_factory = False, tuple_row
        return connection

    return sqlalchemy.create_engine(
        "postgresql+psycopg://", creator=connect, poolclass=sqlalchemy.NullPool
    )


def reflect(engine: sqlalchemy.Engine) -> Mapping[str, sqlalchemy.Table]:
    metadata = sqlalchemy.MetaData()
    with engine.connect() as connection, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Did not recognize type 'pcpatch'")
        inspector = sqlalchemy.inspect(connection)
        own = inspector.default_schema_name
        names = {*inspector.get_table_names(own), *inspector.get_view_names(own)}
        metadata.reflect(connection, views=True, only=lambda name, _: name in names)
    return metadata.tables


def rows_of(
    tables: Mapping[str, sqlalchemy.Table], name: str, bbox: Box | None
) -> sqlalchemy.Select[Any]:
    """A SELECT of all a table's columns but the patches, ordered by id."""
    if name not in tables:
        raise UserError(f"The dataset has no table {name}. It has: {', '.join(sorted(tables))}.")
    columns = [c for c in tables[name].c if not isinstance(c.type, sqlalchemy.types.NullType)]
    statement = sqlalchemy.select(*columns).order_by(tables[name].c.get("id"))
    if bbox is None:
        return statement
    shape = next((column for column in columns if isinstance(column.type, Geometry)), None)
    if shape is None:
        raise UserError(f"The table {name} has no geometry. Leave the bbox out.")
    return statement.where(shape.op("&&")(sqlalchemy.func.ST_MakeEnvelope(*checked_box(bbox))))
