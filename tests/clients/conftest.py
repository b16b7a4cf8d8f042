import os
import subprocess

import pytest
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from etl.db.programs import find_program
from tests.clients import hillside
from tests.support import City


@pytest.fixture(scope="session")
def new_database(built):
    """Makes an empty database on the tests' server, and gives its address."""
    numbers = iter(range(1000))

    def make():
        name = f"clients_{next(numbers)}"
        built.sql(f"CREATE DATABASE {name}")
        return make_conninfo(built.url, dbname=name)

    return make


@pytest.fixture(scope="session")
def labelled_tiles(tmp_path_factory):
    return hillside.write_tiles(tmp_path_factory.mktemp("hillside"))


@pytest.fixture(scope="session")
def hill(new_database, labelled_tiles):
    """The finished hillside, under an awkward name, in a database of its own."""
    city = City(new_database(), hillside.NAME)
    city.run(labelled_tiles, "--classes", "keep", "--cell-size", 40)
    return city


@pytest.fixture(scope="session")
def client():
    """Runs a program that finds a database in libpq's variables, and gives its output."""

    def run(url, program, *arguments, **options):
        names = {key.replace("dbname", "database"): v for key, v in conninfo_to_dict(url).items()}
        variables = {f"PG{name.upper()}": value for name, value in names.items()}
        finished = subprocess.run(
            [find_program(str(program)) or program, *map(str, arguments)],
            env=os.environ | variables | options.pop("env", {}),
            capture_output=True,
            text=True,
            **options,
        )
        assert finished.returncode == 0, finished.stderr[:2000]
        assert "ERROR" not in finished.stderr
        return finished.stdout

    return run


@pytest.fixture(scope="session")
def reader(hill):
    """The hillside as a read-only role sees it."""
    return City(hill.ok("db", "reader", "Map 'user'").out.strip(), hill.dataset)
