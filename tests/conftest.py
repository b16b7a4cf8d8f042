"""Fixtures for all tests: the shared surveys, and a real throwaway PostgreSQL cluster."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

from etl.db.server import Server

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
def database_url(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("workspace"))
    yield server.start()
    server.stop()
