import shutil

import pytest

from etl.errors import UserError
from etl.load.delivery import find_files
from etl.options.config import read_config, with_config

TEXT = """
# Besançon
dataset = "Besançon"
crs = 2154
cell-size = 50
building_classes = [6, 26]
terrain_tolerance = 1
skip_bad_files = true
from = "model"
"""
OPTIONS = {
    "dataset": "Besançon",
    "crs": "2154",
    "cell_size": 50,
    "building_classes": (6, 26),
    "terrain_tolerance": 1.0,
    "skip_bad_files": True,
    "from_": "model",
}


def written(folder, text, **how):
    folder.mkdir(exist_ok=True)
    (folder / "job.toml").write_text(text, **how)
    return folder / "job.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_file_is_read_as_any_editor_saves_it(tmp_path, encoding, newline):
    assert read_config(written(tmp_path, TEXT, encoding=encoding, newline=newline)) == OPTIONS


def test_paths_start_from_the_files_folder(tmp_path):
    folder = tmp_path / "job [1]"
    path = written(
        folder, "inputs = '*.laz'\nfootprints = 'a.gpkg'\nworkspace = 'db'\ncrs = 'local'"
    )
    for name in ("a.laz", "a.gpkg"):
        (folder / name).touch()
    options = read_config(path)
    assert find_files(options.pop("inputs")).paths == [folder / "a.laz"]
    assert options == {"footprints": f"{folder}/a.gpkg", "workspace": folder / "db", "crs": "local"}


def test_only_a_given_workspace_wins_over_the_files_database(tmp_path, monkeypatch):
    monkeypatch.delenv("ETL_DATABASE_URL", raising=False)
    monkeypatch.setenv("ETL_WORKSPACE", "usual")
    path = written(tmp_path, "db = 'dbname=gis'")
    assert with_config(path, {"workspace": "here", "db": None}) == {"workspace": "here"}
    assert with_config(path, {"workspace": "usual"})["db"] == "dbname=gis"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cellsize = 50", "no option cellsize. Did you mean cell_size?"),
        ("[run]\nlod = 1", "Remove the line [run]"),
        ("# to do", "holds no options"),
        ("lod = true", "lod takes a whole number"),
        ("skip_bad_files = 'no'", "takes true or false"),
        ("inputs = [['a']]", "inputs takes text"),
        ("cell_size = 50\ncell-size = 60", "given twice"),
        ("lod: 2", "line 1, column 4"),
        (r'inputs = "D:\tiles"', "single quotes"),
        ("\ndataset = 'Besançon'", "Line 2 of"),
    ],
)
def test_faulty_file_is_explained(tmp_path, text, message):
    with pytest.raises(UserError, match=r"job\.toml") as refusal:
        read_config(written(tmp_path, text, encoding="cp1252"))
    assert message in str(refusal.value)


def test_flags_win_over_the_file(city, village_tiles, tmp_path):
    shutil.copy(village_tiles / "town_000_001.laz", tmp_path)
    text = "inputs = ['*.laz']\nuntil = 'load'\ncell_size = 50\nlod = 1\ndataset = 'overruled'"
    city.run("--config", written(tmp_path, text), "--cell-size", 60)
    settings = city.value("SELECT settings FROM dataset")
    assert (settings["cell_size"], settings["lod"]) == (60, 1)
    assert city.sql("SELECT DISTINCT state::text FROM cells") == [("loaded",)]
