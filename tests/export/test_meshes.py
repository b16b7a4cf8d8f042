"""OBJ, STL, glTF and 3D Tiles, as trimesh, pygltflib and py3dtiles read them."""

import io
import sys
from urllib.parse import unquote

import numpy as np
import pygltflib
import pyproj
import pytest
import shapely
import trimesh
from hypothesis import given
from hypothesis import strategies as st

from etl.export.clipping import clip_triangles
from etl.operators.geometry.bounds import Bounds
from etl.operators.solids.solid import Kind, Solid, extrude
from etl.operators.solids.triangulation import triangulate
from tests.export.sites import (
    BLOCK,
    FEET_CRS,
    FEET_ORIGIN,
    FOOT,
    FORMULA,
    MARKUP,
    SLOPE,
    box_in_feet,
    in_feet,
)

Y_UP_TO_Z_UP = trimesh.transformations.rotation_matrix(np.pi / 2, [1, 0, 0])


def read(path):
    """As one mesh with Z up."""
    mesh = trimesh.load_mesh(path)
    mesh.merge_vertices(merge_tex=True)
    return mesh.apply_transform(Y_UP_TO_Z_UP) if path.suffix == ".glb" else mesh


@pytest.mark.parametrize("name", ["a.obj", "a.stl", "a.glb"])
@pytest.mark.parametrize("lod", ["1.2", "2.2"])
def test_buildings_are_watertight_and_of_the_stored_volume(built, exported, name, lod):
    mesh = read(exported(built, name, "--layer", "buildings", "--lod", lod))
    assert mesh.is_volume
    stored = built.value("SELECT sum(volume_m3) FROM solids WHERE lod = %s::numeric", [lod])
    assert mesh.volume == pytest.approx(stored, rel=1e-4)


@pytest.mark.parametrize("name", ["a.obj", "a.stl", "a.glb"])
def test_feet_become_metres_from_the_stated_origin(hamlet, tmp_path, name):
    said = hamlet.ok("export", tmp_path / name, "--bbox", box_in_feet(5, 5, 25, 30)).out
    origin = [float(said.split(f" {axis} ")[1].split(",")[0]) * FOOT for axis in "XY"]
    mesh = read(tmp_path / name)
    low, high = mesh.bounds + np.append(np.subtract(origin, FEET_ORIGIN), 0)
    assert [*low[:2], *high[:2]] == pytest.approx([5, 5, 25, 30], abs=0.001)
    assert high[2] == pytest.approx(SLOPE.height(15, 15) + 7, abs=0.1)


@pytest.mark.parametrize("name", ["a.obj", "a.stl", "a.glb"])
def test_a_closed_city_is_one_solid(hamlet, exported, name):
    mesh = read(exported(hamlet, name, "--closed", "--bbox", box_in_feet(2, 2, 45, 30)))
    assert mesh.is_volume
    assert mesh.body_count == 1
    assert mesh.extents[:2] == pytest.approx([43, 28], abs=0.01)


def test_an_id_cannot_break_out_of_its_line_in_obj(hamlet, exported):
    lines = exported(hamlet, "a.obj", "--layer", "buildings").read_text().splitlines()
    assert {unquote(line[2:]) for line in lines if line.startswith("o ")} == {FORMULA, MARKUP}
    assert "v 1 2 3" not in lines


def test_gltf_names_each_building_and_carries_its_facts(hamlet, exported):
    gltf = pygltflib.GLTF2().load(exported(hamlet, "a.glb"))
    [node] = [node for node in gltf.nodes if node.name == MARKUP]
    assert node.extras["roof_type"] == "gable"
    paints = {gltf.materials[part.material].name for part in gltf.meshes[node.mesh].primitives}
    assert paints == {"roof", "wall", "floor"}


@pytest.mark.parametrize("name", ["a.obj", "a.stl", "a.glb"])
def test_an_empty_mesh_is_refused(field, tmp_path, name):
    result = field.etl("export", tmp_path / name, "--layer", "buildings")
    assert (result.status, list(tmp_path.iterdir())) == (2, [])
    assert "no solids" in result.err


