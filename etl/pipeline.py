"""One run, from a delivery to a finished city. It starts wherever the last one stopped."""

import shlex
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from psycopg.errors import LockNotAvailable
from psycopg.types.json import Jsonb

from etl.db import pointcloud
from etl.db.dataset import Dataset, find_dataset, lock_dataset, open_dataset
from etl.db.session import Address, Session
from etl.engine.changes import set_back
from etl.engine.cluster import DaskExecutor, RemoteAddress
from etl.engine.dispatch import dispatch
from etl.engine.executors import Executor, LocalExecutor, available_cores
from etl.engine.report import Reporter
from etl.engine.steps import Pass
from etl.errors import UserError
from etl.load import intake
from etl.load.delivery import Delivery, find_files
from etl.load.features import Features
from etl.load.footprints import Footprints, check_overlap, read_footprints, store_footprints
from etl.load.overlap import warn_of_overlaps
from etl.load.parcels import check_parcels, read_parcels, store_parcels
from etl.load.pdal import find_pdal
from etl.load.schema import create_dataset, widen_dataset
from etl.operators.classify import load_model
from etl.options.request import NO_POLYGONS, Request
from etl.options.settings import Settings, flag
from etl.stages import edits, identity, kernels, party_walls, survey_checks
from etl.stages.loading import warn_of_skipped
from etl.stages.plan import PARTY_WALLS, PUBLISH
from etl.stages.tasks import CellTask, Locator
from etl.states import STATE_AFTER, STATE_BEFORE, State
from etl.status import Status, read_status
from etl.store import Store
from etl.stream import Stream


def run(
    address: Address,
    request: Request,
    reporter: Reporter,
    executor: Executor | None = None,
    delivery: Delivery | None = None,
) -> Status:
    """Check all that can be checked, then load and compute. Tasks that failed are in the status.

    `delivery` is the request's files, where the caller has already looked for them.
    """
    paths, passed_over = delivery or find_files(request.inputs)
    intake.mention(passed_over, reporter)
    _check_loader(request.loader)
    with Session(address) as session:
        lock_dataset(session)
        dataset = find_dataset(session) if paths else open_dataset(session)
        settings = _settings(session, dataset, request)
        footprints = _footprints(session, request)
        parcels = None
        if request.has_parcels:
            parcels = read_parcels(session, str(request.parcels), request.parcel_layer)
            settings = settings.changed({"buildings": "houses"})
        is_local = not (executor or request.scheduler)
        executor = executor or _executor(request)
        locate = RemoteAddress.of(address) if request.scheduler else partial(replace, address)
        with closing(executor):
            job = _Run(session, request, reporter, executor, locate)
            dataset = job.take_in(dataset, paths, settings, parcels)
            if (
                request.footprints
                and (footprints and footprints.digest) != dataset.footprints_digest
            ):
                store_footprints(session, dataset, footprints)
            if is_local and (request.from_ or session.value("has_pending_tiles")):
                goal = STATE_AFTER[request.until]
                kernels.prepare(settings, goal, _workers(request), reporter)
            job.compute(partial(job.check_loaded, settings, footprints, parcels))
        _tidy(session)
        return read_status(session)


