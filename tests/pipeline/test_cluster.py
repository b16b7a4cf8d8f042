"""The same city from a real Dask scheduler and two real workers, one of which is killed."""

import json
import os
import shlex
import subprocess
import uuid
from contextlib import ExitStack, closing
from http.client import HTTPConnection

import psutil
import pytest
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from etl import pipeline
from etl.engine.cluster import DaskExecutor
from etl.options.request import Request
from tests.manual import example
from tests.pipeline.sabotage import Saboteur, wait_until
from tests.support import ETL

DASK = ETL.with_name("dask")
SUBNET = "198.18.0"  # set aside for tests, and here only inside our own namespaces


class Cluster(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.workers = folder, []

    def start(self, *command, **environment):
        log = self.enter_context((self.folder / "dask.log").open("a"))
        process = subprocess.Popen(
            command, env=os.environ | environment, stdout=log, stderr=log, cwd=self.folder
        )
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def start_scheduler(self, host, inside=()):
        file = self.folder / "scheduler.json"
        options = "--host", host, "--port", "0", "--no-dashboard", "--scheduler-file", file
        self.start(*inside, DASK, "scheduler", *options, "--dashboard-address", "127.0.0.1:0")
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def start_worker(self, url, inside=()):
        options = "--nthreads", "1", "--no-nanny", "--no-dashboard"
        command = *inside, DASK, "worker", self.address, *options
        self.workers.append(self.start(*command, ETL_DATABASE_URL=url))
        log = self.folder / "dask.log"
        wait_until(lambda: log.read_text().count("Registered to:") == len(self.workers))


def test_two_workers_on_this_machine(city, built, village_tiles, tmp_path):
    with Cluster(tmp_path) as cluster:
        cluster.start_scheduler("127.0.0.1")
        cluster.start_worker(city.url)
        cluster.start_worker(city.url)
        options = {"cell_size": 40, "loader": "builtin", "scheduler": cluster.address}
        saboteur = Saboteur(["classify"], cluster.workers[0].kill)
        status = pipeline.run(city.address, Request.of((str(village_tiles),), options), saboteur)
    assert status.is_finished and saboteur.struck
    assert city.fingerprint() == built.fingerprint()
    assert conninfo_to_dict(city.url)["password"] not in (tmp_path / "dask.log").read_text()


def test_the_driver_says_once_that_all_workers_are_gone(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("etl.engine.cluster.RECOUNT_INTERVAL", 0)
    with Cluster(tmp_path) as cluster:
        cluster.start_scheduler("127.0.0.1")
        cluster.start_worker("")
        with closing(DaskExecutor(cluster.address)) as executor:
            assert executor.has_room and not caplog.text
            cluster.workers[0].kill()
            wait_until(lambda: executor.has_room and caplog.text)
            assert executor.has_room
    assert caplog.text.count("All Dask workers are gone") == 1


def test_manuals_scheduler_serves_no_http_to_others(tmp_path):
    subprocess.run(example("scaling.md", "sh", "openssl"), shell=True, cwd=tmp_path, check=True)
    settings = example("scaling.md", "yaml", "tls").replace("/etc/pgcity", str(tmp_path))
    (tmp_path / "tls.yaml").write_text(settings)
    _, *words = shlex.split(example("scaling.md", "sh", "dask scheduler").split("\n")[0], True)
    with Cluster(tmp_path) as cluster:
        public = "127.0.0.2"  # stands for the address that other machines reach
        command = DASK, *words, "--host", public, "--port", "0"
        scheduler = psutil.Process(cluster.start(*command, DASK_CONFIG=str(tmp_path)).pid)
        wait_until(lambda: "dashboard at" in (tmp_path / "dask.log").read_text())
        ports = [c.laddr for c in scheduler.net_connections() if c.status == psutil.CONN_LISTEN]
        http, tls = sorted(ports)
        assert (http.ip, tls.ip) == ("127.0.0.1", public)
        with closing(HTTPConnection(*http)) as connection:
            connection.request("GET", "/json/identity.json")
            assert connection.getresponse().status == 404


def test_a_worker_on_another_database_is_refused(city, village_tiles, tmp_path):
    with Cluster(tmp_path) as cluster:
        cluster.start_scheduler("127.0.0.1")
        cluster.start_worker(make_conninfo(city.url, dbname="postgres"))
        result = city.etl("run", village_tiles, "--scheduler", cluster.address)
    assert result.status != 0
    assert "connected to another database" in result.err


@pytest.fixture
def hosts():
    """Three namespaces on a bridge in the first: for each, the words that run a command in it."""
    hub, *others = names = [f"etl{uuid.uuid4().hex[:6]}" for _ in range(3)]

    def ip(*words):
        subprocess.run(["ip", *words], check=True, capture_output=True)

    with ExitStack() as stack:
        for name in names:
            try:
                ip("netns", "add", name)
            except (OSError, subprocess.CalledProcessError):
                pytest.skip("making network namespaces needs root and iproute2")
            stack.callback(ip, "netns", "delete", name)
            ip("-n", name, "link", "set", "lo", "up")
        ip("-n", hub, "link", "add", "eth0", "type", "bridge")
        for name in others:
            ip(
                "-n",
                hub,
                "link",
                "add",
                name,
                "type",
                "veth",
                "peer",
                "name",
                "eth0",
                "netns",
                name,
            )
            ip("-n", hub, "link", "set", name, "master", "eth0", "up")
        for number, name in enumerate(names, start=1):
            ip("-n", name, "address", "add", f"{SUBNET}.{number}/24", "dev", "eth0")
            ip("-n", name, "link", "set", "eth0", "up")
        yield [("ip", "netns", "exec", name) for name in names]


def test_two_workers_in_networks_of_their_own(city, built, village_tiles, tmp_path, hosts):
    # No namespace shares the server's loopback, but all can reach its socket file.
    postmaster = psutil.Process(
        city.value("SELECT split_part(pg_read_file('postmaster.pid'), E'\\n', 1)::int")
    )
    url = make_conninfo(city.url, host=postmaster.cwd())
    city.run(village_tiles, "--cell-size", 40, "--until", "load")
    hub, *others = hosts
    with Cluster(tmp_path) as cluster:
        cluster.start_scheduler(f"{SUBNET}.1", hub)
        for inside in others:
            cluster.start_worker(url, inside)
        command = ETL, "run", "--dataset", city.dataset, "--scheduler", cluster.address
        driver = cluster.start(*hub, *command, ETL_DATABASE_URL=url)
        wait_until(lambda: city.value("SELECT max(state) > 'loaded' FROM cells"))
        cluster.workers[0].kill()
        assert city.value("SELECT min(state) < 'done' FROM cells")
        assert driver.wait(timeout=300) == 0
    assert city.fingerprint() == built.fingerprint()
