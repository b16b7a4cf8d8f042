"""pgcity outside the checkout: from a wheel, from a git URL, and as Compose would start it."""

import os
import pwd
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import psycopg
import pytest

from tests.manual import examples
from tests.support import City

ROOT = Path(__file__).resolve().parents[2]
CONDA = next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)
SITE_PACKAGE = "lib/python3.??/site-packages/etl"

pytestmark = pytest.mark.slow


def call(*command, **options):
    finished = subprocess.run(command, capture_output=True, text=True, **options)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


def packaged(folder):
    """The files of an installed package, but for compiled ones."""
    files = (path for path in folder.rglob("*") if "__pycache__" not in path.parts)
    return {path.relative_to(folder) for path in files if path.is_file()}


@pytest.fixture(scope="module")
def installed():
    """A new environment with a wheel of this checkout: environment.yml's, or without conda a venv.

    It is not in pytest's private folder, where root's server, as another user, could not run.
    """
    with tempfile.TemporaryDirectory(prefix="pgcity-") as name:
        folder = Path(name)
        folder.chmod(0o755)
        if CONDA:
            options = "--file", ROOT / "environment.yml", "--prefix", folder / "env"
            call(CONDA, "env", "create", "--quiet", "--yes", *options)
        else:
            call(sys.executable, "-m", "venv", folder / "env")
        pip = folder / "env/bin/pip"
        call(pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT, env=bare_variables())
        call(pip, "install", "--no-compile", *folder.glob("pgcity-*.whl"), env=bare_variables())
        yield folder / "env"


def bare_variables():
    leaks = "ETL_", "PYTHONPATH"  # of another database, or of the checkout's code
    return {name: value for name, value in os.environ.items() if not name.startswith(leaks)}


@pytest.fixture
def shell(installed, tmp_path):
    """Runs a script as a new user would, in an empty folder with that environment active."""
    variables = bare_variables() | {"PATH": f"{installed / 'bin'}:{os.environ['PATH']}"}
    activated = []
    if CONDA:
        activated = [CONDA, "run", "--prefix", installed]
        variables["ETL_POSTGRES"] = str(installed / "bin")  # or one with pgpointcloud would win

    def run(script):
        command = "env", f"HOME={tmp_path}", "bash", "-euc", script
        return call(*activated, *command, cwd=tmp_path, env=variables)

    yield run
    run("etl db stop")


def test_tutorial_runs_from_a_wheel(shell, installed, tmp_path):
    own_programs = shell("etl doctor").count(str(installed / "bin"))
    assert own_programs == (3 if CONDA else 0)  # the server, psql and PDAL

    run, tallest, _, doubts, rest, edit, later, _ = map(shell, examples("tutorial.md", "sh"))
    assert "Dataset urban: finished" in run
    assert "(3 rows)" in tallest
    assert doubts.count("cut_by_edge") == 2
    assert "finished" in rest and "cut_by_edge" not in rest
    assert re.findall(r"\| +(\d{4}) \| gable", edit) in (["2052", "2109"], ["2109", "2052"])
    for kind in ("demolished", "raised", "extended"):
        assert re.search(rf"{kind} +[1-9]", later)
    written = {".pgpass", "city.qgz", "changes.qgz", "city.gpkg", "city.city.json"}
    assert written <= {path.name for path in tmp_path.iterdir()}

    assert float(shell("etl psql -XAtc 'SELECT max(ground_z(footprint)) FROM buildings'")) < 100
    assert shell("for kind in html glb laz; do etl export a.$kind; done").count("Wrote") == 3


@pytest.mark.skipif(not CONDA, reason="only conda-forge builds the package pdal")
def test_wheel_streams_from_the_package_pdal(shell, installed):
    shell("python -c 'from etl.load.pdal import package; assert package()'")
    call(installed / "bin/pip", "install", "pytest", "hypothesis", env=bare_variables())
    tests = shlex.quote(str(ROOT / "tests/load/test_pdal.py"))
    said = shell(f"pytest -p no:cacheprovider {tests} -k 'readers_values or declines or failure'")
    assert "6 passed" in said


def test_wheel_holds_every_file(installed):
    [package] = installed.glob(SITE_PACKAGE)
    beside = {
        name / path for name in map(Path, ("sql", "schema")) for path in packaged(ROOT / name)
    }
    assert packaged(package) == packaged(ROOT / "etl") | beside


def test_git_url_gives_the_same_files(installed, tmp_path):
    url = f"git+{ROOT.as_uri()}"
    call(installed / "bin/pip", "install", "--no-deps", "--target", tmp_path, url)
    [from_wheel] = installed.glob(SITE_PACKAGE)
    assert packaged(tmp_path / "etl") == packaged(from_wheel)


def test_composes_database_serves_a_run_as_an_ordinary_user(village_tiles):
    account = pwd.getpwnam("nobody") if os.geteuid() == 0 else pwd.getpwuid(os.geteuid())
    with tempfile.TemporaryDirectory() as home, socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
        probe.close()
        os.chown(home, account.pw_uid, account.pw_gid)
        command = ["bash", shutil.copy(ROOT / "docker/database.sh", home), "-p", str(port)]
        variables = {"PATH": os.environ["PATH"], "PGDATA": f"{home}/data"}
        how = {"user": account.pw_uid, "cwd": home, "stderr": subprocess.PIPE, "text": True}
        assert "no default" in subprocess.run(command, env=variables, **how).stderr
        with subprocess.Popen(command, env=variables | {"PGPASSWORD": "it's $x"}, **how) as server:
            try:
                assert any("ready to accept" in line for line in server.stderr)
                url = f"host=127.0.0.1 port={port} user=etl dbname=city password="
                with pytest.raises(psycopg.OperationalError, match="authentication failed"):
                    psycopg.connect(url + "wrong")
                city = City(url + r"'it\'s $x'")
                city.run(village_tiles, "--until", "load")
                assert city.value("SELECT count(*) FROM patches") > 0
            finally:
                server.send_signal(signal.SIGINT)
