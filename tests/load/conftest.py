import os

import laspy
import numpy as np
import pytest

from etl.load.pdal import find_pdal
from etl.load.readers import open_source


@pytest.fixture(scope="session")
def pdal():
    if found := find_pdal():
        return found
    reason = "no PDAL with the pgpointcloud plugin; `make test-tools` gets one"
    return pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)


@pytest.fixture(scope="session")
def read():
    """Gives all the points of a file, as one column for each dimension."""

    def whole(path):
        chunks = list(open_source(path).chunks())
        return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}

    return whole


@pytest.fixture
def random_tile(tmp_path):
    """Makes a tile with laspy, in which every bit of every attribute is random."""

    def make(point_format=1, name="tile.las", extras=(), count=200, records=()):
        header = laspy.LasHeader(point_format=point_format, version="1.4" if extras else None)
        header.scales, header.offsets = [0.01, 0.01, 0.001], [500_000.5, 6_000_000, -10]
        header.add_extra_dims(list(extras))
        header.vlrs.extend(records)
        random = np.random.default_rng(point_format)
        dtype = header.point_format.dtype()
        points = np.frombuffer(random.bytes(count * dtype.itemsize), dtype).copy()
        for field in dtype.names:
            if field in "XYZ":
                points[field] = random.integers(-20_000, 20_000, count)
            elif dtype[field].base.kind == "f":
                points[field] = random.normal(size=points[field].shape)
        tile = laspy.LasData(header, laspy.PackedPointRecord(points, header.point_format))
        tile.write(tmp_path / name, laz_backend=laspy.LazBackend.Lazrs)
        return tmp_path / name

    return make


@pytest.fixture
def awkward_extras():
    return [
        laspy.ExtraBytesParams("Amplitude", "i2", "dB", scales=[0.01], offsets=[5], no_data=[-1]),
        laspy.ExtraBytesParams("Normal", "3f4"),
        laspy.ExtraBytesParams("Opaque", "5u1"),
        laspy.ExtraBytesParams("height", "f8"),
        laspy.ExtraBytesParams("INTENSITY", "u4"),
        laspy.ExtraBytesParams("amplitude", "u8"),
        laspy.ExtraBytesParams("Extra_a[0]", "i1"),
    ]
