import subprocess
import sys
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
import shapely

from etl.errors import UserError
from etl.operators.classify import (
    POINT_REACH,
    RASTER_REACH,
    SCAN_REACH,
    Scanned,
    classify,
    classify_whole,
    judge_sheets,
    load_model,
    passes,
    scan,
)
from etl.operators.classify.model import METHODS
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, canonical
from etl.simulate import Ground, Sensor, Town, houses, props, random_town
from etl.simulate import scan as fly
from etl.training.custom import score
from etl.training.sensors import without_returns

FAR = Bounds(-500_060, 5_000_000, -499_920, 5_000_140)
each_method = pytest.mark.parametrize("method", METHODS)


def street(ground=None, density=8):
    things = [
        houses.gable().at(10, 10, rotation=20),
        houses.flat().at(30, 10),
        props.tree(12, 4).at(20, 28),
    ]
    town = Town(things, ground, Bounds(-2, -2, 44, 38))
    return fly(town, density, sensor=Sensor(strays=0)).cloud()


@cache
def far_town(density):
    return fly(random_town(FAR, seed=3), density, sensor=Sensor(strays=1e-3)).cloud()


def scanned(cloud, bounds):
    return load_model().answer(scan(cloud, bounds, is_learnt=True))


def cells_of(bounds, size):
    spans = (
        range(int(low // size * size), int(high), size)
        for low, high in ((bounds.west, bounds.east), (bounds.south, bounds.north))
    )
    return [Bounds(x, y, x + size, y + size) for x, y in product(*spans)]


@each_method
@pytest.mark.parametrize(("density", "size"), [(3, 21), (3, 70), (0.4, 33), (3, 2000)])
def test_cells_give_the_classes_of_the_whole(method, density, size):
    cloud, model = far_town(density), load_model(method)
    whole = model.answer(passes.scan_whole(cloud, model.method))
    classes = np.zeros(len(cloud), np.uint8)
    for cell in cells_of(FAR, size):
        near = cloud.within(cell.grown(POINT_REACH))
        rasters = (raster.within(cell.grown(RASTER_REACH)) for raster in whole)
        found = classify(near, Scanned(*rasters), cell, model).classes
        classes[cell.holds(cloud.x, cloud.y)] = found[cell.holds(near.x, near.y)]
    np.testing.assert_array_equal(classes, classify_whole(cloud, model))


@pytest.mark.parametrize(("density", "size"), [(3, 21), (0.4, 33)])
def test_cells_scan_the_surface_and_tallies_of_the_whole(density, size):
    cloud, cells = far_town(density), cells_of(FAR, size)
    whole = scanned(cloud, Bounds(*cells[0][:2], *cells[-1][2:]))
    parts = [scanned(cloud.within(cell.grown(SCAN_REACH)), cell) for cell in cells]
    for cell, part in zip(cells, parts, strict=True):
        np.testing.assert_array_equal(part.lowest.values, whole.lowest.within(cell).values)
    summed = sum(part.tallies.sum(axis=0) for part in parts)
    np.testing.assert_array_equal(summed, whole.tallies.sum(axis=0))


def test_the_blocks_of_a_large_cell_leave_no_seam(monkeypatch):
    at_once = classify_whole(far_town(3), load_model())
    monkeypatch.setattr(passes, "LARGEST_BLOCK", 50)
    np.testing.assert_array_equal(classify_whole(far_town(3), load_model()), at_once)


@pytest.mark.parametrize(("density", "least"), [(0.2, 0.75), (1, 0.9), (10, 0.95), (300, 0.95)])
@pytest.mark.parametrize("sensor", [lambda cloud: cloud, without_returns], ids=["returns", "xyz"])
def test_any_density_is_classified_with_or_without_return_numbers(density, least, sensor):
    cloud = street(density=density) if density > 5 else far_town(density)
    result = score(load_model(), [sensor(cloud)])
    assert result.ground > 0.95
    assert result.building > least


@each_method
@pytest.mark.parametrize("ground", [Ground.flat(-400), Ground.sloped(0.15, base=4000)])
def test_land_below_zero_and_high_slopes_are_like_any_other(method, ground):
    cloud = street(ground)
    classes = classify_whole(cloud, load_model(method))
    for code in (Class.GROUND, Class.BUILDING, Class.HIGH_VEGETATION):
        assert np.mean(classes[cloud.classes == code] == code) > 0.88


@each_method
def test_a_roof_300_m_long_is_no_hill(method):
    hall = houses.warehouse(300, 150).at(0, 0, rotation=25)
    cloud = fly(Town([hall], Ground.hilly(5)), 1).cloud()
    roof = shapely.contains_xy(hall.footprint.buffer(-2), cloud.x, cloud.y)
    assert np.mean(classify_whole(cloud, load_model(method))[roof] == Class.BUILDING) > 0.995


@each_method
@pytest.mark.parametrize("spacing", [0.25, 1])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_box_on_a_level_grid_is_classified_exactly(method, spacing, noise):
    x, y = np.mgrid[0:80:spacing, 0:60:spacing].reshape(2, -1)
    on_box = (np.abs(x - 20) < 10) & (np.abs(y - 20) < 6)
    cloud, index = canonical(x, y, np.random.default_rng(0).normal(8.0 * on_box, noise))
    classes = classify_whole(cloud, load_model(method))[index]
    np.testing.assert_array_equal(classes, np.where(on_box, Class.BUILDING, Class.GROUND))


@pytest.mark.parametrize(
    "lift",
    [
        lambda x, y: 25 * np.exp(-(x * x + y * y) / 40**2),
        lambda x, y: 6.0 * (x + 0.3 * y > 0),
        lambda x, y: -10 * np.clip((30 - np.hypot(x, y)) / 4, 0, 1),
    ],
    ids=["hill", "cliff", "quarry"],
)
def test_steep_land_is_ground(lift):
    flat = fly(Town(bounds=Bounds(-80, -80, 80, 80)), 2, sensor=Sensor(strays=0)).cloud()
    cloud = replace(flat, z=flat.z + lift(flat.x, flat.y))
    assert np.mean(classify_whole(cloud, load_model()) == Class.GROUND) > 0.98


@each_method
def test_strays_are_noise_and_spoil_nothing_around_them(method):
    clean, model = street(), load_model(method)
    strays = [(3.3, 30.1, -8), (3.9, 30.4, -9), (30, 10, -60), (38, 30, 90), (10, 10, 2500)]
    cloud, index = canonical(*np.vstack([clean.xyz, strays]).T)
    classes = classify_whole(cloud, model)[index]
    assert classes[-5:].tolist() == [Class.LOW_NOISE] * 3 + [Class.HIGH_NOISE] * 2
    assert np.mean(classes[:-5] == classify_whole(without_returns(clean), model)) > 0.998


@each_method
@pytest.mark.parametrize("count", [0, 1, 2, 200])
@pytest.mark.parametrize("step", [(0.3, 0.1, 0), (0, 0, 0.3)], ids=["level", "upright"])
def test_few_or_collinear_points_get_classes(method, count, step):
    cloud, _ = canonical(*(np.arange(count)[:, None] * step).T)
    classes = classify_whole(cloud, load_model(method))
    assert len(classes) == count
    assert set(classes) <= set(Class) - {Class.NEVER_CLASSIFIED}


def test_an_empty_cell_has_no_sheets_and_no_classes():
    nothing, cell = far_town(3)[:0], Bounds(0, 0, 20, 20)
    found, model = scanned(nothing, cell), load_model()
    rasters = Scanned(found.lowest, found.lowest.like(np.zeros((20, 20), np.int8)))
    assert len(model.answer(judge_sheets(found.tallies, is_learnt=True))) == 0
    assert len(classify(nothing, rasters, cell, model).classes) == 0


@each_method
@pytest.mark.parametrize(
    "damage",
    [
        lambda text: b"",
        lambda text: text[: len(text) // 2],
        lambda text: text.replace(b"classifier ", b"classifier 9", 1),
        lambda text: b"\xff\xfe" + text,
    ],
    ids=["empty", "cut", "other version", "binary"],
)
def test_a_damaged_model_is_refused_by_name(tmp_path, method, damage):
    (path := tmp_path / "mine.txt").write_bytes(damage(METHODS[method].shipped.read_bytes()))
    with pytest.raises(UserError, match=r"mine\.txt is not a whole classifier"):
        load_model(str(path))


def test_a_model_takes_its_features_by_name_and_passes_over_new_ones():
    def reshuffled(questions):
        question = next(questions)
        while True:
            features = {"new": question.points, **dict(reversed(question.features.items()))}
            try:
                question = questions.send((yield replace(question, features=features)))
            except StopIteration as end:
                return end.value

    cloud, model = street(), load_model()
    found = model.answer(reshuffled(passes.ask_whole(cloud, model.method))).classes
    np.testing.assert_array_equal(found, classify_whole(cloud, model))


def test_a_feature_from_a_later_release_is_named(tmp_path):
    text = METHODS["trees"].shipped.read_text().replace(" clearance ", " colour ")
    (path := tmp_path / "mine.txt").write_text(text)
    with pytest.raises(UserError, match="needs the feature colour"):
        classify_whole(street(), load_model(str(path)))


def test_an_unknown_name_is_told_the_known_ones():
    with pytest.raises(UserError, match=r"forest cannot be read.*trees, svm"):
        load_model("forest")


def test_loading_a_model_needs_no_lightgbm():
    script = (
        "import sys; from etl.operators.classify import load_model; load_model();"
        "sys.exit('lightgbm' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
