import subprocess

import numpy as np
import pytest
from pyproj import CRS

from etl.errors import UserError
from etl.load.readers import open_source

ROWS = "X,Y,Z,Classification\n500000.25,4300000.5,12.75,6\n500001.5,4300002.25,-3.5,2\n"


@pytest.fixture
def bpf(pdal, tmp_path):
    (tmp_path / "a.csv").write_text(ROWS)
    command = [pdal.program, "translate", "a.csv", "a.bpf", "--writers.bpf.coord_id=17"]
    subprocess.run(command, cwd=tmp_path, check=True)
    return (tmp_path / "a.bpf").rename(tmp_path / "l'été [1].BPF")


def test_format_that_only_pdal_knows_is_read_with_its_crs(bpf, read):
    np.testing.assert_equal(read(bpf), read(bpf.with_name("a.csv")))
    assert open_source(bpf).crs == CRS(32617)


def test_file_that_pdal_does_not_know_is_refused(pdal, tmp_path):
    (tmp_path / "photo.jpg").write_bytes(b"\xff\xd8\xff\xe0\0\x10JFIF\0")
    with pytest.raises(UserError, match=r"photo\.jpg is not a LAS.*PDAL cannot read it"):
        open_source(tmp_path / "photo.jpg")


def test_without_pdal_the_way_out_is_to_install_it(bpf, monkeypatch):
    monkeypatch.delenv("ETL_PDAL", raising=False)
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr("sys.prefix", str(bpf.parent))
    with pytest.raises(UserError, match="Install PDAL"):
        open_source(bpf)
