"""A connection that works inside one dataset's schema."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, Self

import psycopg
from psycopg import sql
from psycopg.rows import namedtuple_row

from etl.db import pooler
from etl.db.queries import named_queries
from etl.errors import EtlError, UserError

EXTENSIONS = ("postgis", "pointcloud", "pointcloud_postgis")
LONGEST_NAME = 63  # bytes; PostgreSQL cuts longer names
DISK_FULL = "The database's disk is full. Free some space."
RUN_AGAIN = "Then run again: the work so far is kept."


@dataclass(frozen=True)
class Address:
    """Where a dataset is."""

    url: str = field(repr=False)
    dataset: str = "urban"
    workspace: Path | None = field(default=None, compare=False)  # where the server is embedded

    def __post_init__(self) -> None:
        name = self.dataset
        if not 0 < len(name.encode(errors="replace")) <= LONGEST_NAME or not name.isprintable():
            raise UserError(f"A dataset's name is 1 to {LONGEST_NAME} bytes of printable text.")
        if name in ("public", "information_schema", "$user") or name.startswith("pg_"):
            raise UserError(f"The schema {name} is PostgreSQL's own. Choose another --dataset.")


class Session(AbstractContextManager["Session"]):
    """Runs named queries. Outside `transaction()`, each statement commits by itself."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self.connection = _connect(address.url)
        self._cursor_numbers = count()
        self.set_search_path()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.connection.close()

    def set_search_path(self) -> None:
        """Search the dataset and then the extensions, so that nothing shadows our tables."""
        self.run("set_search_path", dataset=self.address.dataset, extensions=list(EXTENSIONS))

    def is_alive(self) -> bool:
        """Whether the server answers. A connection notices a lost server only when it is used."""
        try:
            self.connection.execute("")
        except psycopg.OperationalError:
            return False
        return True

    def transaction(self) -> AbstractContextManager[psycopg.Transaction]:
        return self.connection.transaction()

    def run(self, query: str, /, **parameters: Any) -> psycopg.Cursor[Any]:
        return self.connection.execute(named_queries()[query], parameters, binary=True)

    def rows(self, query: str, /, **parameters: Any) -> list[Any]:
        return self.run(query, **parameters).fetchall()

    def row(self, query: str, /, **parameters: Any) -> Any:
        """The first row, or None."""
        return self.run(query, **parameters).fetchone()

    def value(self, query: str, /, **parameters: Any) -> Any:
        """The first value of the first row, or None."""
        row = self.row(query, **parameters)
        return None if row is None else row[0]

    def run_file(self, path: Path) -> None:
        self.connection.execute(path.read_bytes())

    def run_many(self, query: str, rows: Iterable[Mapping[str, Any]]) -> None:
        self.connection.cursor().executemany(named_queries()[query], rows)

    def batches(self, query: str, size: int, /, **parameters: Any) -> Iterator[list[Any]]:
        """The rows of a query of any length, some at a time. Call it inside a transaction."""
        name = f"batches_{next(self._cursor_numbers)}"
        with self.connection.cursor(name, binary=True) as cursor:
            cursor.execute(named_queries()[query], parameters)
            while batch := cursor.fetchmany(size):
                yield batch

    def copy(self, table: str, types: Mapping[str, str], rows: Iterable[Iterable[Any]]) -> None:
        """Insert in bulk. `types` names the columns; geometry travels as EWKB in a bytea."""
        statement = sql.SQL("COPY {} ({}) FROM STDIN (FORMAT binary)").format(
            sql.Identifier(table), sql.SQL(", ").join(map(sql.Identifier, types))
        )
        with self.connection.cursor().copy(statement) as copy:
            copy.set_types(list(types.values()))
            for row in rows:
                copy.write_row(tuple(row))


def _connect(url: str) -> psycopg.Connection[Any]:
    try:
        given = psycopg.conninfo.conninfo_to_dict(url)
    except psycopg.ProgrammingError:
        # libpq's own message would quote the URL, password and all.
        raise UserError(
            "The database URL is malformed. Write it as postgresql://user:password@host/database,"
            " with any special character in the password percent-encoded."
        ) from None
    defaults: dict[str, Any] = {"application_name": "pgcity", "connect_timeout": 15}
    conninfo = psycopg.conninfo.make_conninfo("", **defaults | given | {"client_encoding": "utf8"})
    connect = partial(psycopg.connect, conninfo, autocommit=True, row_factory=namedtuple_row)
    try:
        connection = connect()
        is_shared = pooler.shares_sessions(connection, connect)
    except psycopg.OperationalError as error:
        cause = re.sub(r"\s+", " ", str(error).partition("\n")[0])
        if "@" in str(given.get("host", "")):
            cause = "its URL has an @ in the password, which must be written %40"
        raise Unreachable(
            f"Cannot reach the database: {cause}. Check --db, or run `etl doctor`."
        ) from None
    if is_shared:
        connection.close()
        raise Unreachable(f"Cannot use the database: {pooler.SHARED_SESSIONS}. {pooler.WAY_OUT}.")
    connection.execute("SET jit = off")
    return connection


class Unreachable(UserError):
    """No connection could be made."""


def explained(error: Exception) -> EtlError | None:
    """What to tell a user of an error that the server or the machine is to blame for."""
    cause = str(error).strip().partition("\n")[0].rstrip(".")
    if isinstance(error, psycopg.errors.DiskFull):
        return EtlError(f"{DISK_FULL} {RUN_AGAIN}")
    if isinstance(error, psycopg.errors.InsufficientPrivilege):
        return UserError(f"The database says: {cause}. Connect as the dataset's owner.")
    if isinstance(error, psycopg.OperationalError):
        return EtlError(f"The database stopped answering: {cause}. See `etl doctor`. {RUN_AGAIN}")
    if isinstance(error, OSError):
        return EtlError(f"{cause}. {RUN_AGAIN}")
    return None
