"""etl psql"""

import os
from typing import Annotated

from cyclopts import App, Parameter

from etl.cli.location import DEFAULT_LOCATION, DatasetLocation
from etl.errors import EtlError

# -h and --version are psql's to answer.
psql = App(help_flags=["--help"], version_flags=[])


@psql.default
def _psql(
    *arguments: Annotated[str, Parameter(allow_leading_hyphen=True, help="Passed on to psql.")],
    location: DatasetLocation = DEFAULT_LOCATION,
) -> None:
    """Open psql on the database, with the dataset's tables on the search path."""
    from etl.db import migrations
    from etl.db.programs import find_program
    from etl.db.session import Session
    from etl.db.url import split_password

    program = find_program("psql")
    if program is None:
        raise EtlError("psql is not installed. `etl doctor` says how to get it.")
    address = location.address()
    with Session(address) as session:
        if migrations.stored_version(session) == max(migrations.migrations()):
            migrations.show_users_columns(session)
        path = session.value("search_path_with_public")
    url, secret = split_password(address.url)
    setting = path.replace("\\", "\\\\").replace(" ", "\\ ")
    options = f"-c search_path={setting} {os.environ.get('PGOPTIONS', '')}"
    environment = {**os.environ, **secret, "PGOPTIONS": options}
    os.execve(program, ["psql", "--dbname", url, *arguments], environment)
