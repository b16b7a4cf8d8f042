import gzip
import pickle
from contextlib import suppress
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pyproj import CRS

from etl.errors import UserError
from etl.load.readers import lines, open_source, source

POINTS = [[160000.25, 500000.5, -1.75], [160001.125, 500002.75, 12.5]]
ROWS = "160000.25,500000.5,-1.75\n160001.125,500002.75,12.5\n"
SWAPPED = "-1.75,500000.5,160000.25\n12.5,500002.75,160001.125\n"
GERMAN = ROWS.replace(",", ";").replace(".", ",")
SPACED = ROWS.replace(",", " ")
MANY = "".join(f"{160000 + i}.25,500000.50,{i}.75\n" for i in range(600))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("text")

    def save(content, name="points.csv"):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return save


def xyz(points):
    return np.column_stack([points[axis] for axis in "XYZ"]).tolist()


def each_row(template, rows=ROWS):
    return "".join(template.format(row, n=n) + "\n" for n, row in enumerate(rows.splitlines(), 1))


FORMS = {
    "no header": ROWS,
    "no last line end": ROWS.strip(),
    "utf-16 without a mark": ("X,Y,Z\n" + ROWS).encode("utf-16-be"),
    "windows code page": ("Rechtswert;Hochwert;Höhe\n" + GERMAN).encode("cp1252"),
    "dos code page and end": ("Ost;Nord;Höhe\r\n" + GERMAN + "\x1a").encode("cp850"),
    "cyrillic title": ("Съёмка\nX,Y,Z\n" + ROWS).encode("cp1251"),
    "excel's delimiter line": "sep=;\nx;y;z\n" + GERMAN,
    "title with numbers": "Flown 2024 06 12\nX Y Z\n" + SPACED,
    "padded title and empty rows": "Survey;;\n;;\nX;Y;Z\n;;\n" + GERMAN + ";;\n",
    "units under the names": "Easting,Northing,Elevation\nm,m,m\n" + ROWS,
    "units between blanks": "X (m)  Y (m)  Z (m)\n" + SPACED,
    "rule under the names": "X Y Z\n--- --- ---\n" + SPACED,
    "other order": "ELEVATION,northing,Easting\n" + SWAPPED,
    "header as a comment": "# z y x\n" + SWAPPED,
    "cloudcompare": "//Z,Y,X\n2\n" + SWAPPED,
    "arcgis": "OID_,POINT_X,POINT_Y,POINT_Z\n" + each_row("{n},{}"),
    "pandas index": ",x,y,z\n" + each_row("{n},{}"),
    "pandas without names": "0,1,2\n" + ROWS,
    "z beside a height": "Height,X,Y,Z\n" + each_row("7,{}"),
    "decimal commas between blanks": GERMAN.replace(";", " "),
    "decimal commas in quotes": each_row('"{}"', GERMAN.replace(";", '","')),
    "thousands": "X;Y;Z\n160.000,25;500.000,5;-1,75\n160.001,125;500.002,75;12,5\n",
    "spaced thousands": "160\xa0000,25;500 000,5;\u22121,75\n160\u202f001,125;500'002,75;12,5\n",
    "exponents": "1.6000025E+05,5.000005e5,-1.75\n+160001.125,500002.75,125e-1\n",
    "aligned": each_row("  {}\t ", ROWS.replace(",", " \t  ")),
    "delimiter at the end": "X,Y,Z\n" + each_row("{},"),
    "remarks": "X Y Z Code\n160000.25 500000.5 -1.75 old oak 2\n160001.125 500002.75 12.5 kerb\n",
    "remarks in quotes": "Note,X,Y,Z\n" + each_row('"a, ""b""",{}'),
    "a row commented out": "Id,X,Y,Z\n" + each_row("p{n},{}") + "#p3,1.5,2.5,3.5\n",
    "two files joined": each_row("\ufeffX,Y,Z\n{}"),
    "gzipped": gzip.compress(ROWS.encode()),
    "two scans of a pts": each_row("1\n{} -2047", SPACED),
}


@pytest.mark.parametrize("form", FORMS)
def test_points_are_read_as_people_save_them(saved, read, form):
    assert xyz(read(saved(FORMS[form]))) == POINTS


