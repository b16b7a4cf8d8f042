"""Noticing a connection pooler, such as PgBouncer, that gives each transaction another session.

The search path and a run's lock belong to the session. Through such a pooler they would pass from
client to client: one would read another's dataset, and the lock would outlive its run.
"""

from collections.abc import Callable
from typing import Any

import psycopg

SHARED_SESSIONS = "it is behind a pooler, such as PgBouncer, in transaction or statement mode"
WAY_OUT = "Connect to the server's own port, or to a pool in session mode"

Connection = psycopg.Connection[Any]


def shares_sessions(connection: Connection, connect_again: Callable[[], Connection]) -> bool:
    """Whether the session behind a connection changes, or also serves another. Writes nothing."""
    first = _backend(connection)
    if first == connection.info.backend_pid:  # a pooler makes up the number that it tells clients
        return False
    with connect_again() as other:
        # A pool either takes its sessions in turn, or gives out the one that was last returned.
        turns = [(_backend(connection), _backend(connection), _backend(other)) for _ in range(3)]
    return any(not mine == again == first != theirs for mine, again, theirs in turns)


def _backend(connection: Connection) -> int:
    [(pid,)] = connection.execute("SELECT pg_backend_pid()", prepare=False).fetchall()
    return int(pid)