def read_tiles(path):
    """The tileset, and the corners and the facts of each feature by its key."""
    tileset = pytest.importorskip("py3dtiles.tileset").TileSet.from_file(path)
    found = {}
    for tile in filter(lambda tile: tile.has_content(), tileset.root_tile.get_all_children()):
        content = tile.get_or_fetch_content(path.parent)
        glb = b"".join(content.body.gltf.save_to_bytes())
        low, high = trimesh.load_mesh(io.BytesIO(glb), "glb").apply_transform(Y_UP_TO_Z_UP).bounds
        box = np.array(tile.bounding_volume.get_corners())
        assert (box.min(axis=0) <= low).all() and (high <= box.max(axis=0)).all()
        corners = trimesh.transform_points(content.get_vertices(), Y_UP_TO_Z_UP)
        corners = trimesh.transform_points(corners, tileset.root_tile.transform)
        facts, owners = content.body.batch_table.header.data, content.get_extra_field("batchid")
        for number, key in enumerate(facts["key"]):
            found[key] = corners[owners == number], {name: facts[name][number] for name in facts}
    return found


@pytest.fixture
def tiles(exported):
    pytest.importorskip("py3dtiles")
    return lambda city: read_tiles(exported(city, "tiles/tileset.json"))


def test_tiles_put_a_building_at_its_place_on_the_globe(hamlet, tiles):
    corners, facts = tiles(hamlet)[FORMULA]
    longitude, latitude, z = pyproj.Transformer.from_crs(4978, 4979, always_xy=True).transform(
        *corners.T
    )
    x, y = pyproj.Transformer.from_crs(4326, FEET_CRS, always_xy=True).transform(
        longitude, latitude
    )
    outline = shapely.multipoints(np.column_stack([x, y])).convex_hull
    assert outline.hausdorff_distance(in_feet(BLOCK.footprint)) * FOOT < 0.01
    assert z.max() == pytest.approx(SLOPE.height(15, 15) + 7, abs=0.1)
    assert facts["roof_type"] == "flat"


def test_every_building_and_cell_is_in_a_tile(built, tiles):
    keys = "SELECT key FROM buildings UNION SELECT 'terrain-' || id FROM terrain"
    assert set(tiles(built)) == {key for (key,) in built.sql(keys)}


def test_local_tiles_stay_off_the_globe(field, tiles, caplog):
    corners = np.concatenate([corners for corners, _ in tiles(field).values()])
    assert corners[:, 2] == pytest.approx(-3, abs=0.1)
    assert "no place on the globe" in caplog.text


def test_tiles_name_their_extra_where_it_is_missing(built, tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "etl.export.tiles", raising=False)
    monkeypatch.setitem(sys.modules, "py3dtiles.tileset", None)
    result = built.etl("export", tmp_path / "tiles" / "tileset.json")
    assert result.status == 2
    assert "pgcity[tiles]" in result.err


def test_faces_with_holes_and_straight_corners_are_triangulated_without_cracks():
    outline = [(0, 0), (5, 0), (10, 0), (10, 4), (6, 4), (6, 9), (0, 9)]
    footprint = shapely.Polygon(outline, [[(1, 1), (3, 1), (3, 3), (1, 3)]])
    solid = extrude(footprint, -2, 3)
    mesh = trimesh.Trimesh(solid.vertices, triangulate(solid)[0])
    assert mesh.is_volume
    assert mesh.volume == pytest.approx(5 * footprint.area)


def test_a_tangled_face_does_not_stop_the_others():
    vertices = np.array([(0, 0, 0), (4, 3, 0), (4, 0, 0), (0, 5, 0), (2, -3, 0), (6, 2, 0)], float)
    solid = Solid(vertices, [[[0, 1, 2, 3, 4, 5]], [[0, 2, 1, 3]]], [Kind.ROOF] * 2)
    assert triangulate(solid)[1].tolist() == [0, 0, 0, 0, 1, 1]


@given(st.lists(st.tuples(st.integers(-8, 8), st.integers(-8, 8)), min_size=3, max_size=3))
def test_a_clipped_triangle_covers_its_overlap_with_the_box_on_the_same_plane(places):
    triangle, box = shapely.orient_polygons(shapely.Polygon(places)), Bounds(-3, -2, 4, 5)
    x, y = shapely.get_coordinates(triangle)[:3].T
    pieces = clip_triangles(np.column_stack([x, y, 2 * x - y])[None], box, 9)
    overlap = triangle.buffer(0).intersection(shapely.box(*box)).area
    assert shapely.area(shapely.polygons(pieces)).sum() == pytest.approx(overlap, abs=1e-6)
    assert pieces[..., 2] == pytest.approx(2 * pieces[..., 0] - pieces[..., 1], abs=1e-6)
