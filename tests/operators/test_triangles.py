"""Roof planes from clusters of Delaunay triangles."""

import numpy as np
import pytest

from etl.operators.roofs import reconstruct
from etl.operators.roofs.linkage import linked
from etl.operators.roofs.planes import regularise
from etl.operators.roofs.triangles import cluster_triangles
from etl.operators.solids.block import block, roof_points
from etl.operators.solids.solid import Kind
from etl.simulate import Sensor, Town, houses, scan

GRID = (1e-4, 1e-4)


def points_of(house, density=10, noise=0.02):
    sensor = Sensor(noise=noise, strays=0)
    return roof_points(house.footprint, scan(Town([house]), density, sensor=sensor).cloud())


@pytest.mark.parametrize(("density", "noise"), [(2, 0.02), (10, 0), (10, 0.03), (20, 0.02)])
def test_the_papers_cross_hipped_roof_has_its_six_planes(density, noise):
    house = houses.cross_hip()
    xyz = points_of(house, density, noise).xyz
    planes = regularise(xyz, cluster_triangles(xyz, density**-0.5), np.zeros(1))
    true = np.unique([plane for body in house.bodies for plane in body.roof], axis=0)
    gaps = np.abs(planes.coefficients[:, None] - true).max(axis=2)
    assert len(planes.coefficients) == 6
    assert len(set(gaps.argmin(axis=1))) == 6
    assert gaps.min(axis=1).max() < 0.1


@pytest.mark.parametrize("rotation", [0, 33])
def test_the_papers_cross_hipped_roof_is_rebuilt_exactly(rotation):
    house = houses.cross_hip().at(0, 0, rotation)
    points = points_of(house)
    fitted = reconstruct(
        block(house.footprint, points, 0, GRID), points, 0, GRID, "triangles"
    ).lod22
    assert [fitted.solid.kinds.count(kind) for kind in (Kind.ROOF, Kind.WALL)] == [6, 6]
    assert sorted(fitted.solid.vertices[:, 2]) == pytest.approx(
        [0] * 6 + [5] * 6 + [8] * 3, abs=0.03
    )
    assert fitted.volume == pytest.approx(house.volume, rel=0.002)


def test_parallel_roofs_are_parted_by_offset_and_coplanar_ones_by_place():
    xyz = points_of(houses.stepped(30, 10, (6, 6.5, 6))).xyz
    planes = cluster_triangles(xyz, 10**-0.5)
    assert sorted(planes.coefficients[:, 2]) == pytest.approx([6, 6, 6.5], abs=0.03)
    assert (planes.labels[np.abs(xyz[:, 2] - 6) < 0.05] >= 0).mean() > 0.99


def test_a_gentle_fold_that_chains_two_orientations_is_halved():
    x, y = np.random.default_rng(0).uniform(0, 24, (2, 3000))
    planes = cluster_triangles(np.column_stack([x, y, 0.03 * np.abs(x - 12)]), 0.44)
    assert sorted(planes.coefficients[:, 0]) == pytest.approx([-0.03, 0.03], abs=0.002)


def test_a_vault_becomes_strips_that_hold_its_points():
    x, y = np.random.default_rng(0).uniform(-8, 8, (2, 3000))
    planes = cluster_triangles(np.column_stack([x, y, np.sqrt(100 - x**2)]), 0.3)
    assert 4 <= len(planes.coefficients) <= 20
    assert (planes.labels >= 0).mean() > 0.95


@pytest.mark.parametrize("count", [1, 2, 3, 20])
def test_points_in_a_row_have_no_plane(count):
    planes = cluster_triangles(np.arange(count)[:, None] * np.ones(3), 1.0)
    assert len(planes.coefficients) == 0
    assert planes.labels.tolist() == [-1] * count


def test_a_few_scattered_points_have_no_plane():
    xyz = np.random.default_rng(0).uniform(0, 3, (5, 3))
    assert len(cluster_triangles(xyz, 1.0).coefficients) == 0


def test_links_chain_but_never_leave_a_group():
    values = np.array([[0], [0.9], [1.8], [3.5], [0.4]])
    assert linked(values, 1.0, np.array([0, 0, 0, 0, 1])).tolist() == [0, 0, 0, 2, 1]
