"""A first run compiles the kernels that it needs ahead, and no later run does."""

import subprocess
import sys
from pathlib import Path

import pytest

from etl.options.settings import Settings
from etl.stages import kernels
from etl.states import State


def test_the_list_names_every_kernel_that_a_default_run_calls(built, tmp_path):
    command = [sys.executable, "-m", "benchmarks.kernels", tmp_path / "kernels.json"]
    subprocess.run(command, check=True, cwd=Path(__file__).parents[2])
    found = (tmp_path / "kernels.json").read_text()
    assert found == kernels.LIST.read_text(), "run `python -m benchmarks.kernels`"


@pytest.mark.parametrize(
    ("settings", "goal", "spared"),
    [
        ({}, State.DONE, set()),
        ({"lod": 1}, State.DONE, {"roofs"}),
        ({"classes": "keep"}, State.MODELLED, {"classify", "scene", "terrain"}),
    ],
)
def test_kernels_that_a_run_will_not_call_are_left_alone(settings, goal, spared):
    packages = {module.split(".")[-2] for module in kernels.wanted(Settings(**settings), goal)}
    assert packages == kernels.WANTED_FOR.keys() - spared


def test_only_the_first_run_compiles(city, village_tiles, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    said = [
        dataset.start("run", village_tiles, "--until", "load").communicate()[1]
        for dataset in (city, city.another())
    ]
    assert ["compile: 1/1 modules" in text for text in said] == [True, False]
    # Loading alone would not have unpacked any bits.
    compiled = {path.name.partition("-")[0] for path in tmp_path.glob("*/*.nbc")}
    assert compiled == {"bits.pack_bits", "bits.unpack_bits"}
