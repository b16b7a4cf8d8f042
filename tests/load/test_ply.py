import gzip

import numpy as np
import pytest

from etl.errors import UserError
from etl.load.readers import open_source

VERTICES = """element vertex 2
property double z
property double x
property double y
property uchar red
property float scalar_Classification
property short gain
"""
FACES = "element face 1\nproperty list uchar int vertex_indices\n"
TYPES = "f8", "f8", "f8", "u1", "f4", "i2"
ROWS = [(-1.5, 160000.125, 500000.25, 200, 6, -7), (2.5, 160001.0, 500001.5, 10, 2, 300)]
ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}


def ply(form, rows=ROWS, elements=VERTICES, types=TYPES, before=b""):
    if order := ORDERS[form]:
        body = np.array(rows, ",".join(order + kind for kind in types)).tobytes()
    else:
        body = "".join(" ".join(map(str, row)) + "\n" for row in rows).encode()
    return f"ply\nformat {form} 1.0\ncomment é\n{elements}end_header\n".encode() + before + body


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cloud.PLY"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("form", ORDERS)
def test_vertices_are_read_between_other_elements(path, read, form, pack):
    elements = "element camera 1\nproperty short focus\n" + VERTICES + FACES
    path.write_bytes(pack(ply(form, elements=elements, before=b"9\n") + b"3 0 1 0 1 0\n"))
    points = read(path)
    names = "Z", "X", "Y", "Red", "Classification", "gain"
    assert list(zip(*(points[name].tolist() for name in names), strict=True)) == ROWS
    declared = {d.name: np.dtype(d.dtype) for d in open_source(path).dimensions}
    assert {name: points[name].dtype for name in names[3:]} == declared


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_ascii_saved_on_windows_is_read(path, read, encoding):
    path.write_text(ply("ascii").decode(), encoding, newline="\r\n")
    assert read(path)["Z"].tolist() == [-1.5, 2.5]


def test_map_coordinates_in_single_precision_get_a_warning(path):
    elements = VERTICES.replace("double", "float")
    path.write_bytes(ply("binary_little_endian", ROWS, elements, ("f4",) * 3 + TYPES[3:]))
    assert "single precision" in open_source(path).warnings[0]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (ply("ascii", ROWS[:1]), "ends after 1 of its 2 points"),
        (ply("binary_big_endian")[:-1], "ends after 1 of its 2 points"),
        (ply("binary_big_endian", [ROWS[0], (np.nan, *ROWS[1][1:])]), "'nan' in point 2"),
        (ply("binary_big_endian", elements=FACES + VERTICES), "lists in its 'face' element"),
        (ply("ascii", [], VERTICES.replace("2", "0")), "holds no points"),
        (ply("ascii", elements=VERTICES.replace(" x", " u")), "has no x and y"),
        (ply("ascii", elements=VERTICES.replace("short", "tiny")), "'property tiny gain'"),
        (ply("ascii")[:60], "header does not end"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_broken_file_is_refused(path, read, content, cause, pack):
    path.write_bytes(pack(content))
    with pytest.raises(UserError, match=rf"cloud\.PLY .*{cause}"):
        read(path)
