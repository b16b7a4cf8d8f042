"""Scoring a dataset against a user's labelled tiles or footprints."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from etl.db.dataset import lock_dataset, open_dataset
from etl.db.session import Address, Session
from etl.engine.report import Reporter
from etl.errors import UserError
from etl.evaluation.scores import BuildingScores, Scores
from etl.evaluation.spool import Spool
from etl.evaluation.tally import Tally
from etl.load.delivery import find_files
from etl.load.footprints import footprint_rows, read_footprints
from etl.load.readers import open_source
from etl.options.settings import Settings
from etl.states import State
from etl.store import Store

__all__ = ["Reference", "Scores", "evaluate"]

TABLES = ("reference_outlines", "reference_fragments", "reference_area")


@dataclass(frozen=True)
class Reference:
    """What to score against. `etl evaluate --help` describes each field."""

    tiles: Sequence[str] = ()
    footprints: str | Path | None = None
    footprint_layer: str | None = None
    footprint_id: str | None = None
    crs: str | None = None
    building_classes: Sequence[int] | None = None
    min_area: float = 25.0  # m2; producers disagree on whether anything smaller is a building

    def __post_init__(self) -> None:
        if not self.tiles and not self.footprints:
            raise UserError(
                "There is nothing to score against. Name labelled tiles, or --footprints."
            )
        if not self.min_area >= 0:
            raise UserError(f"--min-area is 0 or more square metres, not {self.min_area}.")
        Settings(building_classes=tuple(self.building_classes or ()))


def evaluate(address: Address, reference: Reference, reporter: Reporter) -> Scores:
    """Score a dataset. Where buildings are scored, the table `misses` is filled anew."""
    with Session(address) as session:
        store = Store(session, open_dataset(session))
        lock_dataset(session)
        is_modelled = _check_progress(session, reference, reporter)
        with session.transaction():
            for table in TABLES:
                session.run(f"create_{table}")
                session.run(f"index_{table}")
            if reference.footprints:
                _take_footprints(store, reference)
            tally, has_roofs = _compare_tiles(store, reference, reporter)
            buildings = None
            if is_modelled and (reference.footprints or has_roofs):
                session.run("join_reference_fragments")
                session.run("forget_misses")
                row = session.row("score_buildings", smallest=float(reference.min_area))
                buildings = BuildingScores.of(row)
        return Scores(tally.classes(), buildings, tally.models() if is_modelled else None)


def _check_progress(session: Session, reference: Reference, reporter: Reporter) -> bool:
    """Whether all buildings have been modelled. Half a city would only give misleading scores."""
    rank = State(session.value("least_state") or State.LOADED).rank
    needed = State.MODELLED if reference.footprints else State.CLASSIFIED
    if rank < needed.rank:
        name = session.address.dataset
        raise UserError(f"The dataset {name} is not all {needed} yet. Finish it with `etl run`.")
    if rank < State.MODELLED.rank:
        reporter.note("The dataset is not all modelled yet, so only its classes are scored.")
    return rank >= State.MODELLED.rank


def _take_footprints(store: Store, reference: Reference) -> None:
    session, name = store.session, str(reference.footprints)
    given = read_footprints(session, name, reference.footprint_layer, reference.footprint_id, None)
    rows = ((row.key, row.geom) for row in footprint_rows(given, store.dataset) if row.geom)
    session.copy("reference_outlines", {"key": "text", "geom": "bytea"}, rows)
    session.run("drop_unsurveyed_outlines")
    if not session.value("take_hull_as_reference_area"):
        raise UserError(f"No footprint in {given.name} lies in the dataset. Check their CRS.")


def _compare_tiles(store: Store, reference: Reference, reporter: Reporter) -> tuple[Tally, bool]:
    """The tally, and whether the tiles label any buildings."""
    codes = list(reference.building_classes or store.settings.building_classes)
    tally = Tally(store, codes, outlines=not reference.footprints)
    if not reference.tiles:
        return tally, False
    with tempfile.TemporaryDirectory(prefix="etl-evaluate-") as folder:
        spool = _spooled(Spool(Path(folder), store.dataset), reference, reporter)
        cells = spool.cells()
        reporter.begin("compare", len(cells), "cells")
        for cell in cells:
            reporter.advance(1, tally.add(cell, spool))
        reporter.end()
    if not tally.overlapping:
        raise UserError("No labelled point lies in the dataset. Check the tiles, or pass --crs.")
    if tally.classes() is None:
        reporter.note("The labelled points are not the dataset's own, so classes are not scored.")
    elif store.settings.classes != "predict" and store.dataset.has_survey_ground:
        reporter.warn(
            "The dataset kept its survey's classes, so they are scored against themselves. To"
            " score the classifier, first do `etl run --classes predict --from classify`."
        )
    return tally, bool(spool.codes[codes].any())


def _spooled(spool: Spool, reference: Reference, reporter: Reporter) -> Spool:
    paths = find_files(reference.tiles).paths
    reporter.begin("read", len(paths), "tiles")
    unlabelled = []
    for path in paths:
        if not spool.add(open_source(path), reference.crs):
            unlabelled.append(path)
        reporter.advance(1)
    reporter.end()
    if len(unlabelled) == len(paths):
        raise UserError(
            f"{paths[0]} has no classified points. Name labelled tiles to score against."
        )
    if unlabelled:
        reporter.warn(f"Left out {len(unlabelled):,} without labels, such as {unlabelled[0]}.")
    return spool
