"""What the page holds, and the server of `etl view`."""

import http.client
import re
import signal
import socket

import numpy as np
import psutil
import pytest
import shapely
from scipy.spatial import Delaunay

from etl.db.dataset import open_dataset
from etl.db.session import Session
from etl.export.page import content, nearby
from etl.export.page.ground import ground_of
from etl.export.selection import Selection


def test_terrain_from_afar_has_far_fewer_triangles_and_the_same_rim():
    random = np.random.default_rng(0)
    square = shapely.segmentize(shapely.box(0, 0, 256, 256), 16)
    xy = np.vstack([shapely.get_coordinates(square)[1:], random.uniform(1, 255, (8000, 2))])
    corners = np.column_stack([xy, np.sin(xy[:, 0] / 40)])[Delaunay(xy).simplices]
    vertices, fine, coarse = ground_of(corners)
    assert len(coarse) < len(fine) / 10
    covered = shapely.union_all(shapely.polygons(vertices[coarse][..., :2] / 100))
    assert covered.symmetric_difference(square).area < 1e-6


def test_too_many_points_are_thinned_alike_everywhere(built, monkeypatch):
    def gathered():
        with Session(built.address) as session, session.transaction():
            page = content.gather(Selection(session, open_dataset(session)))
        counts = [len(table) for name, table in page.tables.items() if name.startswith("points")]
        return counts, page.facts["points"]["share"]

    whole, share = gathered()
    assert share == 1
    monkeypatch.setattr(nearby, "MAX_POINTS", sum(whole) // 4)
    thinned, share = gathered()
    assert (sum(thinned), share) == (sum(whole) // 4, pytest.approx(0.25, abs=0.02))
    assert sorted(thinned)[-3:] == pytest.approx(np.sort(whole)[-3:] / 4, rel=0.15)


def test_a_large_city_is_cut_short_and_the_command_says_so(built, tmp_path, monkeypatch):
    assert "5 buildings" in built.ok("export", tmp_path / "a.html").out
    monkeypatch.setattr(content, "MAX_TRIANGLES", 1)
    said = built.ok("export", tmp_path / "a.html").out
    assert "1 cell of terrain, the middle of a larger city" in said


def fetch(port, path="/", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port)
    connection.request("GET", path, headers=headers)
    with connection.getresponse() as response:
        return response.status, response.read()


def test_view_serves_the_page_and_only_to_this_machine(hamlet, exported):
    process = hamlet.start("view", "--no-browser")
    try:
        port = int(re.search(r"http://127.0.0.1:(\d+)/", process.stdout.readline())[1])
        sockets = psutil.Process(process.pid).net_connections()
        assert [tuple(item.laddr) for item in sockets] == [("127.0.0.1", port)]
        assert fetch(port) == (200, exported(hamlet, "a.html").read_bytes())
        assert fetch(port, "/pyproject.toml")[0] == 404
        assert fetch(port, Host=f"elsewhere.example:{port}")[0] == 403
    finally:
        process.send_signal(signal.SIGTERM)
    assert (process.communicate()[1], process.returncode) == ("", 0)


def test_view_explains_a_port_that_cannot_be_had(built):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for port in (taken.getsockname()[1], 70_000):
            result = built.etl("view", "--port", port)
            assert result.status == 2
            assert f"--port {port} cannot be used" in result.err
