"""Buildings joined to the terrain: always an oriented manifold of the right shape and size."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist
from shapely import affinity

from etl.operators.geometry.bounds import Bounds
from etl.operators.joined import SurfaceKind, join
from etl.operators.joined.surface import PLINTH
from etl.operators.solids.solid import extrude
from etl.operators.terrain import Tin

SQUARE = 5  # metres


def terrain(height=lambda x, y: 0 * x, without=(), size=8):
    """Squares of two triangles each, which repeat their vertices as the cells of a survey do."""
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 0], [1, 1], [0, 1]])
    squares = [square for square in np.ndindex(size, size) if square not in without]
    x, y = SQUARE * (np.array(squares)[:, None] + corners).reshape(-1, 2).T.astype(float)
    return Tin(np.column_stack([x, y, height(x, y)]), np.arange(len(x)).reshape(-1, 3))


def block(west, south, east, north, height=6):
    return extrude(shapely.box(west, south, east, north), -1, height)


def tilted(solid, east, north):
    top = solid.vertices[len(solid.vertices) // 2 :]
    top[:, 2] += (top[:, :2] - top[:, :2].mean(axis=0)) @ (east, north)
    return solid


def components(links, count):
    return connected_components(coo_array((np.ones(len(links)), links.T), (count, count)))[0]


def shape(mesh):
    """The pieces, Euler characteristic and rim edges of a mesh, which must be a manifold."""
    vertices, triangles = mesh.vertices, mesh.triangles
    assert len(np.unique(vertices, axis=0)) == len(vertices) == len(np.unique(triangles))
    a, b, c = vertices[triangles].transpose(1, 0, 2)
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).min() > 0
    sides = np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2).reshape(-1, 2)
    index = {side: i for i, side in enumerate(map(tuple, sides.tolist()))}
    assert len(index) == len(sides), "an edge has three triangles, or one is flipped"
    inner = np.array([(i, index[b, a]) for (a, b), i in index.items() if (b, a) in index])
    same_vertex = np.column_stack([inner[:, 0], inner[:, 1] // 3 * 3 + (inner[:, 1] + 1) % 3])
    assert components(same_vertex, len(sides)) == len(vertices), "a vertex has two fans"
    euler = len(vertices) - (len(sides) - len(inner) // 2) + len(triangles)
    return components(sides, len(vertices)), euler, len(sides) - len(inner)


def volume(mesh):
    return np.linalg.det((mesh.vertices - mesh.vertices[0])[mesh.triangles]).sum() / 6


def area(mesh, part):
    a, b, c = mesh.vertices[mesh.triangles[mesh.parts == part]].transpose(1, 0, 2)
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


YARD = extrude(shapely.box(6, 6, 26, 26) - shapely.box(12, 12, 22, 22), -1, 6)
SCENES = {  # solids; their volume and their walls' area over the ground
    "bare": ([], 0, 0),
    "house": ([block(7, 8, 17, 14)], 360, 192),
    "on the terrain's own edges": ([block(5, 5, 15, 10)], 300, 180),
    "courtyard": ([YARD], 1800, 720),
    "terrace": ([block(7, 7, 12, 17), block(12, 7, 17, 17), block(17, 7, 22, 17, 9)], 1050, 390),
    "offset neighbours": ([block(7, 7, 12, 17), block(12, 9, 17, 19)], 600, 264),
    "slit": ([block(7, 7, 12, 17), block(12.004, 7, 17, 17)], 600, 240),
    "overlap": ([block(7, 7, 13, 17), block(11, 7, 17, 17, 9)], 780, 336),
    "touching corners": ([block(7, 7, 12, 12), block(12, 12, 17, 17)], 300, 240),
    "crossing roofs": (
        [tilted(block(7, 7, 12, 17), 0, 0.2), tilted(block(12, 7, 17, 17), 0, -0.2)],
        600,
        250,
    ),
}


@pytest.mark.parametrize(("solids", "built", "walls"), SCENES.values(), ids=SCENES)
def test_a_scene_is_a_disc_and_closed_a_sphere(solids, built, walls):
    surface, body = join(terrain(), solids), join(terrain(), solids, closed=True)
    assert shape(surface) == (1, 1, 32)
    assert shape(body) == (1, 2, 0)
    assert area(surface, SurfaceKind.WALL) == pytest.approx(walls, rel=0.002)
    assert volume(body) == pytest.approx(built + 1600 * PLINTH, abs=0.01)


def test_the_walls_stand_on_edges_of_the_unchanged_terrain():
    def valley(x, y):
        return 0.3 * np.abs(x - 20) + 0.1 * y

    outline = affinity.rotate(shapely.box(11, 14, 29, 22), 20)
    mesh = join(terrain(valley), [extrude(outline, -1, 12)])
    ground, walls = (
        mesh.triangles[mesh.parts == part] for part in (SurfaceKind.GROUND, SurfaceKind.WALL)
    )
    x, y, z = mesh.vertices[ground].mean(axis=1).T
    assert z == pytest.approx(valley(x, y), abs=0.002)
    edges = [
        {frozenset((t[k], t[k - 1])) for t in part.tolist() for k in range(3)}
        for part in (ground, walls)
    ]
    feet = mesh.vertices[[list(edge) for edge in edges[0] & edges[1]], :2]
    assert shapely.length(shapely.linestrings(feet)).sum() == pytest.approx(52, abs=0.01)


def test_a_roof_that_a_slope_buries_makes_no_pit():
    mesh = join(terrain(lambda x, y: x / 2), [block(6, 6, 18, 12)], closed=True)
    assert shape(mesh) == (1, 2, 0)
    x, _, z = mesh.vertices[mesh.triangles[mesh.parts == SurfaceKind.ROOF]].reshape(-1, 3).T
    assert z == pytest.approx(np.maximum(x / 2, 6))


def test_a_building_over_the_edge_of_the_survey_keeps_its_walls():
    solids = [block(35, 7, 45, 13)]
    assert shape(join(terrain(), solids, closed=True)) == (1, 2, 0)
    surface = join(terrain(), solids)
    assert shape(surface)[:2] == (1, 1)
    assert area(surface, SurfaceKind.WALL) == pytest.approx(
        32 * 6 + 6 + 5
    )  # down to its floor outside


def test_a_hole_in_the_terrain_is_spanned():
    on_the_rim = extrude(shapely.box(12, 12, 17, 18), 0, 6)
    body = join(terrain(without=[(3, 3), (3, 4), (4, 5)]), [on_the_rim], closed=True)
    assert shape(body) == (1, 2, 0)
    assert volume(body) == pytest.approx(180 + 1600 * PLINTH)


@pytest.mark.parametrize(
    ("gap", "solids", "pieces"),
    [
        ([(3, row) for row in range(8)], [], 2),
        ([(3, row) for row in range(8)], [block(12, 7, 23, 13)], 1),
        ([(k, k) for k in range(7)] + [(7, 7)], [], 1),
        ([], [block(50, 50, 60, 60)], 2),
    ],
    ids=["islands", "bridged by a building", "touching at corners", "building off the terrain"],
)
def test_each_island_is_a_disc_or_a_sphere(gap, solids, pieces):
    assert shape(join(terrain(without=gap), solids))[:2] == (pieces, pieces)
    assert shape(join(terrain(without=gap), solids, closed=True)) == (pieces, 2 * pieces, 0)


def test_islands_that_touch_at_one_corner_are_parted():
    assert shape(join(terrain(without=[(0, 1), (1, 0)], size=2), [], closed=True)) == (2, 4, 0)


def test_a_notch_in_a_sliver_keeps_its_vertices_apart_for_single_precision():
    outlines = [(7, 7), (12, 7), (12, 12), (7, 12)], [(12, 12), (24, 12.001), (24, 12.004)]
    mesh = join(terrain(), [extrude(shapely.Polygon(ring), -1, 6) for ring in outlines], True)
    assert shape(mesh) == (1, 2, 0)
    assert pdist(mesh.vertices).min() > 2e-4


def test_bounds_cut_through_ground_and_buildings():
    body = join(terrain(), [block(7, 8, 17, 14)], closed=True, bounds=Bounds(2, 3, 12, 23))
    assert shape(body) == (1, 2, 0)
    assert volume(body) == pytest.approx(180 + 200 * PLINTH)


def test_nothing_gives_an_empty_mesh():
    no_terrain = Tin(np.empty((0, 3)), np.empty((0, 3), int))
    assert not len(join(no_terrain, []).triangles)
    assert not len(join(terrain(), [], bounds=Bounds(90, 90, 99, 99)).triangles)
    assert shape(join(no_terrain, [YARD], closed=True)) == (1, 2, 0)


@given(st.integers(0, 2**32), st.sampled_from([0, 17, 45]), st.sampled_from([0, 0.002, 0.5]))
def test_any_heap_of_houses_is_a_manifold(seed, angle, jitter):
    random, solids = np.random.default_rng(seed), []
    for x, y in 4 * random.integers(-1, 7, (25, 2)) + random.uniform(0, jitter, (25, 2)):
        outline = affinity.rotate(shapely.box(x, y, x + 4, y + 4), angle, (15, 15))
        solids.append(
            tilted(extrude(outline, -3, random.integers(3, 7)), *random.integers(-1, 2, 2) / 2)
        )
    holes = set(map(tuple, random.integers(0, 6, (6, 2)).tolist()))
    hills = terrain(lambda x, y: np.sin(x) + y / 10, holes, size=6)
    for moved in (hills, *solids):
        moved.vertices[:] += (500_000, 5_000_000, 0)
    pieces, euler, _ = shape(join(hills, solids))
    assert euler == pieces
    assert shape(join(hills, solids, closed=True)) == (pieces, 2 * pieces, 0)
