"""What was decided once for a dataset, and the lock that keeps two runs apart."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import psycopg

from etl.db import migrations, pointcloud
from etl.db.layout import Layout
from etl.db.session import Session
from etl.errors import UserError

DECIMALS = 4  # of stored and exported geometry, in CRS units; coarser makes valid solids invalid


@dataclass(frozen=True)
class Dataset:
    """The row of the table `dataset`, whose comments describe each field, and its layout."""

    crs: str | None
    crs_name: str
    srid: int
    unit_m: float
    z_unit_m: float
    cell_size_m: int
    pcid: int
    standard_gps_time: bool
    has_survey_ground: bool
    has_survey_buildings: bool
    footprints_digest: str | None
    parcels_digest: str | None
    settings: dict[str, Any]
    classifier_format: int
    layout: Layout

    @property
    def units_m(self) -> tuple[float, float, float]:
        """Metres in one unit of X, Y and Z."""
        return self.unit_m, self.unit_m, self.z_unit_m

    @property
    def z_stretch(self) -> float:
        """Units of X and Y in one unit of Z: 1, but for such as metres across and feet up."""
        ratio = self.z_unit_m / self.unit_m
        return 1.0 if math.isclose(ratio, 1, rel_tol=1e-5) else ratio  # the two feet are as one

    @property
    def has_pointcloud(self) -> bool:
        """Whether the patches are pgpointcloud's, which SQL and PDAL can read."""
        return self.pcid != pointcloud.NO_PCID


def find_dataset(session: Session) -> Dataset | None:
    """The session's dataset, migrated to this release's format; None where there is none."""
    if dataset := _read(session):
        migrations.show_users_columns(session)
        pointcloud.check_format(session, dataset.pcid)
    return dataset


def reread_dataset(session: Session) -> Dataset:
    """For a task: the dataset, without the repairs that the driver made when it opened it."""
    if dataset := _read(session):
        return dataset
    raise _missing(session)


def open_dataset(session: Session) -> Dataset:
    if dataset := find_dataset(session):
        return dataset
    raise _missing(session)


def drop_dataset(session: Session, cascade: bool) -> None:
    """Drop the dataset. Without `cascade`, refuse if a user's tables or views would go too."""
    name = session.address.dataset
    if migrations.stored_version(session) is None:
        raise _missing(session)
    lock_dataset(session)
    own = [row.name for row in session.rows("users_relations", dataset=name)]
    if own and not cascade:
        raise UserError(
            f"Dropping {name} would also drop your {', '.join(own[:5])}. Move or drop those"
            " first, or pass --cascade."
        )
    migrations.drop_schema(session)


def lock_dataset(session: Session) -> None:
    """Hold the dataset for as long as the session lives, so that no crash leaves it locked."""
    try:
        with session.transaction():
            # The server may need a moment to notice that a killed run is gone.
            session.connection.execute("SET LOCAL lock_timeout = '2s'")
            session.run("lock_dataset", dataset=session.address.dataset)
    except psycopg.errors.LockNotAvailable:
        raise UserError(
            f"Another run is already working on the dataset {session.address.dataset}."
            " Wait for it, watch it with `etl status`, or choose another --dataset."
        ) from None


def _read(session: Session) -> Dataset | None:
    version = migrations.stored_version(session)
    if version is None:
        return None
    migrations.upgrade(session, version)
    fields = session.row("dataset")._asdict()
    del fields["id"], fields["last_settled_id"]
    return Dataset(**fields | {"layout": Layout.from_xml(fields["layout"])})


def _missing(session: Session) -> UserError:
    others = ", ".join(row.name for row in session.rows("datasets"))
    way_out = f"Pass --dataset with one of: {others}" if others else "Make it with `etl run INPUT`"
    return UserError(f"The database has no dataset {session.address.dataset}. {way_out}.")
