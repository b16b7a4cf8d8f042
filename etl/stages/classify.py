"""Classify: give each point of a cell its class, and publish the cell's patches."""

import numpy as np

from etl.grid import Cell
from etl.operators.classify import POINT_REACH, RASTER_REACH, classify, load_model
from etl.operators.classify.survey_classes import LABEL_REACH, deferring, is_undecided, standardised
from etl.operators.geometry.cloud import Class, Cloud
from etl.operators.geometry.raster import Raster
from etl.stages.scan import lowest_surface, raised_sheets
from etl.store import Store

REACH = max(RASTER_REACH, LABEL_REACH)


def run(cell: Cell, store: Store) -> None:
    settings = store.settings
    window = store.points.window(cell, max(POINT_REACH, LABEL_REACH))
    raised = raised_sheets(cell.bounds.grown(RASTER_REACH), store)
    classes = standardised(window.survey_classes, settings.building_classes)
    if settings.classes == "predict":
        classes[:] = Class.OTHER
    wanted = is_undecided(classes) & (window.index >= 0)
    if wanted.any():
        classes[wanted] = _predicted(cell, window.cloud, raised, store)[window.index[wanted]]
    store.points.save_classes(window, classes)
    store.rasters.save(cell, {"raised": raised.within(cell.bounds)})


def keep(cell: Cell, store: Store) -> None:
    window = store.points.window(cell, 0)
    classes = standardised(window.survey_classes, store.settings.building_classes)
    store.points.save_classes(window, classes)


def _predicted(cell: Cell, cloud: Cloud, raised: Raster, store: Store) -> np.ndarray:
    settings, dataset = store.settings, store.dataset
    lowest = lowest_surface(raised.bounds, store)
    predicted = classify(cloud, lowest, raised, cell.bounds, load_model(settings.classifier))
    if settings.classes == "predict":
        return predicted
    labelled = [Class.GROUND] * dataset.has_survey_ground
    labelled += [Class.BUILDING] * dataset.has_survey_buildings
    survey = standardised(cloud.classes, settings.building_classes)
    return deferring(predicted, cloud, survey, labelled)
