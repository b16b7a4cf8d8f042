"""CityJSON and CityJSONSeq, by the official schemas and as cjio reads them."""

import json
import subprocess

import jsonschema
import numpy as np
import pytest

from tests.export.sites import EMPTY_PLOT, FORMULA, MARKUP, box_in_feet, write_hamlet
from tests.support import ETL


@pytest.fixture(scope="module")
def validate(data):
    def check(document):
        name = {"CityJSON": "cityjson", "CityJSONFeature": "cityjsonfeature"}[document["type"]]
        schema = json.loads((data / "cityjson-schemas" / f"{name}.min.schema.json").read_text())
        jsonschema.Draft7Validator(schema).validate(document)

    return check


def cjio(*words, **options):
    """In a process of its own, as importing it changes how `json` writes numbers."""
    subprocess.run([ETL.with_name("cjio"), *words], check=True, capture_output=True, **options)


def places(document):
    transform = document["transform"]
    return np.array(document["vertices"]) * transform["scale"] + transform["translate"]


def shapes(document):
    """The corners of each geometry, face by face, whatever their numbers."""
    vertices = places(document).round(4)

    def resolved(item):
        return vertices[item].tolist() if isinstance(item, int) else list(map(resolved, item))

    return {
        name: [resolved(geometry["boundaries"]) for geometry in city_object["geometry"]]
        for name, city_object in document["CityObjects"].items()
    }


def test_the_file_is_valid_and_keeps_every_id(hamlet, exported, validate):
    document = json.loads(exported(hamlet, "a.city.json").read_text())
    validate(document)
    assert document["metadata"]["referenceSystem"].endswith("/EPSG/0/3089")
    objects = document["CityObjects"]
    assert [shape["lod"] for shape in objects[MARKUP]["geometry"]] == ["1.2", "1.3", "2.2"]
    assert objects[FORMULA]["attributes"]["height_m"] == pytest.approx(7, abs=0.3)
    assert objects[EMPTY_PLOT]["geometry"] == []
    assert objects[EMPTY_PLOT]["attributes"]["status"] == "no_points"


def test_a_dataset_without_buildings_or_crs_is_valid(field, exported, validate):
    document = json.loads(exported(field, "a.city.json").read_text())
    validate(document)
    assert {item["type"] for item in document["CityObjects"].values()} == {"TINRelief"}
    assert "referenceSystem" not in document["metadata"]
    assert places(document)[:, 2] == pytest.approx(-3, abs=0.1)


def test_cjio_finds_solids_of_the_stored_volume(built, exported, tmp_path):
    path = exported(built, "a.city.json", "--layer", "buildings")
    cjio(path, "lod_filter", "2.2", "vertices_clean", "save", tmp_path / "b.json")
    volumes = {}
    for key, [[faces]] in shapes(json.loads((tmp_path / "b.json").read_text())).items():
        rings = [np.subtract(ring, faces[0][0][0]) for face in faces for ring in face]
        volumes[key] = sum(np.cross(r[1:-1], r[2:]).sum(axis=0) @ r[0] for r in rings) / 6
    assert volumes == pytest.approx(dict(built.sql("SELECT key, volume_m3 FROM buildings")), 1e-4)


def test_roofs_are_marked_as_roofs(hamlet, exported):
    document = json.loads(exported(hamlet, "a.city.json", "--lod", "1").read_text())
    [solid] = document["CityObjects"][FORMULA]["geometry"]
    semantics, z = solid["semantics"], places(document)[:, 2]
    heights = {
        semantics["surfaces"][value]["type"]: z[face[0]].mean()
        for face, value in zip(solid["boundaries"][0], semantics["values"][0], strict=True)
    }
    assert sorted(heights, key=heights.get) == ["GroundSurface", "WallSurface", "RoofSurface"]


def test_the_sequence_is_valid_and_holds_the_same_city(hamlet, exported, validate, tmp_path):
    path = exported(hamlet, "a.city.jsonl")
    for line in path.read_text().splitlines():
        validate(json.loads(line))
    cjio("stdin", "save", tmp_path / "merged.json", input=path.read_bytes())
    merged = json.loads((tmp_path / "merged.json").read_text())
    assert shapes(merged) == shapes(json.loads(exported(hamlet, "a.city.json").read_text()))


def test_a_box_takes_whole_buildings(hamlet, exported):
    whole = shapes(json.loads(exported(hamlet, "a.city.json").read_text()))
    path = exported(hamlet, "b.city.json", "--bbox", box_in_feet(19, 10, 30, 20))
    part = shapes(json.loads(path.read_text()))
    assert {name: part[name] for name in part if not name.startswith("terrain")} == {
        FORMULA: whole[FORMULA]
    }


def test_a_users_id_may_be_that_of_a_terrain_cell(city, exported, tmp_path):
    city.run(*write_hamlet(tmp_path), "--lod", 1, "--scene", "none")
    city.sql("UPDATE buildings SET key = 'terrain-' || cell_id WHERE key = %s", [FORMULA])
    objects = json.loads(exported(city, "a.city.json").read_text())["CityObjects"]
    assert len(objects) == 3 + city.value("SELECT count(*) FROM terrain")
