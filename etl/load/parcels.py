"""The user's land parcels, whose boundaries part blocks into houses."""

from __future__ import annotations

import hashlib

import numpy as np
import shapely

from etl.db.dataset import Dataset
from etl.db.session import Session
from etl.engine.changes import set_back
from etl.engine.report import Reporter
from etl.errors import UserError
from etl.grid import FARTHEST
from etl.load.features import Features
from etl.load.footprints import in_metres, read_features, vertex_count
from etl.load.frames import Frame
from etl.states import State

MAX_VERTICES = 1_000_000  # of one parcel; a town's roads may be one, with tens of thousands


def read_parcels(session: Session, name: str, layer: str | None) -> Features:
    """Read any source that footprints can come from. Only the shapes are used."""
    parcels = read_features(session, name, layer, "parcel")
    if not any(parcels.wkbs):
        raise _no_polygons(parcels)
    for number, wkb in zip(parcels.numbers, parcels.wkbs, strict=True):
        if wkb and len(wkb) > 16 * MAX_VERTICES and vertex_count(wkb) > MAX_VERTICES:
            raise UserError(
                f"Parcel {number} in {parcels.name} has over {MAX_VERTICES:,} vertices."
                " Simplify it."
            )
    return parcels


def store_parcels(session: Session, dataset: Dataset, parcels: Features | None) -> None:
    """Put these in place of the dataset's parcels. If they differ, all is modelled again.

    `dataset` has the settings that its buildings were made with.
    """
    wkbs = _stored_shapes(parcels, dataset) if parcels else []
    digest = hashlib.sha256(b"".join(wkbs)).hexdigest() if parcels else None
    were_ignored = parcels and dataset.settings.get("buildings") != "houses"
    if digest != dataset.parcels_digest or were_ignored:
        with session.transaction():
            session.run("delete_parcels")
            session.copy("given_parcels", {"geom": "bytea"}, ((wkb,) for wkb in wkbs))
            session.run("save_parcels_digest", digest=digest)
            session.run("analyze_parcels")
            set_back(session, State.SPLIT)


def check_parcels(session: Session, parcels: Features, reporter: Reporter) -> None:
    """Warn of parcels that will have little or no effect."""
    with np.errstate(invalid="ignore"):
        kinds = shapely.get_dimensions(shapely.from_wkb(parcels.wkbs, on_invalid="fix"))
    if len(others := np.flatnonzero(kinds != 2)):
        more = f" and {len(others) - 1:,} more" * (len(others) > 1)
        number = parcels.numbers[others[0]]
        reporter.warn(f"In {parcels.name}, feature {number}{more}: no polygon, so left out.")
    use = session.row("use_of_parcels")
    if not use.meet_points:
        crs = f"is {parcels.crs.name}" if parcels.crs else "is not stated"
        reporter.warn(
            f"No parcel in {parcels.name} lies in the survey, so the roofs alone part the houses."
            f" Their CRS {crs}: check it against the points'."
        )
    elif use.has_footprints:
        reporter.warn(
            "A given footprint is always one building, so the parcels part only those that no"
            " footprint covers. To part all, pass --footprints none."
        )


def _stored_shapes(parcels: Features, dataset: Dataset) -> list[bytes]:
    """Valid polygons as EWKB in the dataset's CRS, in an order that the source's has no part in."""
    frame = Frame.of(parcels.crs) if parcels.crs else None
    shapes = in_metres(parcels.wkbs, frame, parcels.name, dataset)
    usable = shapes[abs(shapely.bounds(shapes)).max(axis=1) < FARTHEST]
    if not len(usable):
        raise UserError(
            f"No parcel in {parcels.name} has a place in {dataset.crs_name}."
            " Check the CRS that the file names."
        )
    parts = shapely.transform(usable, lambda xy: xy / dataset.unit_m)
    parts = shapely.make_valid(parts, method="structure", keep_collapsed=False)
    while np.any(shapely.get_type_id(parts) > shapely.GeometryType.POLYGON):
        parts = shapely.get_parts(parts)
    if not len(polygons := parts[shapely.area(parts) > 0]):
        raise _no_polygons(parcels)
    return sorted(shapely.to_wkb(shapely.set_srid(polygons, dataset.srid), include_srid=True))


def _no_polygons(parcels: Features) -> UserError:
    return UserError(
        f"There are no polygons in {parcels.name}. Name others, or leave --parcels out."
    )
