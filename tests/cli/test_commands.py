"""The command line's manners."""

import os
import pty
import subprocess
import sys

import pytest

from etl.cli import COMMANDS, main
from etl.operators import roofs, terrain
from etl.options.settings import Settings

HEAVY = """
import sys
from etl.cli import main
assert main(sys.argv[1:]) == 0
print("imported:", sorted({"numba", "lightgbm", "scipy"} & set(sys.modules)))"""


@pytest.mark.parametrize("words", [["--help"], ["run", "--help"], ["status"]])
def test_light_commands_import_nothing_heavy(built, words):
    place = ["--dataset", built.dataset] if words == ["status"] else []
    said = subprocess.check_output(
        [sys.executable, "-c", HEAVY, *words, *place],
        env=os.environ | {"ETL_DATABASE_URL": built.url},
        text=True,
    )
    assert "imported: []" in said


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    assert main([command, "--help"]) == 0
    assert f"etl {command}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["run", "nowhere.laz"], "nowhere.laz"),
        (["run", "--lod", "3"], "--lod"),
        (["run", "--workers", "0"], "--workers"),
        (["run", "--cell-size", "wide"], "--cell-size"),
        (["run", "--building-classes", "6,x"], "--building-classes"),
        (["run", "--roofs", "thatch"], "partition, kinetic"),
        (["run", "--colour"], "--colour"),
        (["run"], "has no dataset"),
        (["status"], "has no dataset"),
        (["export", "city.doc"], "city.doc"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(city, words, named):
    result = city.etl(*words)
    assert result.status == 2
    assert result.err.count("\n") == 1 and named in result.err


def test_a_misplaced_url_is_not_echoed_with_its_password(capsys):
    assert main(["status", "postgresql://ann:hunter2@127.0.0.1/city"]) == 2
    assert "hunter2" not in capsys.readouterr().err


def test_progress_is_plain_lines_off_a_terminal(city, village_tiles):
    said = city.run(village_tiles).err
    assert "\x1b" not in said and "\r" not in said
    for stage in ("load", "classify", "split", "model", "terrain"):
        assert f"\n{stage}: " in said


def test_progress_is_a_bar_on_a_terminal(city, village_tiles, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    screen, terminal = pty.openpty()
    words = "run", village_tiles, "--until", "load", "--loader", "builtin"
    with city.start(*words, stderr=terminal) as process, os.fdopen(screen, "rb", 0) as output:
        os.close(terminal)
        shown = b""
        while b"publish: " not in shown:
            shown += output.read(4096)
        assert process.wait() == 0
    assert "━".encode() in shown and b"4/4 tiles" in shown


def test_the_demo_builds_a_town_and_says_what_to_do_next(city, tmp_path):
    said = city.ok("demo", "--workspace", tmp_path, "--loader", "builtin", "--lod", 1).out
    assert "finished" in said and "psql" in said and "QGIS" in said
    assert city.value("SELECT count(*) FROM buildings") > 50


def test_settings_agree_with_the_operators():
    """Settings cannot import them, or --help would wait for Numba."""
    choices = {name: f.metadata.get("choices") for name, f in Settings.__dataclass_fields__.items()}
    assert set(choices["roofs"]) == set(roofs.ROOFS)
    assert set(choices["planes"]) == set(roofs.PLANES)
    assert Settings().roofs == roofs.DEFAULT_ROOFS
    assert Settings().terrain_tolerance == terrain.DEFAULT_TOLERANCE
