"""Classify: give each point of a cell its class, and publish the cell's patches."""

import numpy as np

from etl.grid import Cell
from etl.operators.classify import POINT_REACH, RASTER_REACH, Scanned, classify
from etl.operators.classify.survey_classes import (
    LABEL_REACH,
    completed,
    deferring,
    is_undecided,
    standardised,
)
from etl.operators.footprints.confidence import odds_raster
from etl.operators.geometry.cloud import Class
from etl.operators.geometry.raster import Raster
from etl.stages import survey_checks
from etl.stages.edits import edited_classes, edits_reach
from etl.stages.scan import lowest_surface, model_of, sheet_verdicts
from etl.store import Store
from etl.store.points import PointWindow

REACH = max(RASTER_REACH, LABEL_REACH)


def run(cell: Cell, store: Store) -> None:
    window = store.points.window(cell, max(POINT_REACH, LABEL_REACH))
    verdicts = sheet_verdicts(cell.bounds.grown(RASTER_REACH), store)
    if store.settings.classes == "predict":
        classes = window.own(_predicted(cell, window, verdicts, store), withheld=Class.OTHER)
    else:
        classes = _completed(cell, window, verdicts, store)
    _publish(cell, window, classes, store)
    store.rasters.save(cell, {"raised": verdicts.within(cell.bounds)})


def keep(cell: Cell, store: Store) -> None:
    window = store.points.window(cell, edits_reach(cell, store))
    classes = standardised(window.survey_classes, store.settings.building_classes)
    _publish(cell, window, classes, store)


def _completed(cell: Cell, window: PointWindow, verdicts: Raster, store: Store) -> np.ndarray:
    """The survey's classes, with predictions for what it left out."""
    dataset, codes = store.dataset, store.settings.building_classes
    classes = predicted = standardised(window.survey_classes, codes)
    # A dataset of format 1 goes on as it began, or its new tiles would not match its old ones.
    doubts_labels = dataset.classifier_format > 1
    seeks_roofs = doubts_labels and not dataset.has_survey_buildings
    if seeks_roofs or is_undecided(classes).any():
        found = _predicted(cell, window, verdicts, store)
        labelled = [Class.GROUND] * dataset.has_survey_ground
        labelled += [Class.BUILDING] * dataset.has_survey_buildings
        offered = deferring(
            found, window.cloud, standardised(window.cloud.classes, codes), labelled
        )
        predicted = window.own(found, withheld=classes)
        classes = completed(classes, window.own(offered, withheld=classes), seeks_roofs)
    if doubts_labels:
        survey_checks.note_ground_labels(cell, window, predicted, store)
    return classes


def _predicted(cell: Cell, window: PointWindow, verdicts: Raster, store: Store) -> np.ndarray:
    """A class for each point of the window's cloud. How sure they are is kept for `confidence`."""
    if not len(window.cloud):
        return np.zeros(0, np.uint8)
    scanned = Scanned(lowest_surface(verdicts.bounds, store), verdicts)
    classes, odds = classify(window.cloud, scanned, cell.bounds, model_of(store))
    store.rasters.save(cell, {"odds": odds_raster(window.cloud, classes, odds, cell.bounds)})
    return classes


def _publish(cell: Cell, window: PointWindow, classes: np.ndarray, store: Store) -> None:
    store.points.save_classes(window, edited_classes(cell, window, classes, store))
    survey_checks.note_flights(cell, window, classes, store)
