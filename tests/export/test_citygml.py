"""CityGML, against the OGC's schemas and as GDAL reads it."""

import subprocess
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from lxml import etree

from tests.export.sites import EMPTY_PLOT, FOOT, FORMULA, MARKUP, box_in_feet

ID, LINK = "{http://www.opengis.net/gml}id", "{http://www.w3.org/1999/xlink}href"


def buildings(path):
    return {b.findtext("{*}name"): b for b in etree.parse(path).iterfind(".//{*}Building")}


def rings(polygons):
    lists = (node for polygon in polygons for node in polygon.iterfind(".//{*}posList"))
    return [np.array(node.text.split(), float).reshape(-1, 3) for node in lists]


def volume(closed_rings):
    """Of a shell, which must be closed: each edge is walked once in each direction."""
    edges = Counter(edge for ring in closed_rings for edge in pairwise(map(tuple, ring)))
    assert edges == Counter({(b, a): count for (a, b), count in edges.items()})
    local = [ring - closed_rings[0][0] for ring in closed_rings]
    return sum(np.cross(ring[:-1], ring[1:]).sum(axis=0) @ ring[0] for ring in local) / 6


def test_files_are_valid_against_the_schemas(built, hamlet, field, exported, data):
    schema = etree.XMLSchema(file=str(data / "citygml-schemas" / "CityGML.xsd"))
    for city, *options in [(built,), (hamlet,), (field,), (hamlet, "--lod", 1.3)]:
        schema.assertValid(etree.parse(exported(city, "a.gml", *options)))


def test_solids_are_closed_and_have_the_stored_volumes(built, exported):
    found = buildings(exported(built, "a.gml", "--layer", "buildings"))
    query = """SELECT key, lod, solids.volume_m3 FROM solids JOIN buildings b ON b.id = building_id
        WHERE lod <> 1.3"""
    stored = built.sql(query)
    assert len(stored) == 10
    for key, lod, expected in stored:
        solid = found[key].find(f"{{*}}lod{int(lod)}Solid")
        polygons = {f"#{p.get(ID)}": p for p in found[key].iterfind(".//{*}Polygon")}
        faces = [polygons.get(m.get(LINK), m) for m in solid.iterfind(".//{*}surfaceMember")]
        assert volume(rings(faces)) == pytest.approx(expected, rel=1e-3)


def test_a_gable_has_its_surfaces_and_facts_and_keys_stay_text(hamlet, exported):
    found = buildings(exported(hamlet, "a.gml"))
    assert set(found) == {FORMULA, MARKUP, EMPTY_PLOT}
    gable = found[MARKUP]
    kinds = Counter(etree.QName(side[0]).localname for side in gable.iterfind("{*}boundedBy"))
    assert kinds == {"RoofSurface": 2, "WallSurface": 4, "GroundSurface": 1}
    assert gable.findtext("{*}roofType") == "1030"
    assert float(gable.findtext("*[@name='area_m2']/{*}value")) == pytest.approx(126, abs=0.1)
    heights = np.concatenate(rings(gable.iterfind(".//{*}RoofSurface")))[:, 2] * FOOT
    assert np.ptp(heights) == pytest.approx(3, abs=0.2)


def test_gdal_finds_the_crs_and_the_envelope_holds_everything(hamlet, exported):
    path = exported(hamlet, "a.gml", "--bbox", box_in_feet(5, 5, 20, 20))
    info = subprocess.check_output(["ogrinfo", "-so", path, "Building"], text=True)
    assert 'ID["EPSG",3089]' in info
    assert "Feature Count: 1\n" in info
    root = etree.parse(path).getroot()
    low, high = (np.array(end.text.split(), float) for end in root.find("{*}boundedBy/*"))
    places = np.concatenate(rings([root]))
    assert root.find(".//{*}Triangle") is not None
    assert ((low - 1e-3 <= places) & (places <= high + 1e-3)).all()
