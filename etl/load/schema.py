"""Making a dataset fit its tiles: creating it for the first, and widening it for later ones."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import psycopg
from psycopg.types.json import Jsonb

from etl.db import migrations, patch, pointcloud
from etl.db.dataset import Dataset, open_dataset
from etl.db.layout import Layout
from etl.db.session import Session
from etl.errors import UserError
from etl.load.delivery import Tile
from etl.load.frames import Frame, TileFrame, choose_frame
from etl.load.layouts import converted, extent_in, layout_for
from etl.options.settings import Settings

CELL_SIZES = (256, 192, 128, 96, 64, 48, 32)  # metres
TARGET_CELL_POINTS = 400_000  # the most at the usual density: some 100 MB with the margins


def frame_for(tiles: Sequence[Tile]) -> Frame:
    """The frame that a new dataset of these tiles takes."""
    return choose_frame(
        [TileFrame(t.frame, t.source.count or t.count, t.extent.mean(axis=0)) for t in tiles]
    )


def create_dataset(
    session: Session, tiles: Sequence[Tile], frame: Frame, settings: Settings
) -> Dataset:
    layout = layout_for(tiles, frame, None)
    settings = settings.changed({"cell_size": settings.cell_size or _cell_size(tiles, frame)})
    migrations.ensure_postgis(session)
    with _explaining_rights(), session.transaction():
        migrations.create_schema(session)
        srid = _srid(session, frame)
        pcid = pointcloud.number_for(session, layout, srid)
        session.run(
            "insert_dataset",
            crs=frame.crs and frame.crs.to_wkt(),
            crs_name=frame.name,
            srid=srid,
            unit_m=frame.unit,
            z_unit_m=frame.z_unit,
            cell_size_m=settings.cell_size,
            pcid=pcid,
            standard_gps_time=any(tile.source.standard_gps_time for tile in tiles),
            settings=Jsonb(settings.as_json()),
        )
        pointcloud.declare_format(session, pcid, layout, srid)
        migrations.declare(session)
    return open_dataset(session)


def widen_dataset(session: Session, dataset: Dataset, tiles: Sequence[Tile]) -> Dataset:
    """Encode the stored points again, if the new tiles have more attributes or finer steps."""
    old = dataset.layout
    new = Layout.from_xml(layout_for(tiles, Frame.of_dataset(dataset), old).xml())
    if new == old:
        return dataset
    with _explaining_rights(), session.transaction():
        pcid = pointcloud.number_for(session, new, dataset.srid)
        session.run("unpublish_patches")
        for batch in session.batches("all_staged_patches", 100):
            rows = [{"id": row.id, "wkb": _recoded(row.wkb, old, new, pcid)} for row in batch]
            session.run_many("rewrite_staged_patch", rows)
        pointcloud.declare_format(session, pcid, new, dataset.srid)
    return open_dataset(session)


def _recoded(wkb: bytes, old: Layout, new: Layout, pcid: int) -> bytes:
    try:
        columns = {
            name: converted(values, old[name], new[name])
            for name, values in patch.decode(wkb, old).items()
        }
    except OverflowError as error:
        raise UserError(
            f"The new tiles need finer steps than the stored point at {error} allows."
            " Load them into another --dataset."
        ) from None
    return patch.encode(columns, new, pcid)


def _cell_size(tiles: Sequence[Tile], frame: Frame) -> int:
    areas = (np.ptp(extent_in(frame, tile)[:, :2], axis=0).prod() for tile in tiles)
    densities = [
        t.count / max(area * frame.unit**2, 1) for t, area in zip(tiles, areas, strict=True)
    ]
    density = np.percentile(densities, 75)
    return next(
        (size for size in CELL_SIZES if density * size**2 <= TARGET_CELL_POINTS), CELL_SIZES[-1]
    )


def _srid(session: Session, frame: Frame) -> int:
    """PostGIS's number for the CRS, or for its horizontal part; a new one where it has neither."""
    flat = frame.horizontal
    if frame.crs is None or flat is None:
        return 0
    wkt = flat.to_wkt()
    for crs in (frame.crs, flat):
        authority, code = crs.to_authority() or ("", "")
        if srid := session.value("known_srid", authority=authority, code=code, wkt=wkt):
            return int(srid)
    with warnings.catch_warnings(action="ignore"):  # that a PROJ string says less than WKT
        return int(session.value("insert_srid", wkt=wkt, proj=flat.to_proj4()))


@contextmanager
def _explaining_rights() -> Iterator[None]:
    try:
        yield
    except psycopg.errors.InsufficientPrivilege as error:
        raise UserError(
            f"The database says: {error.diag.message_primary}. The role needs CREATE on the"
            " database, SELECT and INSERT on pointcloud_formats, and for a CRS without a code"
            " INSERT on spatial_ref_sys. Have their owner GRANT that."
        ) from None
    except psycopg.errors.FeatureNotSupported as error:
        raise UserError(
            f"The new tiles need a wider point format, but {error.diag.message_detail}."
            " Drop that view for this run, or load them into another --dataset."
        ) from None
