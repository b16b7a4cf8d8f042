"""The stages that some settings ask for, and the passes that follow them."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

from etl.engine.steps import Pass, Stage
from etl.grid import Cell
from etl.operators import corrections
from etl.operators.classify import SCAN_REACH
from etl.operators.detectors import MAP_REACH, load_detector
from etl.options.settings import Settings
from etl.stages import (
    classify,
    detection,
    identity,
    model,
    party_walls,
    scan,
    scene,
    split,
    survey_checks,
    terrain,
)
from etl.states import State
from etl.store import Store


def stages_for(settings: Settings) -> list[Stage]:
    """The stages in the order of their states. Each needs what the one before it gives."""
    detector = load_detector(settings.detector)
    giving: dict[State, Callable[..., Stage]] = {
        State.SCANNED: partial(Stage, "scan", scan.run, SCAN_REACH, gather=scan.gather),
        State.CLASSIFIED: partial(
            Stage,
            "classify",
            classify.run,
            classify.REACH,
            groups="sheet",
            gather=survey_checks.gather,
            close=survey_checks.close,
        ),
        State.MAPPED: partial(Stage, "map", detection.run_map, MAP_REACH),
        State.SPLIT: partial(Stage, "split", split.run, split.reach(detector), gather=split.gather),
        State.MODELLED: partial(
            Stage,
            "model",
            model.run,
            0,  # how far a cell's buildings reach differs from cell to cell, and is kept in its row
            groups="building",
            prepare=identity.prepare,
            gather=identity.gather,
            close=identity.match,
        ),
        State.FURNISHED: partial(
            Stage,
            "scene",
            scene.run,
            scene.BUILDING_REACH if "trees" in settings.scene else 0,
            split_reach=scene.reach(settings),
            widest_gap=scene.widest_gap(settings),
            prepare=scene.prepare,
            gather=scene.gather,
            close=scene.close,
        ),
        State.DONE: partial(
            Stage, "terrain", terrain.run, scene.BED_REACH, split_reach=terrain.REACH, groups="void"
        ),
    }
    if settings.classes == "keep":
        del giving[State.SCANNED]
        giving[State.CLASSIFIED] = partial(Stage, "classify", classify.keep, corrections.REACH)
    if not detector.mapped:
        del giving[State.MAPPED]
    states = [state for state in State if state is State.LOADED or state in giving]
    return [giving[gives](needs=needs, gives=gives) for needs, gives in pairwise(states)]


def _publish(cell: Cell, store: Store) -> None:
    store.session.run("publish_cell", cell=cell.id)


SOLIDS = Pass("solids", "cells_with_matched_buildings", identity.publish_solids)
PARTY_WALLS = Pass("party walls", "cells_without_party_walls", party_walls.run)
PUBLISH = Pass("publish", "staged_cells", _publish)
