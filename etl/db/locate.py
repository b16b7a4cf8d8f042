"""Which database is meant: the one given, the one in the environment, or the embedded one."""

import os
from pathlib import Path

from etl.db.server import Server
from etl.db.session import Address

DEFAULT_WORKSPACE = "etl-workspace"


def locate(
    db: str | None = None, workspace: Path | str | None = None, dataset: str | None = None
) -> Address:
    """The address of a dataset. This starts the embedded server, where that is the database."""
    name = Address("", Address.dataset if dataset is None else dataset).dataset
    if url := given_url(db):
        return Address(url, name)
    server = embedded_server(workspace)
    return Address(server.start(), name, server.workspace)


def given_url(db: str | None) -> str | None:
    return db or os.environ.get("ETL_DATABASE_URL") or None


def embedded_server(workspace: Path | str | None) -> Server:
    folder = workspace or os.environ.get("ETL_WORKSPACE") or DEFAULT_WORKSPACE
    return Server(Path(folder).expanduser())
