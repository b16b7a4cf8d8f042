"""Roles that may read a dataset, and change nothing or only its edits."""

import secrets

import psycopg
from psycopg import sql

from etl.db.dataset import open_dataset
from etl.db.session import Session
from etl.errors import UserError

LONGEST_NAME = 63  # bytes

_GRANTS = """
GRANT CONNECT ON DATABASE {database} TO {role};
GRANT USAGE ON SCHEMA {dataset} TO {role};
GRANT SELECT ON ALL TABLES IN SCHEMA {dataset} TO {role};
ALTER DEFAULT PRIVILEGES IN SCHEMA {dataset} GRANT SELECT ON TABLES TO {role};
"""
_POINTCLOUD_GRANTS = "GRANT SELECT ON pointcloud_formats TO {role};"
_EDITORS_GRANTS = """
GRANT INSERT, UPDATE, DELETE ON edits TO {role};
GRANT USAGE ON SEQUENCE edits_id_seq TO {role};
"""


def add_role(session: Session, name: str, may_edit: bool, new_password: bool) -> str | None:
    """Let a role read the dataset, creating it if need be. Returns its password, if that is new."""
    reserved = name in ("public", "none") or name.startswith("pg_")
    if reserved or not name.isprintable() or not 0 < len(name.encode()) <= LONGEST_NAME:
        raise UserError(f"A role cannot be called {name!r}. Choose another name.")
    dataset = open_dataset(session)
    connection = session.connection
    names = {"role": name, "dataset": session.address.dataset, "database": connection.info.dbname}
    parts: dict[str, sql.Composable] = {key: sql.Identifier(text) for key, text in names.items()}
    may_write = session.value("role_may_write", role=name)
    if may_write is False and not may_edit:
        may_write = session.value("role_may_edit", role=name)
    if may_write:
        raise UserError(f"The role {name} exists, and can change the dataset. Choose another name.")
    is_new = may_write is None
    password = secrets.token_hex(16) if is_new or new_password else None
    statements = "CREATE ROLE {role} LOGIN;" * is_new + _GRANTS + _EDITORS_GRANTS * may_edit
    statements += _POINTCLOUD_GRANTS * dataset.has_pointcloud
    if password:
        # Hashed here, so that the server's log cannot hold it.
        hashed = connection.pgconn.encrypt_password(password.encode(), name.encode())
        parts["hashed"] = sql.Literal(hashed.decode())
        statements += "ALTER ROLE {role} PASSWORD {hashed};"
    try:
        with session.transaction():
            connection.execute(sql.SQL(statements).format(**parts))
            if not session.value("role_may_read", role=name):
                raise UserError(
                    f"Only the owners of the dataset and of pointcloud_formats can let {name} read"
                    " them. Connect as a superuser, or have one run: GRANT SELECT ON"
                    " pointcloud_formats TO PUBLIC."
                )
    except psycopg.errors.InsufficientPrivilege as error:
        raise UserError(
            f"The database says: {error.diag.message_primary}. Have an administrator create the"
            f" role {name}, and run this again as the dataset's owner."
        ) from None
    return password
