"""The stages that some settings ask for, and the passes that follow them."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

from etl.engine.scheduler import FinalPass, Stage
from etl.grid import Cell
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
    terrain,
)
from etl.states import State
from etl.store import Store


def stages_for(settings: Settings) -> list[Stage]:
    """The stages in the order of their states. Each needs what the one before it gives."""
    detector = load_detector(settings.detector)
    giving: dict[State, Callable[..., Stage]] = {
        State.SCANNED: partial(Stage, "scan", scan.run, SCAN_REACH),
        State.CLASSIFIED: partial(Stage, "classify", classify.run, classify.REACH, scan.gather),
        State.MAPPED: partial(Stage, "map", detection.run_map, MAP_REACH),
        State.SPLIT: partial(Stage, "split", split.run, split.reach(detector)),
        # How far a cell's buildings reach differs from cell to cell, and is kept in its row.
        State.MODELLED: partial(Stage, "model", model.run, 0, split.gather),
        State.FURNISHED: partial(
            Stage, "scene", scene.run, scene.reach(settings), scene.prepare, reads=State.SPLIT
        ),
        State.DONE: partial(Stage, "terrain", terrain.run, terrain.REACH, reads=State.SPLIT),
    }
    if settings.classes == "keep":
        del giving[State.SCANNED]
        giving[State.CLASSIFIED] = partial(Stage, "classify", classify.keep, 0)
    if not detector.mapped:
        del giving[State.MAPPED]
    states = [state for state in State if state is State.LOADED or state in giving]
    return [giving[gives](needs=needs, gives=gives) for needs, gives in pairwise(states)]


def _publish(cell: Cell, store: Store) -> None:
    store.session.run("publish_cell", cell=cell.id)


SOLIDS = FinalPass("solids", "cells_with_matched_buildings", identity.publish_solids)
PARTY_WALLS = FinalPass(
    "party walls", "cells_without_party_walls", party_walls.run, party_walls.gather
)
PUBLISH = FinalPass("publish", "staged_cells", _publish)
