"""etl db"""

import sys
from typing import Annotated
from urllib.parse import quote

from cyclopts import App, Parameter

from etl.cli.location import DEFAULT_LOCATION, DatasetLocation

db = App(help="Start and stop the embedded server, and give access to the database.")


@db.command
def start(*, location: DatasetLocation = DEFAULT_LOCATION) -> None:
    """Create and start the embedded server as far as needed, and leave it running."""
    from etl.db.locate import embedded_server
    from etl.db.url import split_password

    url = embedded_server(location.workspace).start()
    print(f"The database is running at {split_password(url).public}")


@db.command
def stop(*, location: DatasetLocation = DEFAULT_LOCATION) -> None:
    """Shut the embedded server down. Its data stay in the workspace."""
    from etl.db.locate import embedded_server

    embedded_server(location.workspace).stop()
    print("The database is stopped.")


@db.command
def url(*, location: DatasetLocation = DEFAULT_LOCATION) -> None:
    """Print the database's libpq URL, with its password, and nothing else."""
    print(location.address().url)


@db.command
def pgpass(*, location: DatasetLocation = DEFAULT_LOCATION) -> None:
    """Print the database's line for ~/.pgpass, where QGIS, GDAL and PDAL look for passwords."""
    from etl.db.session import Session

    with Session(location.address()) as session:
        info = session.connection.info
        host = "localhost" if info.host.startswith("/") else info.host
        parts = host, str(info.port), info.dbname, info.user, info.password
    print(*(part.replace("\\", "\\\\").replace(":", "\\:") for part in parts), sep=":")


@db.command
def convert(*, location: DatasetLocation = DEFAULT_LOCATION) -> None:
    """Convert a dataset that was made without pgpointcloud, once the server has it."""
    from etl.db import pointcloud
    from etl.db.dataset import lock_dataset, open_dataset
    from etl.db.session import Session

    with Session(location.address()) as session:
        lock_dataset(session)
        dataset = open_dataset(session)
        if not dataset.has_pointcloud:
            pointcloud.convert(session, dataset.layout, dataset.srid)
    when = "already" if dataset.has_pointcloud else "now"
    print(f"The points of {session.address.dataset} are {when} pgpointcloud patches.")


Role = Annotated[str, Parameter(help="The role, which is created if it is missing.")]
NewPassword = Annotated[
    bool, Parameter(negative=(), help="Replace the password of a role that exists.")
]


@db.command
def reader(
    name: Role = "reader",
    /,
    *,
    new_password: NewPassword = False,
    location: DatasetLocation = DEFAULT_LOCATION,
) -> None:
    """Let a role read the dataset and change nothing, and print its URL."""
    _grant(name, location, may_edit=False, new_password=new_password)


@db.command
def editor(
    name: Role = "editor",
    /,
    *,
    new_password: NewPassword = False,
    location: DatasetLocation = DEFAULT_LOCATION,
) -> None:
    """Let a role read the dataset and write only the table edits, and print its URL."""
    _grant(name, location, may_edit=True, new_password=new_password)


def _grant(name: str, location: DatasetLocation, may_edit: bool, new_password: bool) -> None:
    from etl.db.roles import add_role
    from etl.db.session import Session

    with Session(location.address()) as session:
        password = add_role(session, name, may_edit, new_password)
        info = session.connection.info
        login = ":".join(quote(part, safe="") for part in (name, password) if part)
        host = f"[{info.host}]" if ":" in info.host else quote(info.host, safe="")
        print(f"postgresql://{login}@{host}:{info.port}/{quote(info.dbname, safe='')}")
    kept = "Keep its password: it is shown only once." if password else "Its password is as it was."
    edits = ", and write its edits" * may_edit
    print(f"{name} can read the dataset {session.address.dataset}{edits}. {kept}", file=sys.stderr)
