"""etl db"""

from cyclopts import App

from etl.cli.place import HERE, Place

db = App(help="Manage the embedded PostgreSQL server.")


@db.command
def start(*, place: Place = HERE) -> None:
    """Create and start the embedded server as far as needed, and leave it running."""
    from etl.db.locate import embedded_server
    from etl.db.url import split_password

    url = embedded_server(place.workspace).start()
    print(f"The database is running at {split_password(url)[0]}")


@db.command
def stop(*, place: Place = HERE) -> None:
    """Shut the embedded server down. Its data stay in the workspace."""
    from etl.db.locate import embedded_server

    embedded_server(place.workspace).stop()
    print("The database is stopped.")


@db.command
def url(*, place: Place = HERE) -> None:
    """Print the database's libpq URL, with its password, and nothing else."""
    print(place.address().url)
