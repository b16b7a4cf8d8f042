"""Fixtures for all tests: the shared surveys, and a real throwaway PostgreSQL cluster."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

from etl import pipeline
from etl.db.server import Server
from etl.demo import write_town
from etl.engine.executors import InlineExecutor
from etl.engine.report import Reporter
from etl.load.pdal import find_pdal
from etl.options.request import Request
from tests.support import City, village

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        reason = f"the test surveys are not in {DATA}"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return DATA


@pytest.fixture(scope="session")
def pdal():
    if found := find_pdal():
        return found
    reason = "no PDAL; `make test-tools` gets one"
    return pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)


@pytest.fixture(scope="session")
def database_url(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("workspace"))
    yield server.start()
    server.stop()


@pytest.fixture(scope="session")
def village_tiles(tmp_path_factory):
    """The village at 5 points per m2, unlabelled, in four tiles that cut through its buildings."""
    folder = tmp_path_factory.mktemp("village")
    write_town(village(), folder, density=5, tile_size=75)
    return folder


@pytest.fixture(scope="session")
def built(database_url, village_tiles):
    """The finished village, to be read and not changed.

    It is built in this process, so that every later worker is forked with its kernels loaded.
    """
    city = City(database_url)
    request = Request((str(village_tiles),), {"cell_size": 40}, loader="builtin")
    status = pipeline.run(city.address, request, Reporter(), InlineExecutor())
    assert status.is_finished, status
    return city


@pytest.fixture
def city(built):
    """A dataset that does not exist yet."""
    return built.another()