@dataclass(frozen=True)
class _Run:
    session: Session
    request: Request
    reporter: Reporter
    executor: Executor
    locate: Locator

    def take_in(
        self,
        dataset: Dataset | None,
        paths: list[Path],
        settings: Settings,
        parcels: Features | None,
    ) -> Dataset:
        """Record what is to be loaded, removed and done again."""
        session, request = self.session, self.request
        found = intake.examine(session, dataset, paths, request)
        warn_of_skipped(list(found.bad.values()), self.reporter)
        if dataset is None and not found.new:
            raise UserError("None of the files can be loaded. Mend them, and run again.")
        with session.transaction():
            if dataset is None:
                assert found.frame, "any tile gives one"
                dataset = create_dataset(session, found.new, found.frame, settings)
                self.reporter.note(f"{dataset.crs_name}, in cells of {dataset.cell_size_m} m.")
                if not dataset.has_pointcloud:
                    self.reporter.note(pointcloud.ABSENCE)
            else:
                session.run("save_settings", settings=Jsonb(settings.as_json()))
                if found.new:
                    dataset = widen_dataset(session, dataset, found.new)
            intake.remove(session, map(Path, request.remove))
            intake.admit(session, dataset, found, request.loader, self.reporter)
            if request.parcels:
                store_parcels(session, dataset, parcels)
            if request.from_:
                set_back(session, STATE_BEFORE[request.from_])
            if request.from_ == "classify":
                session.run("renew_classifier")
        return dataset

    def compute(self, after_loading: Callable[[], None]) -> None:
        """Load the pending tiles, and take every cell as far as `--until` asks."""
        session, reporter, goal = self.session, self.reporter, STATE_AFTER[self.request.until]
        if session.value("has_pending_tiles"):
            use_pdal = self.request.loader == "pdal"  # `auto` takes the faster, which it never is
            reporter.note(f"Loading with {'PDAL' if use_pdal else 'the built-in loader'}.")
        stream = Stream(session, self.request, reporter, self.locate)
        session.run("retry_failures")
        edits.take_in(session, stream.all_stages, reporter)
        stream.run(self.executor, after_loading)

        store = Store(session, open_dataset(session))
        if goal.rank >= State.CLASSIFIED.rank:
            survey_checks.report(store, reporter)
        if goal.rank >= State.MODELLED.rank:
            identity.warn_of_kept(session, reporter)
            edits.finish(session, reporter)
            party_walls.prepare(store)
            self._run_pass(PARTY_WALLS)
        self._run_pass(PUBLISH)

    def check_loaded(
        self, settings: Settings, footprints: Footprints | None, parcels: Features | None
    ) -> None:
        """Look for the faults that only all tiles together show."""
        intake.check_loaded(self.session, self.request)
        warn_of_overlaps(self.session, self.reporter)
        if footprints:
            check_overlap(self.session, footprints, self.reporter)
        if parcels:
            check_parcels(self.session, parcels, self.reporter)
        if self.request.until != "load":
            self._report_classes(settings)

    def _run_pass(self, step: Pass) -> None:
        session, reporter = self.session, self.reporter
        if not (cells := [row.cell_id for row in session.rows(step.query)]):
            return
        reporter.begin(step.name, len(cells), "cells")
        for outcomes in dispatch(self.executor, CellTask(self.locate, step), cells):
            for failure in (outcome for outcome in outcomes if outcome.error):
                session.run(
                    "record_failure", cell=failure.key, error=f"{step.name}: {failure.error}"
                )
            reporter.advance(len(outcomes))
        reporter.end()

    def _report_classes(self, settings: Settings) -> None:
        """Tell the user which classes are kept from the survey, and which are predicted."""
        labels = self.session.row("survey_labels", building_classes=list(settings.building_classes))
        has = {"ground": labels.ground, "building": labels.buildings}
        kept = " and ".join(name for name in has if has[name])
        lacking = " or ".join(name for name in has if not has[name])
        if settings.classes == "auto":
            self.reporter.note(
                f"Keeping the survey's {kept} points, and predicting what it left unclassified."
                if kept
                else "The survey has no ground or building class, so these are predicted."
            )
        elif settings.classes == "keep" and lacking:
            self.reporter.warn(
                f"The survey has no {lacking} points for --classes keep. Name its codes with"
                " --building-classes, or pass --classes auto --from classify."
            )


def _settings(session: Session, dataset: Dataset | None, request: Request) -> Settings:
    """The dataset's settings with those given, unless results were already made with others."""
    given = dict(request.settings)
    if Path(given.get("classifier", "")).expanduser().is_file():
        given["classifier"] = str(Path(given["classifier"]).expanduser().resolve())
    if "classifier" in given:
        load_model(given["classifier"])
    if dataset is None:
        return Settings(**given)
    stored = Settings(**dataset.settings)
    if request.has_parcels:
        given.pop("buildings", None)  # parcels need no --from: they have all modelled again
    settings = stored.changed(given)
    reached = State(session.value("furthest_state") or State.LOADED)
    if request.from_:
        reached = min(reached, STATE_BEFORE[request.from_], key=lambda state: state.rank)
    for option in stored.differences(settings):
        stage, name = option.metadata["stage"], option.name
        if stage == "load" or reached.rank > STATE_BEFORE[stage].rank:
            before = getattr(stored, name)
            before = (",".join(map(str, before)) or "none") if isinstance(before, tuple) else before
            drop = f"`etl drop --dataset {shlex.quote(session.address.dataset)}`"
            way = f"run {drop} first" if stage == "load" else f"add --from {stage}"
            raise UserError(
                f"The dataset was made with {flag(name)} {before}. Leave the option out, or {way}"
                " to rebuild with the new value."
            )
    return settings


def _footprints(session: Session, request: Request) -> Footprints | None:
    if request.footprints in (None, NO_POLYGONS):
        return None
    return read_footprints(
        session,
        str(request.footprints),
        request.footprint_layer,
        request.footprint_id,
        request.footprint_height,
    )


def _check_loader(loader: str) -> None:
    if loader == "pdal" and not find_pdal():
        raise UserError(
            "--loader pdal needs PDAL, and none was found."
            " See `etl doctor`, or pass --loader builtin."
        )


def _executor(request: Request) -> Executor:
    if request.scheduler:
        return DaskExecutor(request.scheduler)
    return LocalExecutor(_workers(request))


def _workers(request: Request) -> int:
    return request.workers or available_cores()


def _tidy(session: Session) -> None:
    """Give back the space of what was staged, and let the planner know the tables."""
    if not session.value("has_staged_rows"):
        with suppress(LockNotAvailable), session.transaction():  # an export may be reading it
            session.connection.execute("SET LOCAL lock_timeout = '1s'")
            session.run("truncate_staged")
    session.run("analyze_tables")
