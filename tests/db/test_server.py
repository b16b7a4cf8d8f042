import os
import pwd
import shutil
import signal
import socket
import stat
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict

from etl.db.server import Server, find_program
from etl.db.url import split_password, without_passwords
from etl.errors import UserError

AWKWARD = Path("private", "deep " * 30, """l'été "2024" $HOME `id`""")


def ask(url, query):
    with psycopg.connect(url) as connection:
        return connection.execute(query).fetchone()[0]


def postmaster_pid(server):
    return int((server.data / "postmaster.pid").read_text().split()[0])


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    (folder / "private").mkdir(mode=0o700)
    return folder


@pytest.fixture(scope="module")
def raced(root):
    """A server that three commands asked for at once, and the URL that each got."""
    server = Server(root / AWKWARD)
    with ThreadPoolExecutor(3) as pool:
        urls = list(pool.map(lambda _: Server(server.workspace).start(), range(3)))
    yield server, urls
    server.stop()


@pytest.fixture
def server(raced):
    raced[0].start()
    return raced[0]


def test_racing_commands_get_one_server(raced):
    server, urls = raced
    assert len(set(urls)) == 1
    assert server.log.read_text().count("Success.") == 1


def test_database_has_the_extensions(server):
    names = ask(server.url, "SELECT array_agg(extname::text) FROM pg_extension")
    assert {"postgis", "pointcloud", "pointcloud_postgis"} <= set(names)
    assert ask(server.url, "SHOW server_encoding") == "UTF8"


def test_private_folder_stays_private(server, root):
    assert stat.S_IMODE((root / "private").stat().st_mode) == 0o700
    assert (root / AWKWARD / "postgres/data/PG_VERSION").is_file()
    assert server.data.stat().st_uid != 0


def test_listens_on_loopback_and_a_private_socket(server):
    assert ask(server.url, "SHOW listen_addresses") == "127.0.0.1"
    sockets = [path for path in server.data.iterdir() if path.is_socket()]
    assert [stat.S_IMODE(path.stat().st_mode) for path in sockets] == [0o700]


def test_wrong_password_is_refused(server):
    with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
        psycopg.connect(server.url, password="mistyped")


def test_password_is_in_one_private_file(server):
    password = conninfo_to_dict(server.url)["password"]
    files = [*server.data.parent.iterdir(), *server.data.iterdir()]
    holders = [path for path in files if path.is_file() and password.encode() in path.read_bytes()]
    assert [(path.name, stat.S_IMODE(path.stat().st_mode)) for path in holders] == [
        ("password", 0o600)
    ]


def test_restart_keeps_the_url(server):
    url = server.url
    server.stop()
    assert not server.running
    server.stop()
    assert server.start() == url


def test_taken_port_is_left_for_another(server):
    port = int(conninfo_to_dict(server.url)["port"])
    server.stop()
    with socket.create_server(("127.0.0.1", port)):
        assert not server.running
        assert ask(server.start(), "SELECT inet_server_port()") != port


def test_committed_rows_survive_kill_9(server):
    with psycopg.connect(server.url) as connection:
        connection.execute("SET synchronous_commit = on; CREATE TABLE kept AS SELECT 42")
    killed = postmaster_pid(server)
    os.kill(killed, signal.SIGKILL)
    while server.running:
        pass
    assert ask(server.start(), "TABLE kept") == 42
    assert postmaster_pid(server) != killed


def test_pid_file_that_names_another_process_is_ignored(server):
    lines = (server.data / "postmaster.pid").read_text().splitlines()
    server.stop()
    (server.data / "postmaster.pid").write_text("\n".join([str(os.getpid()), *lines[1:]]))
    assert not server.running
    server.stop()
    assert ask(server.start(), "SELECT 1") == 1


def test_copied_workspace_gets_its_own_server(server, tmp_path):
    server.stop()
    shutil.copytree(server.workspace, tmp_path / "copy")
    copy = Server(tmp_path / "copy")
    try:
        assert server.start() != copy.start()
        assert ask(copy.url, "SELECT 1") == 1
    finally:
        copy.stop()


@pytest.mark.skipif(os.geteuid() != 0, reason="the other tests already run as an ordinary user")
def test_ordinary_user_gets_a_server(tmp_path, monkeypatch):
    """Even where the search for PostgreSQL meets a folder that only root may read."""
    tmp_path.chmod(0o700)
    monkeypatch.setenv("CONDA_PREFIX", str(tmp_path))
    nobody = pwd.getpwnam("nobody")
    with tempfile.TemporaryDirectory() as home:
        os.chown(home, nobody.pw_uid, nobody.pw_gid)
        server = Server(Path(home, AWKWARD))
        if (child := os.fork()) == 0:
            try:
                os.setgid(nobody.pw_gid)
                os.setuid(nobody.pw_uid)
                server.start()
            finally:
                os._exit(0)
        os.waitpid(child, 0)
        try:
            assert ask(server.url, "SHOW data_directory") == str(server.data)
        finally:
            server.stop()


def test_stopping_creates_nothing(tmp_path):
    Server(tmp_path / "new").stop()
    assert list(tmp_path.iterdir()) == []


def test_file_is_refused_as_a_workspace(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(UserError, match="--workspace"):
        Server(tmp_path / "file").start()


def test_programs_are_found_off_the_path(monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert find_program("pg_dump").name == "pg_dump"
    assert find_program("pg_nonesuch") is None


@pytest.mark.parametrize(
    ("given", "public", "password"),
    [
        ("postgresql://ann:a%40b@localhost:1/gis", "postgresql://ann@localhost:1/gis", "a@b"),
        ("postgres://ann:a#b?c@[::1]/gis?port=1", "postgres://ann@[::1]/gis?port=1", "a#b?c"),
        ("postgresql:///gis?password=x&user=ann", "postgresql:///gis?user=ann", "x"),
        (r"dbname=gis password='it\'s me'", "dbname=gis", "it's me"),
        ("dbname=gis", "dbname=gis", None),
        ("postgresql://ann:x@db/gis?sslpassword=y&port=1", "postgresql://ann@db/gis?port=1", "x"),
        ("postgresql:///gis?ssl%70assword=y", "postgresql:///gis", None),
        ("dbname=gis sslpassword=y", "dbname=gis", None),
    ],
)
def test_password_moves_to_the_environment(given, public, password):
    assert split_password(given) == (public, {"PGPASSWORD": password} if password else {})


def test_quoted_address_shows_no_secret():
    message = r"in db?sslpassword=secret&a=1 or password = 'it\'s secret' b=2"
    assert without_passwords(message) == "in db?sslpassword=...&a=1 or password=... b=2"


def test_malformed_address_is_not_quoted():
    with pytest.raises(UserError) as refusal:
        split_password("postgresql://ann:secret%zz@localhost/gis")
    assert "secret" not in str(refusal.value)
