import json
import subprocess
import tempfile
from dataclasses import replace

import laspy
import numpy as np
import pytest

from etl.load.pdal import PdalError, find_pdal, package
from etl.load.pdal_program import run_pipeline
from etl.load.readers import open_source
from tests.manual import example


def in_order(chunks):
    chunks = list(chunks)
    columns = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    order = np.lexsort([columns[axis] for axis in "XYZ"])
    return {name: (values.dtype, values[order].tolist()) for name, values in columns.items()}


@pytest.mark.parametrize(
    ("point_format", "name"), [(0, "l'été 1.LAS"), (3, "legacy.laz"), (7, "a.las"), (8, "b.laz")]
)
def test_pdal_gives_the_built_in_readers_values(
    pdal, random_tile, awkward_extras, point_format, name
):
    source = open_source(random_tile(point_format, name, awkward_extras * (point_format == 8)))
    assert pdal.can_load(source)
    ours, built_in = in_order(pdal.chunks(source)), in_order(source.chunks())
    assert ours.keys() == built_in.keys()
    assert [name for name in ours if ours[name] != built_in[name]] == []


def test_declines_what_it_would_lose_or_not_hold(pdal, random_tile):
    small = open_source(random_tile(1))
    huge = replace(small, header=replace(small.header, count=50_000_000))
    assert pdal.can_load(small)
    assert pdal.can_load(huge) == bool(package())
    assert not pdal.can_load(open_source(random_tile(4, "waveform.las")))
    assert not pdal.can_load(open_source(random_tile(1, "tile[1].las")))


def test_failure_leaves_no_file(pdal, random_tile, tmp_path, monkeypatch):
    source = open_source(random_tile())
    source.path.write_bytes(source.path.read_bytes()[:-1000])
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(PdalError, match=r"tile\.las"):
        list(pdal.chunks(source))
    assert list(tmp_path.iterdir()) == [source.path]


def test_program_that_is_not_pdal_is_passed_over(pdal, monkeypatch):
    monkeypatch.setenv("ETL_PDAL", "true")
    found = find_pdal()
    assert found is None or found.program.name == "pdal"


def test_manuals_pipeline_keeps_the_class_flags(pdal, random_tile, load, city, tmp_path):
    if b"pdal 2.2." in subprocess.run([pdal.program, "--version"], capture_output=True).stdout:
        pytest.skip("PDAL 2.2 keeps the flags in ClassFlags")
    load(path := random_tile(6), "--crs", "EPSG:32631")
    reader, flags, writer = json.loads(example("qgis.md", "json", "readers.pgpointcloud"))
    reader |= {"connection": city.url, "schema": city.dataset, "where": "true"}
    writer["filename"] = str(tmp_path / "part.laz")
    assert run_pipeline(pdal.program, [reader, flags, writer]) is None
    given, found = (laspy.read(file) for file in (path, writer["filename"]))
    for name in ("synthetic", "key_point", "withheld", "overlap"):
        in_order = [np.array(tile[name])[np.argsort(tile.gps_time)] for tile in (given, found)]
        np.testing.assert_array_equal(*in_order)


def test_export_of_what_pdal_cannot_query_is_read_by_it(
    pdal, random_tile, awkward_extras, load, city, tmp_path
):
    load(random_tile(6, extras=awkward_extras[:2]), "--crs", "local")
    city.ok("export", path := tmp_path / "part.laz")
    printed = subprocess.run([pdal.program, "info", path], capture_output=True, check=True).stdout
    counts = {row["name"]: row["count"] for row in json.loads(printed)["stats"]["statistic"]}
    assert counts["Amplitude"] == 200 and any(name.startswith("Normal") for name in counts)
