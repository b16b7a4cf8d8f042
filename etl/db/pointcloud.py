"""All that differs between a dataset with pgpointcloud and one without.

Both hold the same bytes in `patches.pa`: as a `pcpatch`, or as a `bytea`. Queries go through the
SQL functions `patch_wkb` and `patch_from_wkb`, and so are the same for both.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psycopg
from psycopg import sql

from etl.db.layout import Layout, register
from etl.db.queries import SQL
from etl.db.session import Session
from etl.errors import UserError

EXTENSIONS = ("pointcloud", "pointcloud_postgis")  # the second is only for users' own queries
NO_PCID = 0  # of a dataset without pgpointcloud, whose own numbers start at 1
ABSENCE = (
    "The database has no pgpointcloud, so points are stored as plain bytes. The results are the"
    " same, but SQL and PDAL cannot read the points. Once it has, run `etl db convert`."
)

_PLAIN_FORMAT = """
CREATE OR REPLACE VIEW point_format AS
SELECT {pcid} AS pcid, {srid} AS srid, {schema}::text AS schema;
ALTER TABLE patches ALTER pcid SET DEFAULT {pcid};
"""


def enable(session: Session) -> bool:
    """Create the extensions, if the server has them and the role may. True if they are there."""
    for name in EXTENSIONS:
        statement = sql.SQL("CREATE EXTENSION IF NOT EXISTS {} SCHEMA public")
        with suppress(psycopg.Error), session.transaction():
            if session.value("offers_extension", name=name):
                session.connection.execute(statement.format(sql.Identifier(name)))
    session.set_search_path()
    return EXTENSIONS[0] in {row.extname for row in session.rows("installed_extensions")}


def is_used(session: Session) -> bool:
    """Whether the dataset's patches are pgpointcloud's."""
    return bool(session.value("patches_are_pcpatch"))


@contextmanager
def creating_tables(session: Session) -> Iterator[None]:
    """Let the first migration name the type pcpatch, whether the database has it or not."""
    if enable(session):
        yield
        return
    session.connection.execute("CREATE DOMAIN pcpatch AS bytea")
    yield
    # Patches are compressed already.
    session.connection.execute(
        "ALTER TABLE patches ALTER pa TYPE bytea; DROP DOMAIN pcpatch;"
        " ALTER TABLE patches ALTER pa SET STORAGE EXTERNAL"
    )


def number_for(session: Session, layout: Layout, srid: int) -> int:
    """The pcid that the dataset's patches have in a layout."""
    return register(session.connection, layout, srid) if is_used(session) else NO_PCID


def declare_format(session: Session, pcid: int, layout: Layout, srid: int) -> None:
    """Make this the point format of `patches`, which must hold no patch in another."""
    session.run("save_pcid", pcid=pcid)
    if pcid == NO_PCID:
        values = {"pcid": pcid, "srid": srid, "schema": layout.xml()}
        session.connection.execute(sql.SQL(_PLAIN_FORMAT).format(**values))
    else:
        session.run_file(SQL / "point_format.sql")


def declare_functions(session: Session) -> None:
    name = "with_pointcloud.sql" if is_used(session) else "without_pointcloud.sql"
    session.run_file(SQL / name)


def check_format(session: Session, pcid: int) -> None:
    """See that pgpointcloud knows the dataset's format, which a restore may have left behind."""
    if pcid == NO_PCID:
        return
    is_known = session.value("point_format_is_known")
    if is_known is None:
        session.run("restore_point_format")
    elif not is_known:
        raise UserError(
            f"The database has another point format under the number {pcid} than the"
            f" dataset {session.address.dataset}. Restore the dataset into a database of its own."
        )


def convert(session: Session, layout: Layout, srid: int) -> None:
    """Turn a dataset's plain patches into pgpointcloud's: all of them, or none."""
    if not enable(session):
        raise UserError(
            "The database still has no pgpointcloud. Install it on the server, and have a"
            " superuser run CREATE EXTENSION pointcloud_postgis CASCADE; see `etl doctor`."
        )
    try:
        with session.transaction():
            pcid = register(session.connection, layout, srid)
            session.run("save_pcid", pcid=pcid)
            session.run_file(SQL / "to_pointcloud.sql")
            declare_format(session, pcid, layout, srid)
            declare_functions(session)
    except psycopg.errors.InsufficientPrivilege as error:
        raise UserError(
            f"The database says: {error.diag.message_primary}. Connect as the dataset's owner, who"
            " needs SELECT and INSERT on pointcloud_formats. Nothing was changed."
        ) from None
    except (psycopg.errors.FeatureNotSupported, psycopg.errors.DependentObjectsStillExist) as error:
        cause = str(error.diag.message_detail).partition("\n")[0]
        raise UserError(
            f"The patches cannot be converted, as {cause}. Drop that, and make it again"
            " afterwards. Nothing was changed."
        ) from None
