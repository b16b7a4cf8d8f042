import json

import laspy
import numpy as np
import pytest
import shapely

from etl.evaluation.measures import model_errors
from etl.operators.geometry.bounds import Bounds
from etl.operators.solids.solid import extrude
from etl.simulate import Town, houses
from tests.clients import hillside
from tests.clients.hillside import COTTAGE, FLAT, ORIGIN, SRID, TOWN, building, placed


def scores(city, *words):
    return json.loads(city.ok("evaluate", "--json", *words).out)


def misses(city):
    return city.sql("SELECT kind, key, area_m2 FROM misses ORDER BY kind")


def edited(tiles, folder, change):
    """A copy of the tiles, each changed in place by a function."""
    for path in tiles.iterdir():
        change(tile := laspy.read(path))
        tile.write(folder / path.name)
    return folder


def geojson(path, shapes):
    features = [
        {"type": "Feature", "properties": {"id": key}, "geometry": placed(shape).__geo_interface__}
        for key, shape in shapes.items()
    ]
    crs = {"type": "name", "properties": {"name": f"EPSG:{SRID}"}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    return path


def test_own_labels_agree_but_with_a_warning(hill, labelled_tiles):
    result = hill.ok("evaluate", labelled_tiles, "--json")
    classes, buildings, models = json.loads(result.out).values()
    assert {classes["iou"][name] for name in ("ground", "building", "vegetation")} == {1}
    assert (buildings["reference"], buildings["found"], buildings["f1"]) == (5, 5, 1)
    assert buildings["area_iou"] > 0.9
    assert models["raw_error_m"] == models["corrected_error_m"] < 0.06
    assert "scored against themselves" in result.err
    assert misses(hill) == []


def test_building_labelled_as_ground_is_a_false_one(hill, labelled_tiles, tmp_path):
    counts = np.zeros(3, int)

    def flatten(tile):
        codes = np.array(tile.classification)
        changed = (codes == 6) & shapely.intersects_xy(
            placed(FLAT.footprint.buffer(1)), tile.xyz[:, :2]
        )
        counts[:] += (codes == 2).sum(), (codes == 6).sum(), changed.sum()
        tile.classification = np.where(changed, 2, np.where(codes == 6, 26, codes))

    found = scores(hill, edited(labelled_tiles, tmp_path, flatten), "--building-classes", 26)
    ground, roofs, changed = counts
    assert found["classes"]["iou"]["building"] == pytest.approx(1 - changed / roofs)
    assert found["classes"]["iou"]["ground"] == pytest.approx(ground / (ground + changed))
    assert (found["buildings"]["completeness"], found["buildings"]["correctness"]) == (1, 0.8)
    assert [row[:2] for row in misses(hill)] == [("false", building(hill, FLAT).key)]


def test_later_survey_in_another_crs_shows_a_new_house(hill, tmp_path):
    newcomer = houses.flat(10, 10, height=20).at(12, 80)  # it lies in two cells
    later = Town([*TOWN.objects, newcomer], TOWN.ground, TOWN.bounds)
    metric = {"crs": "EPSG:32118", "unit": 1}  # the same projection, in metres
    found = scores(hill, hillside.write_tiles(tmp_path, later, seed=1, **metric))
    assert found["classes"] is None
    assert found["buildings"]["f1"] == pytest.approx(10 / 11)
    assert misses(hill) == [("missed", None, pytest.approx(100, rel=0.1))]
    models = found["models"]
    around_newcomer = Bounds(*np.add(newcomer.footprint.bounds, [*ORIGIN, *ORIGIN])).grown(1)
    assert models["far_points"] == sum(
        (tile.classification == 6)[around_newcomer.holds(tile.x, tile.y)].sum()
        for tile in map(laspy.read, tmp_path.iterdir())
    )
    assert models["corrected_error_m"] < 0.08
    assert models["raw_error_m"] > 10 * models["far_points"] / models["points"]


def test_one_tile_scores_only_its_own_ground(hill, labelled_tiles):
    buildings = scores(hill, labelled_tiles / "town_001_000.laz")["buildings"]
    assert (buildings["reference"], buildings["found"], buildings["f1"]) == (2, 2, 1)


def test_footprints_are_counted_and_misses_mapped(hill, tmp_path):
    shapes = {f"{n}": house.footprint for n, house in enumerate(TOWN.houses) if house != COTTAGE}
    shapes |= {"gone": shapely.box(5, 75, 15, 85), "shed": shapely.box(55, 82, 58, 85)}
    shapes |= {"elsewhere": shapely.box(900, 900, 910, 910)}
    path = geojson(tmp_path / "true.geojson", shapes)
    out = hill.ok("evaluate", "--footprints", path).out
    assert "completeness         0.800  1 of 5 missed" in out
    assert "correctness          0.800  1 of 5 false" in out
    assert misses(hill) == [
        ("false", building(hill, COTTAGE).key, pytest.approx(80, rel=0.1)),
        ("missed", "gone", pytest.approx(100)),
    ]
    assert scores(hill, "--footprints", path, "--min-area", 0)["buildings"]["missed"] == 2


def test_useless_references_are_refused(hill, tmp_path):
    small = Town(bounds=TOWN.bounds._replace(east=10, north=10))
    unlabelled = hillside.write_tiles(tmp_path / "a", small, labelled=False)
    far = hillside.write_tiles(tmp_path / "b", small, origin=ORIGIN + 1000)
    outside = geojson(tmp_path / "c.geojson", {"a": shapely.box(900, 900, 910, 910)})
    for words, message in [
        ([], "nothing to score against"),
        ([unlabelled], "has no classified points"),
        ([far], "No labelled point lies in the dataset"),
        (["--footprints", outside], "lies in the dataset"),
    ]:
        refusal = hill.etl("evaluate", *words)
        assert (refusal.status, message in refusal.err) == (2, True), refusal.err


def test_unfinished_dataset_is_scored_as_far_as_it_goes(city, labelled_tiles):
    tile = labelled_tiles / "town_000_001.laz"
    city.run(tile, "--until", "load", "--classes", "predict")
    assert "not all classified" in city.etl("evaluate", tile).err
    city.run("--until", "classify")
    found = scores(city, tile)
    assert (found["buildings"], found["models"]) == (None, None)
    assert 0.95 < found["classes"]["iou"]["ground"] <= 1


def test_point_is_measured_to_the_tower_beside_a_low_roof():
    footprints = np.array([shapely.box(0, 0, 10, 10), shapely.box(11, 0, 20, 10)])
    solids = [extrude(footprints[0], 0, 3), extrude(footprints[1], 0, 30)]
    points = np.array([(9, 5, 20.0), (5, 5, 3.5), (-40, 5, 1)])
    assert model_errors(points, footprints, solids) == pytest.approx([2, 0.5, 40])
