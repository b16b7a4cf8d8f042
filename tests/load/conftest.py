from dataclasses import replace

import laspy
import numpy as np
import pytest

from etl.demo import CRS, ORIGIN, write_tile
from etl.load.readers import open_source
from etl.operators.geometry.bounds import Bounds
from etl.simulate import Sensor, Town, houses, scan


@pytest.fixture(scope="session")
def read():
    """Gives all the points of a file, as one column for each dimension."""

    def whole(path):
        chunks = list(open_source(path).chunks())
        return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}

    return whole


@pytest.fixture(scope="session")
def hamlet():
    """Two houses on 56 m by 36 m."""
    things = [houses.gable(12, 8, eave=5, ridge=8).at(15, 18, 20), houses.flat(10, 9, 6).at(40, 18)]
    return Town(things, bounds=Bounds(0, 0, 56, 36))


@pytest.fixture(scope="session")
def survey(hamlet):
    """In whole millimetres, so that every format holds the very same points."""
    points = scan(hamlet, density=4, sensor=Sensor(strays=0))
    return replace(points, **{axis: getattr(points, axis).round(3) for axis in "xyz"})


@pytest.fixture
def tile(survey, tmp_path):
    """Writes the hamlet's survey, or other points, as a tile in the demo's CRS."""

    def write(name="tile.laz", points=survey, crs=CRS, origin=ORIGIN, **options):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        return write_tile(points, tmp_path / name, crs, origin=origin, **options)

    return write


@pytest.fixture
def table(survey, tmp_path):
    """Writes the same as text."""

    def write(name="tile.csv", points=survey, header="X,Y,Z", origin=ORIGIN, z_unit=1):
        places = np.column_stack([points.x + origin[0], points.y + origin[1], points.z / z_unit])
        np.savetxt(tmp_path / name, places, "%.4f", ",", header=header, comments="")
        return tmp_path / name

    return write


@pytest.fixture
def load(city):
    """`etl run --until load`, which must succeed. Gives all that it printed."""
    return lambda *words: "".join(city.run(*words, "--until", "load")[1:])


@pytest.fixture
def refused(city):
    """`etl run`, which must blame the input in one line. Gives that line."""

    def run(*words):
        status, _, said = city.etl("run", *words, "--until=load", "--loader=builtin", "--workers=1")
        assert status == 2, said
        assert said.splitlines()[-1].startswith("error: ")
        return said.splitlines()[-1]

    return run


@pytest.fixture
def stored(city):
    """Counts the points in the dataset."""
    return lambda: city.value("SELECT coalesce(sum(PC_NumPoints(pa)), 0) FROM patches")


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
