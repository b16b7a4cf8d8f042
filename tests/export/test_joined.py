"""`etl export --joined`, from the database to the file."""

import numpy as np
import pytest

from etl.export import joined
from etl.operators.joined import JoinedMesh
from tests.export.sites import BLOCK, GABLE, HAMLET, box_in_feet
from tests.operators.test_joined import shape, volume


def read_obj(path):
    rows = [line.split() for line in path.read_text().splitlines()]
    vertices, corners = ([row[1:] for row in rows if row[0] == kind] for kind in "vf")
    return JoinedMesh(np.array(vertices, float), np.array(corners, int) - 1, None)


def test_a_village_over_many_cells_is_one_disc(built, exported):
    assert shape(read_obj(exported(built, "a.obj", "--joined")))[:2] == (1, 1)


def test_a_closed_hamlet_in_feet_holds_its_houses_at_the_level_asked_for(hamlet, exported):
    fine, blocks = (
        read_obj(exported(hamlet, "a.obj", "--closed", *lod)) for lod in ((), ("--lod", "1.2"))
    )
    assert shape(fine) == shape(blocks) == (1, 2, 0)
    floor = HAMLET.floor(GABLE)
    assert fine.vertices[:, 2].max() == pytest.approx(floor + GABLE.ridge, abs=0.1)
    assert GABLE.eave + 1 < blocks.vertices[:, 2].max() - floor < GABLE.ridge - 0.5
    mean_ground = 250 + 0.02 * 32 - 0.01 * 24
    earth = 64 * 48 * (mean_ground - fine.vertices[:, 2].min())
    assert volume(fine) - earth == pytest.approx(BLOCK.volume + GABLE.volume, rel=0.05)


def test_too_large_an_area_is_refused_with_the_way_out(built, tmp_path, monkeypatch):
    monkeypatch.setattr(joined, "MAX_FACES", 50)
    result = built.etl("export", tmp_path / "a.stl", "--joined")
    assert result.status == 2
    assert "--bbox" in result.err
    assert not list(tmp_path.iterdir())


def test_a_box_without_terrain_is_refused(hamlet, tmp_path):
    box = box_in_feet(900, 900, 950, 950)
    result = hamlet.etl("export", tmp_path / "a.stl", "--joined", "--bbox", box)
    assert result.status == 2
    assert "--bbox" in result.err