REFUSALS = {
    "": "is empty",
    "X,Y,Z\n": "holds no points",
    "Read me first.\n": "holds no points",
    "X,Y,Intensity\n" + ROWS: "no column of heights in line 1",
    "x,y,h,H\n" + each_row("{},40.5"): "two columns that could be Z: 'h' and 'H'",
    "Pohjoinen,Itä,Korkeus\n" + ROWS: "names no X and Y in line 1",
    "X Y Z\n" + each_row("{n} {}", SPACED): "names 3 columns in line 1.*4 values",
    "X,Y,Z\n" + ROWS.replace(".", ","): "names 3 columns in line 1.*6 values",
    ROWS.replace(".", ","): "line 1.*commas may stand before decimals",
    each_row("{n},{}"): "line 1.*a point's number",
    each_row("P{n},{}"): "line 1.*not all numbers",
    SWAPPED: "line 1.*too large for a height",
    "ncols 3\nnrows 2\n1 2 3\n4 5 6\n": "is a grid",
    "X;Y;Z\n160.000;500.000;12\n": "'160.000' in line 2.*between thousands",
    "X;Y;Z\n" + GERMAN + "1.5;2;3\n": "line 2 has '160000,25', and line 4 has '1.5'",
    MANY.replace(",", ";") + "1,234;2;3\n": "'1,234' in line 601",
    "X,Y,Z\nNaN,NaN,NaN\n" + ROWS: "'NaN' in line 2, where 'X' must be a number",
    "X,Y,Z\n#N/A,#N/A,#N/A\n" + ROWS: "'#N/A' in line 2",
    "1.5,2.5,oops\n" + ROWS: "'oops' in line 1",
    "oops,2.5,3.5\n" + ROWS: "'oops' in line 1",
    MANY + "1.5,,3.5\n": "nothing in line 601, where 'Y'",
    MANY + "1.5,2.5,inf\n": "'inf' in line 601",
    MANY + "160000.25,5000\n": "2 values in line 601",
    MANY + "160000.25,500000.50,12": "seems cut short",
    "X,Y,Z\n" + ROWS + "160000,25,500000.5,1.75\n" + ROWS: "4 values in line 4",
    "X,Y,Z\n" + each_row("{},", MANY) + "160000,25,500000.5,1.75\n": "4 values in line 602",
    "X,Y,Z\n" + MANY + "Y,X,Z\n": "'Y' in line 602",
    "X,Y,Z,Class\n" + each_row("{},2", MANY) + "1,2,3,256\n": "'256' in line 602.*0 to 255",
    "X,Y,Z,Class\n" + each_row("{},2") + "1,2,3,tree\n": "'tree' in line 4",
    "3\n" + SPACED: "ends after 2 of its 3 points",
    "1\n" + SPACED: "has 2 points, but announces 1",
    gzip.compress(MANY.encode())[:-20]: "cut short",
    gzip.compress(MANY.encode())[:-8] + bytes(8): "cannot be unpacked",
    b"PK\3\4" + bytes(50): "save it as CSV",
}


@pytest.mark.parametrize(("content", "cause"), REFUSALS.items(), ids=REFUSALS.values())
def test_ambiguous_or_broken_text_is_refused_with_line_and_value(saved, read, content, cause):
    with pytest.raises(UserError, match=rf"points\.csv .*{cause}"):
        read(saved(content))


def test_quote_that_is_never_closed_swallows_no_points(saved, read):
    path = saved('X,Y,Z,Note\n1,2,3,"open\n4,5,6,x\n7,8,9,shut"\n')
    assert read(path)["Z"].tolist() == [3, 6, 9]


def test_columns_become_standard_or_extra_attributes(saved, read):
    header = "x,y,z,Return Number,class,Intensity,gps_time,Gain,gain,Remark\n"
    path = saved(header + "1,2,3,2,6.000,0.5,1e8,7,NA,a\n4,5,6,,2,0.25,2e8,8,9,b\n")
    points = read(path)
    expected = {
        "ReturnNumber": np.uint8([2, 0]),
        "Classification": np.uint8([6, 2]),
        "GpsTime": np.array([1e8, 2e8]),
        "Extra_Intensity": np.array([0.5, 0.25]),
        "Gain": np.array([7.0, 8]),
        "gain#2": np.array([np.nan, 9]),
    }
    assert [dimension.name for dimension in open_source(path).dimensions] == list(expected)
    for name, values in expected.items():
        np.testing.assert_array_equal(points[name], values, strict=True)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (each_row("{},7"), "first three are taken as X, Y and Z"),
        ("X,Y,Z,Class\n" + each_row("{},ground"), "not kept ('Class')"),
        ("X,Y,Z\n1.5,2.5,3.5,27\n" + ROWS, "left out, as in line 2"),
    ],
)
def test_what_is_assumed_or_left_out_is_said(saved, content, warning):
    [said] = open_source(saved(content)).warnings
    assert warning in said


