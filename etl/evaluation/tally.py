"""Going through the labelled points cell by cell, and adding up what is found."""

from collections.abc import Iterable, Sequence

import numpy as np
import shapely

from etl.evaluation import measures
from etl.evaluation.scores import ClassScores, ModelScores, ratio
from etl.evaluation.spool import Spool
from etl.grid import Cell
from etl.operators.classify.survey_classes import standardised
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class
from etl.store import Store

MIN_MATCHED_SHARE = 0.1  # of the labelled points, as the dataset may be a thinned copy
OUTLIER_DISTANCE = 3.0  # metres from a solid; Bauchet and Lafarge's limit of one storey


class Tally:
    def __init__(self, store: Store, building_classes: Sequence[int], outlines: bool) -> None:
        """With `outlines`, it also draws the reference's buildings into the temporary tables."""
        self._store, self._building_classes, self._outlines = store, building_classes, outlines
        self._confusion = np.zeros((256, 256), int)
        self._labelled = 0
        self._error_counts, self._error_sums = np.zeros(2, int), np.zeros(2)  # near, and far
        self.overlapping = 0  # labelled points that lie where the dataset has points

    def add(self, cell: Cell, spool: Spool) -> int:
        """Compare one cell with its labelled points, and return how many those are."""
        around = cell.bounds.grown(measures.MARGIN)
        points, cloud = spool.around(cell, measures.MARGIN), self._store.points.within(around)
        xyz, codes = points["xyz"], standardised(points["code"], self._building_classes)
        is_own = cell.bounds.holds(xyz[:, 0], xyz[:, 1])
        count = int(is_own.sum())
        self._labelled += count
        ours = measures.surveyed(cloud.x, cloud.y, around)
        shared = ours.at(xyz[:, 0], xyz[:, 1]) & (codes != Class.NEVER_CLASSIFIED)
        xyz, codes, is_own = xyz[shared], codes[shared], is_own[shared]
        if is_own.any():
            self.overlapping += int(is_own.sum())
            self._confusion += measures.confusion(xyz[is_own], codes[is_own], cloud)
            self._add_errors(xyz[is_own & (codes == Class.BUILDING)])
            if self._outlines:
                self._draw(cell, xyz, codes)
        return count

    def classes(self) -> ClassScores | None:
        """The class scores; None if the labels are of another survey, whose points seldom match."""
        is_same_survey = self._confusion.sum() > MIN_MATCHED_SHARE * self.overlapping
        return ClassScores.of(self._confusion, self._labelled) if is_same_survey else None

    def models(self) -> ModelScores | None:
        (near, far), sums = self._error_counts.tolist(), self._error_sums
        raw = ratio(sums.sum(), near + far)
        return None if raw is None else ModelScores(near + far, raw, ratio(sums[0], near), far)

    def _add_errors(self, xyz: np.ndarray) -> None:
        if not len(xyz):
            return
        store = self._store
        area = store.points.rectangle(Bounds.around(xyz[:, 0], xyz[:, 1]).grown(OUTLIER_DISTANCE))
        if rows := store.session.rows("modelled_near", area=area):
            outlines = shapely.from_wkb([row.wkb for row in rows])
            outlines = shapely.transform(outlines, lambda xy: xy * store.dataset.unit_m)
            solids = store.buildings.best_solids([row.id for row in rows])
            errors = measures.model_errors(xyz, outlines, [solids[row.id] for row in rows])
            self._error_counts += np.bincount(errors > OUTLIER_DISTANCE, minlength=2)
            self._error_sums += np.bincount(errors > OUTLIER_DISTANCE, errors, minlength=2)

    def _draw(self, cell: Cell, xyz: np.ndarray, codes: np.ndarray) -> None:
        session = self._store.session
        roofs = measures.polygons(measures.roof_mask(xyz, codes, cell.bounds))
        rows = ((cell.id, wkb) for wkb in self._stored(roofs))
        session.copy("reference_fragments", {"cell_id": "int8", "geom": "bytea"}, rows)
        squares = measures.surveyed(xyz[:, 0], xyz[:, 1], cell.bounds.grown(measures.MARGIN))
        area = measures.polygons(squares.within(cell.bounds))
        session.copy("reference_area", {"geom": "bytea"}, zip(self._stored(area), strict=True))

    def _stored(self, shapes: Sequence[shapely.Polygon]) -> Iterable[bytes]:
        dataset = self._store.dataset
        scaled = shapely.transform(np.array(shapes, object), lambda xy: xy / dataset.unit_m)
        return list(shapely.to_wkb(shapely.set_srid(scaled, dataset.srid), include_srid=True))
