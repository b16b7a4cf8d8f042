"""The stages in their order, and the chores between them."""

from etl.engine.grid import Cell
from etl.engine.scheduler import Chore, Stage
from etl.engine.states import State
from etl.operators.classify import SCAN_REACH
from etl.operators.detectors import MAP_REACH, load_detector
from etl.settings import Settings
from etl.stages import classify, detection, model, party_walls, scan, split, terrain
from etl.stages.store import Store


def stages_for(settings: Settings) -> list[Stage]:
    if settings.classes == "keep":
        classifying = [Stage("classify", State.LOADED, State.CLASSIFIED, 0, classify.keep)]
    else:
        classifying = [
            Stage("scan", State.LOADED, State.SCANNED, SCAN_REACH, scan.run),
            Stage(
                "classify",
                State.SCANNED,
                State.CLASSIFIED,
                classify.REACH,
                classify.run,
                gather=scan.gather,
            ),
        ]
    detector = load_detector(settings.detector)
    mapping = Stage("map", State.CLASSIFIED, State.MAPPED, MAP_REACH, detection.run_map)
    before_split = [*classifying, mapping] if detector.mapped else classifying
    return [
        *before_split,
        Stage("split", before_split[-1].gives, State.SPLIT, split.reach(detector), split.run),
        # How far a cell's buildings reach differs from cell to cell, and is kept in its row.
        Stage("model", State.SPLIT, State.MODELLED, 0, model.run, gather=split.gather),
        Stage("terrain", State.MODELLED, State.DONE, terrain.REACH, terrain.run, reads=State.SPLIT),
    ]


def _publish(cell: Cell, store: Store) -> None:
    store.session.run("publish_cell", cell=cell.id)


PARTY_WALLS = Chore("party walls", "cells_without_party_walls", party_walls.run, party_walls.gather)
PUBLISH = Chore("publish", "staged_cells", _publish)