@pytest.mark.parametrize(
    ("header", "units"),
    [
        ("X,Y,Z", (None, None)),
        ("Easting (m),Northing (m),Elevation [US ft]", (1, 0.3048)),
        ("x_ft,y_ft,z_us_survey_feet", (0.3048, 0.3048)),
        ("X,Y,Z\n,,cm", (None, 0.01)),
    ],
)
def test_units_are_taken_from_the_header(saved, header, units):
    opened = open_source(saved(f"{header}\n{ROWS}"))
    assert (opened.xy_unit, opened.z_unit) == units


def test_prj_serves_a_gzipped_table(saved):
    saved(CRS(28992).to_wkt("WKT1_ESRI"), "north.prj")
    assert open_source(saved(FORMS["gzipped"], "north.xyz.gz")).crs == CRS(28992)


def test_text_comes_in_bounded_chunks(saved, monkeypatch):
    opened = pickle.loads(pickle.dumps(open_source(saved(MANY))))
    monkeypatch.setattr(lines, "BLOCK_BYTES", 500)
    monkeypatch.setattr(source, "CHUNK_POINTS", 100)
    sizes = [len(chunk["X"]) for chunk in opened.chunks()]
    assert sum(sizes) == 600
    assert max(sizes) < 125


@st.composite
def tables(draw):
    """Points, and those points as some program might save them."""
    places = st.tuples(*(st.integers(-top, top) for top in (10**10, 10**11, 10**7)))
    points = [[n / 10**4 for n in place] for place in draw(st.lists(places, min_size=1))]
    delimiter = draw(st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|"]))
    mark = "." if "," in delimiter else draw(st.sampled_from(".,"))
    form = draw(st.sampled_from(["{}", '"{}"']))
    names = draw(st.sampled_from([None, "XYZ", "xyz", ("Easting", "NORTHING", "elevation")]))
    order = draw(st.permutations(range(3))) if names else range(3)
    rows = [[f"{value:.4f}".replace(".", mark) for value in point] for point in points]
    text = [delimiter.join(form.format(row[i]) for i in order) for row in [names, *rows] if row]
    for filler in draw(st.lists(st.sampled_from(["", " ", "# ± 5 cm", delimiter * 2]))):
        text.insert(draw(st.integers(0, len(text))), filler)
    title = draw(st.sampled_from([[], ["Relevé 2024"]]))
    newline = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252", "cp850"]))
    return points, newline.join([*title, *text, ""]).encode(encoding)


@settings(max_examples=150)
@given(tables(), st.sampled_from([7, 64, lines.BLOCK_BYTES]))
def test_any_table_gives_its_points_wherever_the_blocks_end(saved, table, block_bytes):
    points, content = table
    opened = open_source(saved(content))
    with patch.object(lines, "BLOCK_BYTES", block_bytes):
        assert [point for chunk in opened.chunks() for point in xyz(chunk)] == points


@settings(max_examples=300)
@given(st.sampled_from(",; "), st.text('0123456789+-.,;e" \tnaif#', max_size=6), st.integers(0, 3))
@example(" ", '""0', 0)
def test_both_parsers_agree_on_any_field(saved, delimiter, field, position):
    table = open_source(saved(f"X,Y,Z,Gain\n{each_row('{},1')}".replace(",", delimiter))).table
    row = ["1", "2", "3", "4"]
    row[position] = field
    block = lines.TextBlock(1, delimiter.join(row).encode() + b"\n")
    quick = careful = None
    with suppress(ValueError):
        quick = table.read(block).points
    with suppress(ValueError):
        careful = table.read_by_line(block).points
    np.testing.assert_equal(quick, careful)


@pytest.mark.parametrize(
    ("name", "count", "first"),
    [
        ("crlf_test.txt", 10, [289814.15, 4320978.61, 170.76]),
        ("utm17_3.txt", 11, [289814.15, 4320978.61, 170.76]),
        ("missingheader.txt", 5, [1, 1, 1]),
        ("quoted.txt", 9, [0, 1, 2]),
        ("site_56_8.pts", 8, [6691.797611, 17.347517, 1203.033447]),
        ("simple_binary.ply", 3, [-1, 0, 0]),
        ("sized_dims.ply", 1, [1, 12346, 0]),
    ],
)
def test_sample_files(data, read, name, count, first):
    points = xyz(read(data / "formats/pdal" / name))
    assert (len(points), points[0]) == (count, first)
