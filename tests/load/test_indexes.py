"""Inputs that only say where the points are: .vpc, EPT, COPC's index, pipelines and tables."""

import json

import laspy
import numpy as np
import pyarrow
import pytest

from etl.demo import CRS, ORIGIN
from etl.load.readers import open_source

WEST = "--bbox", f"{ORIGIN[0] - 1},{ORIGIN[1] - 1},{ORIGIN[0] + 20},{ORIGIN[1] + 99}"


def write(path, document, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(document, ensure_ascii=False), encoding)
    return path


def vpc(path, *links, encoding="utf-8"):
    items = [{"type": "Feature", "assets": {"data": {"href": link}}} for link in links]
    return write(path, {"type": "FeatureCollection", "features": items}, encoding)


@pytest.fixture
def holds_the_survey(city, survey, tmp_path):
    def check():
        points = city.points(tmp_path)
        wanted = np.column_stack([survey.x + ORIGIN[0], survey.y + ORIGIN[1], survey.z])
        found = np.column_stack([points.x, points.y, points.z])
        assert found == pytest.approx(wanted[np.lexsort(wanted.T[::-1])], abs=1e-6, rel=0)

    return check


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_vpc_stands_for_its_tiles(load, tile, survey, stored, tmp_path, encoding):
    tile("laz/süd.laz", survey[survey.y < 18])
    north = tile("n o.laz", survey[survey.y >= 18])
    tile("unlisted.laz", origin=(ORIGIN[0] + 100, ORIGIN[1]))
    load(vpc(tmp_path / "all.vpc", ".\\laz\\süd.laz", north.as_uri(), encoding=encoding))
    assert stored() == len(survey)


@pytest.mark.parametrize(
    ("links", "words"),
    [([], "lists no tiles"), (["https://example.org/a.laz?key=secret"], "'a.laz', which is no")],
)
def test_a_vpc_without_local_tiles_is_refused(refused, tmp_path, links, words):
    assert words in refused(vpc(tmp_path / "all.vpc", *links))


@pytest.fixture
def ept(tile, survey, tmp_path):
    """A root with every tenth point, over a west node and an east one on a page of its own."""

    def make(kind):
        is_root, is_west = np.arange(len(survey)) % 10 == 0, survey.x < 32
        parts = {"0-0-0-0": is_root, "1-0-0-0": ~is_root & is_west, "1-1-0-0": ~is_root & ~is_west}
        (data := tmp_path / "ept-data").mkdir()
        for name, chosen in parts.items():
            part = survey[chosen]
            columns = [np.rint(1000 * axis).astype("i4") for axis in (part.x, part.y, part.z)]
            raw = np.rec.fromarrays([*columns, np.full(len(part), 2, "u1")]).tobytes()
            if kind == "laszip":
                tile(f"ept-data/{name}.laz", part)
            elif kind == "binary":
                (data / f"{name}.bin").write_bytes(raw)
            else:
                (data / f"{name}.zst").write_bytes(pyarrow.compress(raw, "zstd", asbytes=True))
        counts = {name: int(chosen.sum()) for name, chosen in parts.items()}
        write(tmp_path / "ept-hierarchy/0-0-0-0.json", counts | {"1-1-0-0": -1})
        write(tmp_path / "ept-hierarchy/1-1-0-0.json", {"1-1-0-0": counts["1-1-0-0"]})
        corner = np.array([*ORIGIN, 0.0])
        schema = [
            {"name": name, "type": "signed", "size": 4, "scale": 0.001, "offset": offset}
            for name, offset in zip("XYZ", corner, strict=True)
        ]
        index = {
            "bounds": np.add(corner, [(-48, -20, -20), (112, 140, 140)]).ravel().tolist(),
            "dataType": kind,
            "points": len(survey),
            "schema": [*schema, {"name": "Classification", "type": "unsigned", "size": 1}],
            "srs": dict(zip(("authority", "horizontal"), CRS.split(":"), strict=True)),
        }
        return write(tmp_path / "ept.json", index)

    return make


