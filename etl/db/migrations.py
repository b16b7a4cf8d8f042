"""Creating, upgrading and dropping a dataset's schema."""

from contextlib import suppress
from pathlib import Path

import psycopg
from psycopg import sql

from etl.db import pointcloud
from etl.db.queries import SCHEMA, SQL
from etl.db.session import Session
from etl.errors import UserError

# Views and functions, which are replaced after any migration. They are never dropped, since
# users build on them.
REPLACEABLE = ("roots.sql", "keeping.sql", "sunshine.sql", "views.sql", "functions.sql")

# What a migration raises when a user's own column or table has a name that it wants.
NAME_CLASHES = (psycopg.errors.DuplicateColumn, psycopg.errors.DuplicateTable)

# What keeps a view from being replaced just now. The next command tries again.
BUSY = (
    psycopg.errors.LockNotAvailable,
    psycopg.errors.DeadlockDetected,
    psycopg.errors.ReadOnlySqlTransaction,
)

VERSION_TABLE = """
CREATE TABLE pgcity_format (version integer PRIMARY KEY, relations text[]);
COMMENT ON TABLE pgcity_format IS 'Marks the schema as a dataset: a row for each migration.';
COMMENT ON COLUMN pgcity_format.version IS 'The number of a migration that has been applied.';
COMMENT ON COLUMN pgcity_format.relations IS 'The tables and views made with it; others are yours.';
"""


def migrations() -> dict[int, Path]:
    return {int(path.name[:3]): path for path in sorted(SCHEMA.glob("[0-9][0-9][0-9]_*.sql"))}


def stored_version(session: Session) -> int | None:
    """The dataset's format version; None where the schema is missing, or is no dataset."""
    if not session.value("is_dataset", dataset=session.address.dataset):
        return None
    return int(session.value("format_version"))


def create_schema(session: Session) -> None:
    """Create the tables of a new dataset. Call it inside a transaction."""
    name = session.address.dataset
    contents = session.value("schema_contents", dataset=name)
    if contents:
        raise UserError(
            f"The schema {name} holds tables that are not pgcity's. Choose another --dataset."
        )
    if contents is None:
        session.connection.execute(sql.SQL("CREATE SCHEMA {}").format(sql.Identifier(name)))
    session.connection.execute(VERSION_TABLE)
    with pointcloud.creating_tables(session):
        _apply_migrations(session, after=0)


def declare(session: Session) -> None:
    """Finish a new or migrated schema, once its row in `dataset` says what the SRID is."""
    for name in ("declare.sql", *REPLACEABLE):
        session.run_file(SQL / name)
    pointcloud.declare_functions(session)
    session.run("record_relations", dataset=session.address.dataset)


def upgrade(session: Session, version: int) -> None:
    """Bring a dataset of some format version up to this release's."""
    newest = max(migrations())
    if version > newest:
        raise UserError(
            f"The dataset {session.address.dataset} has format version {version}, and this pgcity"
            f" reads up to {newest}. Upgrade pgcity."
        )
    if version < newest:
        try:
            _migrate(session)
        except NAME_CLASHES as error:
            raise UserError(
                f"The dataset {session.address.dataset} cannot be upgraded to format version"
                f" {newest}: {error.diag.message_primary}. pgcity now uses that name, so rename"
                " yours with ALTER ... RENAME, and try again. Nothing was changed."
            ) from None


def show_users_columns(session: Session) -> None:
    """Add a user's new columns of `buildings` to the GIS views, unless those are being read."""
    if session.value("layers_are_outdated"):
        with suppress(*BUSY), session.transaction():
            session.connection.execute("SET LOCAL lock_timeout = '1s'")
            session.run("refresh_layers")


def ensure_postgis(session: Session) -> None:
    if "postgis" in {row.extname for row in session.rows("installed_extensions")}:
        return
    try:
        session.connection.execute("CREATE EXTENSION IF NOT EXISTS postgis SCHEMA public")
    except psycopg.Error as error:
        raise UserError(
            f"The database lacks the extension postgis: {error.diag.message_primary}."
            " Have a superuser run CREATE EXTENSION postgis; see `etl doctor`."
        ) from None
    session.set_search_path()


def drop_schema(session: Session) -> None:
    name = sql.Identifier(session.address.dataset)
    session.connection.execute(sql.SQL("DROP SCHEMA {} CASCADE").format(name))


def _migrate(session: Session) -> None:
    with session.transaction():
        session.connection.execute("LOCK pgcity_format")
        # Read again, as another command may have upgraded it while this one waited for the lock.
        _apply_migrations(session, after=session.value("format_version"))
        declare(session)


def _apply_migrations(session: Session, after: int) -> None:
    for version, path in migrations().items():
        if version > after:
            session.run_file(path)
            session.run("record_format_version", version=version)
