from contextlib import suppress

import numpy as np
import psycopg
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from etl.db import patch
from etl.db.layout import INTERPRETATIONS, Dimension, Layout, register

LAYOUT = Layout(
    (
        *(Dimension(axis, "int32") for axis in "XYZ"),
        *(Dimension(f"a_{dtype}", dtype) for dtype in INTERPRETATIONS),
    )
)
SERVER_CODECS = ("auto", "rle", "sigbits", "zlib")


@st.composite
def clouds(draw):
    """Columns that are constant, in runs, or vary in any number of their low bits."""
    count = draw(st.sampled_from([1, 2, 3, 31, 32, 33, 255, 256, 510, 700]))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    columns = {}
    for dimension in LAYOUT.dimensions:
        words = np.frombuffer(random.bytes((count + 1) * dimension.size), f"u{dimension.size}")
        varying = words.dtype.type((1 << int(random.integers(8 * dimension.size + 1))) - 1)
        values = (words[0] & ~varying | words[1:] & varying).view(dimension.dtype)
        values = np.repeat(values, random.choice([1, 1, 5, 300]))[:count]
        columns[dimension.name] = np.nan_to_num(values)
    return columns


@pytest.fixture(scope="module")
def server(database_url):
    """A connection, and the layout's pcid."""
    with psycopg.connect(database_url, autocommit=True) as connection:
        connection.execute("CREATE EXTENSION IF NOT EXISTS pointcloud")
        yield connection, register(connection, LAYOUT, 0)


def assert_same(columns, expected):
    assert {name: (values.dtype, values.tobytes()) for name, values in columns.items()} == {
        name: (values.dtype, values.tobytes()) for name, values in expected.items()
    }


@given(clouds())
def test_every_bit_returns(columns):
    assert_same(patch.decode(patch.encode(columns, LAYOUT, 1), LAYOUT), columns)


@given(clouds(), st.sampled_from(list(LAYOUT.positions)))
def test_replacing_a_dimension_leaves_the_others(columns, name):
    new = {name: columns[name][::-1]}
    wkb = patch.replace(patch.encode(columns, LAYOUT, 1), LAYOUT, new)
    assert_same(patch.decode(wkb, LAYOUT), columns | new)


@settings(max_examples=25)
@given(clouds())
def test_server_reads_what_we_encode(server, columns):
    connection, pcid = server
    wkb = patch.encode(columns, LAYOUT, pcid)
    rows = connection.execute("SELECT PC_Get(PC_Explode(%s::pcpatch))", [wkb.hex()], binary=True)
    expected = np.column_stack([values.astype(float) for values in columns.values()])
    np.testing.assert_array_equal([row for (row,) in rows], expected)


@given(clouds(), st.sampled_from(SERVER_CODECS))
def test_we_read_what_the_server_encodes(server, columns, codec):
    connection, pcid = server
    plain = patch.HEADER.pack(patch.LITTLE_ENDIAN, pcid, patch.UNCOMPRESSED, len(columns["X"]))
    plain += np.rec.fromarrays(list(columns.values())).tobytes()
    codecs = ",".join([codec] * len(columns))
    query = (
        "SELECT PC_Compress(pa, 'dimensional', %s), PC_Uncompress(pa) FROM CAST(%s AS pcpatch) pa"
    )
    for text in connection.execute(query, [codecs, plain.hex()]).fetchone():
        assert_same(patch.decode(bytes.fromhex(text), LAYOUT), columns)


@settings(max_examples=200)
@given(clouds(), st.integers(0, 2**32), st.integers(0, 255))
def test_damaged_patch_is_refused_or_gives_whole_columns(columns, position, byte):
    wkb = bytearray(patch.encode(columns, LAYOUT, 1))
    with pytest.raises(patch.PatchError):
        patch.decode(bytes(wkb[: position % len(wkb)]), LAYOUT)
    wkb[position % len(wkb)] = byte
    with suppress(patch.PatchError):
        lengths = {len(values) for values in patch.decode(bytes(wkb), LAYOUT).values()}
        assert lengths == {len(columns["X"])}


def test_patch_needs_a_point_and_columns_of_one_length():
    for columns in ({"X": np.zeros(0)}, {"X": np.zeros(2), "Y": np.zeros(3)}):
        with pytest.raises(patch.PatchError):
            patch.encode(columns, LAYOUT, 1)
