"""Through a real PgBouncer."""

import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from etl.db.session import Session
from tests.support import City

SETTINGS = """
[databases]
* = host={host} port={port} user={user} password={password}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {listen_port}
unix_socket_dir =
auth_type = any
"""


@pytest.fixture
def pooled(city, request):
    """The city, through a PgBouncer with the settings in the parameter."""
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("pgbouncer is not installed")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        settings = Path(folder, "pgbouncer.ini")
        common = SETTINGS.format(listen_port=port, **conninfo_to_dict(city.url))
        settings.write_text(common + request.param)
        command = [program, *["--user=nobody"] * (os.geteuid() == 0), settings]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as pooler:
            assert any("process up" in line for line in pooler.stderr)
            yield City(make_conninfo(city.url, port=port), city.dataset)
            pooler.kill()


@pytest.mark.parametrize(
    "pooled",
    [
        "pool_mode = transaction",
        "pool_mode = transaction\nserver_round_robin = 1\nmin_pool_size = 4",
        "pool_mode = statement",
    ],
    indirect=True,
)
def test_shared_sessions_are_refused_before_anything_is_written(pooled, city, village_tiles):
    refusal, diagnosis = pooled.etl("run", village_tiles), pooled.etl("doctor")
    assert (refusal.status, diagnosis.status) == (2, 1)
    assert "session mode" in refusal.err and "session mode" in diagnosis.out
    assert city.sql("SELECT FROM pg_namespace WHERE nspname = %s", [city.dataset]) == []
    with Session(city.address) as session:
        assert not session.value("is_locked_by_another", dataset=city.dataset)


@pytest.mark.parametrize("pooled", ["pool_mode = session"], indirect=True)
def test_pool_of_sessions_works_and_frees_the_lock(pooled, city, built, village_tiles):
    pooled.ok("doctor")
    pooled.run(village_tiles, "--until", "load")
    points = "SELECT sum(point_count) FROM patches"
    assert city.value(points) == built.value(points)
    city.ok("drop", "--yes")
