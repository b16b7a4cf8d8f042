"""COPC, as laspy and PDAL query it."""

import io
import json
import subprocess

import laspy
import numpy as np
import pytest
from laspy.copc import Bounds, load_octree_for_query

from etl.demo import ORIGIN
from etl.export import octree

LOW, HIGH = np.add(ORIGIN, (20.0, 10.0)), np.add(ORIGIN, (55.0, 31.0))


@pytest.fixture(scope="module")
def files(built, tmp_path_factory):
    """The village as plain LAS, and as COPC with small nodes, so that it has several levels."""
    folder = tmp_path_factory.mktemp("copc")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(octree, "MAX_LEAF_POINTS", 500)
        patch.setattr(octree, "POINTS_AT_ONCE", 7000)
        assert "as COPC" in built.ok("export", folder / "a.copc.laz").out
    built.ok("export", folder / "a.las")
    return laspy.read(folder / "a.las"), folder / "a.copc.laz"


def rows(points):
    names = "X", "Y", "Z", "classification", "intensity", "return_number"
    return sorted(np.column_stack([points[name] for name in names]).tolist())


def test_every_point_is_there_once_for_any_reader(files):
    plain, path = files
    with laspy.CopcReader.open(path) as reader:
        assert rows(reader.query()) == rows(laspy.read(path)) == rows(plain)
        assert reader.header.parse_crs() == plain.header.parse_crs()
        assert reader.header.point_format.id == 6


def test_each_node_holds_only_points_of_its_own_cube(files):
    with laspy.CopcReader.open(files[1]) as reader:
        nodes = load_octree_for_query(reader.source, reader.copc_info, reader.root_page)
        assert {node.key.level for node in nodes} >= {0, 1, 2}
        for node in nodes:
            points = reader._fetch_and_decompress_points_of_nodes([node])
            xyz = np.column_stack([points.x, points.y, points.z])
            assert ((node.bounds.mins - 1e-6 <= xyz) & (xyz <= node.bounds.maxs + 1e-6)).all()


def test_the_first_level_is_an_even_sample_of_the_whole(files):
    plain, path = files
    with laspy.CopcReader.open(path) as reader:
        coarse = reader.query(level=0)
    counts, *_ = np.histogram2d(np.array(coarse.x), np.array(coarse.y), bins=6)
    assert len(coarse) < len(plain) / 3
    assert counts.min() > 0.7 * np.median(counts)


def in_window(plain):
    return plain.points[((plain.xyz[:, :2] >= LOW) & (plain.xyz[:, :2] <= HIGH)).all(axis=1)]


def test_laspy_queries_an_area(files):
    with laspy.CopcReader.open(files[1]) as reader:
        assert rows(reader.query(Bounds(LOW, HIGH))) == rows(in_window(files[0]))


def test_pdal_queries_by_area_and_level(files, pdal, tmp_path):
    def count(**options):
        source = {"type": "readers.copc", "filename": str(files[1]), **options}
        pipeline = json.dumps([source, str(tmp_path / "part.las")])
        subprocess.run([pdal.program, "pipeline", "--stdin"], input=pipeline, text=True, check=True)
        return len(laspy.read(tmp_path / "part.las"))

    if "readers.copc" not in subprocess.check_output([pdal.program, "--drivers"], text=True):
        pytest.skip("this PDAL is older than 2.4, and has no COPC reader")
    bounds = str(tuple(np.column_stack([LOW, HIGH]).tolist()))
    assert count(bounds=bounds) == len(in_window(files[0]))
    assert 0 < count(resolution=5) < len(files[0]) / 3


def test_points_at_one_place_end_the_tree(tmp_path):
    count = octree.MAX_LEAF_POINTS + 100
    tree = octree.Octree(np.dtype("u1"), lambda records: np.full((3, len(records)), 0.3), tmp_path)
    sizes = [len(records) for _, records in tree.nodes(io.BytesIO(bytes(count)), count)]
    assert sizes == [1] * octree.MAX_LEVEL + [count - octree.MAX_LEVEL]


def test_waveforms_are_left_out_and_other_attributes_kept(city, exported, tmp_path, caplog):
    survey = laspy.create(point_format=5, file_version="1.3")
    survey.add_extra_dim(laspy.ExtraBytesParams("width", "f4"))
    survey.x, survey.y, survey.z = np.random.default_rng(1).uniform(0, 20, (3, 300))
    survey.red = survey.width = survey.gps_time = np.arange(300)
    survey.write(tmp_path / "a.las")
    city.run(tmp_path / "a.las", "--crs", "local", "--until", "load")
    with laspy.CopcReader.open(exported(city, "a.copc.laz")) as reader:
        points, info = reader.query(), reader.copc_info
    assert (points.point_format.id, info.gps_min, info.gps_max) == (7, 0, 299)
    assert list(points.red) == list(points.width) == list(range(300))
    assert "no waveform fields" in caplog.text
