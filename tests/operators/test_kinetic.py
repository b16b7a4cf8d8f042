"""Kinetic roofs of simulated houses, whose truth is known."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
import shapely

from etl.operators.roofs import reconstruct
from etl.operators.roofs.clipping import HEADROOM
from etl.operators.roofs.kinetic import method
from etl.operators.roofs.kinetic.box import BoxRoof
from etl.operators.solids.block import block, roof_points
from etl.operators.solids.solid import Kind
from etl.operators.solids.validity import fault
from etl.simulate import Sensor, Town, houses, scan

GRID = (1e-4, 1e-4)


def model(house, density=10, noise=0.02, seen=lambda points: slice(None)):
    """The house's solid. The default would give much the same, so the cut is watched."""
    cloud = scan(Town([house]), density, sensor=Sensor(noise=noise, strays=0)).cloud()
    points = roof_points(house.footprint, cloud)
    points = points[seen(points)]
    lod12, planes_over, chosen = block(house.footprint, points, 0, GRID), BoxRoof.planes_over, []

    def watched(roof, xy):
        chosen.extend(planes := planes_over(roof, xy))
        return planes

    with (
        patch.object(BoxRoof, "planes_over", watched),
        patch.object(method, "plan_of", wraps=method.plan_of) as plan_of,
    ):
        roofs = reconstruct(lod12, points, 0, GRID, roofs="kinetic")
    assert "2.2" not in (roofs.fallback or "")
    assert chosen, "the cut never ran"
    assert np.mean(np.array(chosen) >= 0) > 0.95, "the cut left sectors without a plane"
    sectors, labels, *_ = plan_of.call_args.args
    assert set(labels[sectors.inside]) <= set(chosen), "a plane that the cut did not choose"
    assert fault(roofs.lod22.solid) is None
    return roofs.lod22


@pytest.mark.parametrize("rotation", [0, 33])
@pytest.mark.parametrize(
    ("house", "walls"),
    [
        (houses.flat(), 4),
        (houses.shed(), 4),
        (houses.gable(), 4),
        (houses.hip(), 4),
        (replace(houses.hip(10, 10), kind="pyramid"), 4),
        (houses.cross_hip(), 6),
        (houses.mansard(), 4),
        (houses.stepped(), 5),
        (houses.dormer(), 7),
        (houses.courtyard(ridge=15), 8),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_a_house_comes_back_with_its_faces_and_volume(house, walls, rotation):
    fitted = model(house.at(500_000, 5_000_000, rotation))
    assert fitted.solid.kinds.count(Kind.ROOF) == house.roof_faces
    assert fitted.solid.kinds.count(Kind.WALL) == walls
    assert fitted.volume == pytest.approx(house.volume, rel=0.02)


def test_a_sparse_survey_gives_the_same_roof():
    fitted = model(houses.hip(24, 16, 6, 11), density=1)
    assert fitted.solid.kinds.count(Kind.ROOF) == 4


def test_a_terrace_whose_roofs_share_planes_keeps_every_house():
    row = houses.terrace(12).at(0, 0, 20)
    fitted = model(row, density=6)
    assert fitted.solid.kinds.count(Kind.ROOF) == 24
    assert fitted.volume == pytest.approx(row.volume, rel=0.01)


def test_fifty_houses_of_fifty_heights_are_solved_box_by_box_without_a_seam():
    heights = tuple(5 + 0.3 * (17 * k % 50) for k in range(50))
    row = houses.stepped(300, 9, heights).at(0, 0, 20)
    fitted = model(row, density=6)
    assert fitted.solid.kinds.count(Kind.ROOF) == 50
    assert fitted.volume == pytest.approx(row.volume, rel=0.01)


def test_a_round_tower_keeps_its_outline():
    solid = model(houses.tower()).solid
    floor = solid.faces[solid.kinds.index(Kind.FLOOR)][0]
    outline = shapely.Polygon(solid.vertices[floor, :2])
    assert outline.hausdorff_distance(houses.tower().footprint) < 2e-4
    assert solid.kinds.count(Kind.ROOF) == 1


def test_a_gable_seen_on_one_side_stops_at_the_top_of_its_box():
    solid = model(houses.gable(), noise=0, seen=lambda points: np.flatnonzero(points.y < 0)).solid
    assert solid.vertices[:, 2].max() == pytest.approx(8 + HEADROOM, abs=0.03)


def test_a_slope_that_would_cross_the_floor_is_cut_off():
    house = houses.shed(eave=-2, ridge=6)
    assert model(house).solid.vertices[:, 2].min() == 0


def test_a_very_noisy_roof_still_gives_a_solid():
    house = houses.gable(20, 12)
    assert model(house, noise=0.25).volume == pytest.approx(house.volume, rel=0.05)