@pytest.mark.parametrize("kind", ["laszip", "binary", "zstandard"])
def test_ept_is_one_tile(city, load, ept, holds_the_survey, kind):
    assert "overlap" not in load(ept(kind))
    assert city.value("SELECT count(*) FROM tiles") == 1
    holds_the_survey()


def test_an_area_of_ept_reads_only_its_nodes(load, refused, ept, survey, stored, tmp_path):
    index, east = ept("laszip"), tmp_path / "ept-data/1-1-0-0.laz"
    hidden = east.rename(tmp_path / "hidden")
    load(index, *WEST)
    assert stored() == (survey.x <= 20).sum()
    assert "1-1-0-0.laz does not exist" in refused(index)
    hidden.rename(east)
    load(index)
    assert stored() == len(survey)


@pytest.mark.parametrize("name", ["pdal/1.2-with-color", "laspy/simple_with_page"])
def test_a_place_in_copc_reads_only_its_nodes(data, read, name):
    whole = read(path := data / f"formats/{name}.copc.laz")
    limit = np.percentile(whole["X"], 20)
    [part] = open_source(path).chunks_in(lambda box: box[0, 0] <= limit)
    assert len(part["X"]) < 0.7 * len(whole["X"])
    for column, values in whole.items():
        assert np.array_equal(part[column][part["X"] <= limit], values[whole["X"] <= limit])


@pytest.mark.usefixtures("pdal")
class TestPipelines:
    def test_filters_run_and_writers_do_not(self, load, tile, survey, stored, tmp_path):
        tile()
        crop = {"type": "filters.range", "limits": f"X[:{ORIGIN[0] + 20.0005}]"}
        said = load(write(tmp_path / "crop.json", ["tile.laz", crop, "copy.laz"]))
        assert stored() == (survey.x <= 20).sum()
        assert "its writers are not run" in said
        assert not (tmp_path / "copy.laz").exists()

    def test_degrees_keep_their_precision(self, read, tile, tmp_path):
        before = laspy.read(tile())
        degrees = {"type": "filters.reprojection", "in_srs": CRS, "out_srs": "EPSG:4326"}
        path = write(tmp_path / "degrees.json", {"pipeline": ["tile.laz", degrees]})
        assert open_source(path).crs.is_geographic
        assert len(np.unique(read(path)["Y"])) > 0.5 * len(np.unique(before.y))

    @pytest.mark.parametrize(
        ("document", "words"),
        [
            (["missing.laz"], "fails in PDAL"),
            (["tile.laz", {"type": "filters.range", "limits": "X[:0]"}], "gives no points"),
            ({"type": "FeatureCollection"}, "neither a PDAL pipeline"),
        ],
    )
    def test_a_bad_one_is_refused(self, refused, tile, tmp_path, document, words):
        tile()
        assert words in refused(write(tmp_path / "job.json", document))

    def test_one_that_is_not_named_is_not_run(self, refused, tile, tmp_path):
        job = write(tmp_path / "box/job.json", [str(tile("box/tile.laz"))])
        (tmp_path / "link.laz").symlink_to(job)
        listed, swept = vpc(tmp_path / "all.vpc", "box/job.json"), job.parent.iterdir()
        for inputs in ([listed], [tmp_path / "box/*.json"], [tmp_path / "link.laz"], swept):
            assert "name it alone" in refused(*inputs)


def test_a_table_is_loaded_untouched_and_again_when_it_changes(
    city, load, refused, tile, stored, holds_the_survey
):
    (theirs := city.another()).run(tile(), "--until", "load", "--cell-size", 40)
    name, rows = f"{theirs.dataset}.patches", "SELECT xmin::text, md5(pa::text) FROM patches"
    before = theirs.sql(rows)
    load(name)
    holds_the_survey()
    assert theirs.sql(rows) == before
    assert "Loading" not in load(name)
    theirs.sql("DELETE FROM patches WHERE id = (SELECT min(id) FROM patches)")
    load(name)
    assert stored() == theirs.value("SELECT sum(point_count) FROM patches")
    assert "another --dataset" in refused(f"{city.dataset}.patches")
    assert "could be any of" in refused("patches")
