"""Read tiles through PDAL: readers.las, filters.splitter and writers.pgpointcloud.

PDAL writes to a staging table, from which the points come back as the chunks that the built-in
reader gives. Both loaders thus share all that follows, and make the same dataset.
"""

import subprocess
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psycopg
from psycopg import sql
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from etl.db import patch
from etl.db.layout import Layout
from etl.db.url import split_password, without_passwords
from etl.errors import EtlError
from etl.load.las_dimensions import PointFormat
from etl.load.pdal_program import PdalStage, installed_programs, las_reader, run_pipeline
from etl.load.readers.las import LasSource
from etl.load.readers.laz import needs_laszip
from etl.load.readers.source import Chunk, Source, gathered
from etl.load.readers.streams import is_gzipped

MAX_BYTES = 400 << 20  # PDAL holds a whole tile in memory; about 5 million points fit in this
_OVERHEAD_BYTES = 45  # per point beyond its LAS record: doubles, unpacked flags, and indexes
_PATCH_POINTS = 50_000  # a patch travels as one SQL statement, so a dense cell is divided
_NEWEST_VERSION = (1, 4)  # of LAS
_OVERLAP = 12  # the legacy class that new versions of PDAL turn into a flag
_STAGING_PREFIX = "pdal_staging_"
_WILDCARDS = "*?[]{}"  # PDAL expands these in a file name

# The lock that etl.db.layout.register takes: PDAL picks the next pcid without one.
_LOCK_FORMATS = "DO $$ BEGIN PERFORM pg_advisory_xact_lock(hashtext('pointcloud_formats')); END $$"


class PdalError(EtlError):
    """PDAL failed on a file. Raised before the first chunk, so another reader can take over."""


@dataclass(frozen=True)
class Pdal:
    """A `pdal` program that has the pgpointcloud plugin."""

    program: Path

    def can_load(self, source: Source) -> bool:
        """Whether PDAL gives all that the built-in reader does, in modest memory."""
        if not isinstance(source, LasSource):
            return False
        header, name = source.header, str(source.path.absolute())
        return (
            header.count * (header.point_size + _OVERHEAD_BYTES) <= MAX_BYTES
            and header.version <= _NEWEST_VERSION
            and not header.point_format.has_waveform
            and not needs_laszip(header)
            and not is_gzipped(source.path)
            and name.isprintable()
            and not any(wildcard in name for wildcard in _WILDCARDS)
        )

    def chunks(self, source: Source, url: str, schema: str, cell_size: float) -> Iterator[Chunk]:
        """The points of `source.chunks()`, in another order. `cell_size` is in the file's units."""
        assert isinstance(source, LasSource), "ask can_load first"
        with (
            psycopg.connect(url, autocommit=True) as connection,
            _staging_table(connection, schema) as name,
        ):
            table = sql.Identifier(schema, name)
            reader = las_reader(source.path, [extra.dtype for extra in source.extras])
            writer = _writer(url, schema, name)
            # Its layout differs between versions, so PDAL registers it, by writing one point.
            self._run([reader | {"count": 1}, writer | {"pre_sql": _LOCK_FORMATS}], url)
            pcid, layout = _take_layout(connection, table, source)
            self._run([reader, _splitter(source, cell_size), writer | {"pcid": pcid}], url)
            _check_count(connection, table, source)
            for batch in gathered(_patches(connection, table, layout)):
                yield _as_built_in(batch, source)

    def _run(self, stages: list[PdalStage], url: str) -> None:
        if said := run_pipeline(self.program, stages, split_password(url).environment):
            raise _failure(stages[0]["filename"], without_passwords(said))


def find_pdal() -> Pdal | None:
    """The first of $ETL_PDAL, `pdal` on PATH and the one in .tools/ that has the plugin."""
    return next((Pdal(program) for program in installed_programs() if _has_plugin(program)), None)


def drop_staging(connection: psycopg.Connection, schema: str) -> None:
    """Drop the staging tables that killed runs left. Those in use stay."""
    tables = connection.execute(
        "SELECT tablename FROM pg_tables WHERE schemaname = %s AND starts_with(tablename, %s)",
        (schema, _STAGING_PREFIX),
    )
    for (name,) in tables.fetchall():
        with connection.transaction():
            free = connection.execute("SELECT pg_try_advisory_xact_lock(hashtext(%s))", (name,))
            if free.fetchone() == (True,):
                connection.execute(_drop(schema, name))


def _has_plugin(program: Path) -> bool:
    try:
        # The exit status is 0 for an unknown stage too.
        listed = subprocess.run([program, "--options", "writers.pgpointcloud"], capture_output=True)
    except OSError:
        return False
    return b"pcid" in listed.stdout


def _splitter(source: LasSource, side: float) -> PdalStage:
    """Cells, or quarters of them until a patch is small enough.

    filters.divider cannot do this: PDAL 2.2 takes one patch's count for the next one's capacity.
    """
    if source.mins and source.maxs:
        area = np.subtract(source.maxs, source.mins)[:2].clip(side / 16).prod()
        while source.header.count * side**2 / area > _PATCH_POINTS:
            side /= 2
    return {"type": "filters.splitter", "length": side, "origin_x": 0, "origin_y": 0}


def _connection(url: str) -> str:
    """The address for a pipeline, which PDAL reads from its standard input.

    The password goes in the environment, but a key's passphrase and its like have no variable.
    """
    return make_conninfo("", **conninfo_to_dict(url) | {"password": None})


def _writer(url: str, schema: str, table: str) -> PdalStage:
    return {
        "type": "writers.pgpointcloud",
        "connection": _connection(url),
        "schema": schema,
        "table": table,
        "overwrite": False,
        "compression": "none",
        "srid": 0,
    }


@contextmanager
def _staging_table(connection: psycopg.Connection, schema: str) -> Iterator[str]:
    name = _STAGING_PREFIX + uuid.uuid4().hex
    # Held until the connection closes, which tells `drop_staging` that the table is in use.
    connection.execute("SELECT pg_advisory_lock(hashtext(%s))", (name,))
    create = sql.SQL("CREATE UNLOGGED TABLE {} (id serial PRIMARY KEY, pa pcpatch)")
    connection.execute(create.format(sql.Identifier(schema, name)))
    try:
        yield name
    finally:
        with suppress(psycopg.OperationalError):  # with the server gone, the next run drops it
            connection.execute(_drop(schema, name))


def _drop(schema: str, name: str) -> sql.Composed:
    return sql.SQL("DROP TABLE IF EXISTS {}").format(sql.Identifier(schema, name))


def _take_layout(
    connection: psycopg.Connection, table: sql.Identifier, source: Source
) -> tuple[int, Layout]:
    """The format of the one patch in the table, which is removed."""
    query = sql.SQL(
        "WITH sample AS (DELETE FROM {} RETURNING pa)"
        " SELECT pcid, schema FROM sample JOIN pointcloud_formats ON pcid = PC_PCId(pa)"
    )
    found = connection.execute(query.format(table)).fetchone()
    if found is None:
        raise _failure(source.path, "it read no point")
    return found[0], Layout.from_xml(found[1])


def _check_count(connection: psycopg.Connection, table: sql.Identifier, source: Source) -> None:
    query = sql.SQL("SELECT coalesce(sum(PC_NumPoints(pa)), 0) FROM {}").format(table)
    [(count,)] = connection.execute(query).fetchall()
    if count != source.count:
        raise _failure(source.path, f"it read {count:,} of {source.count:,} points")


def _patches(
    connection: psycopg.Connection, table: sql.Identifier, layout: Layout
) -> Iterator[Chunk]:
    ids = connection.execute(sql.SQL("SELECT id FROM {} ORDER BY id").format(table)).fetchall()
    for (key,) in ids:
        # With parameters, psycopg would take a % in the dataset's name for a placeholder.
        query = sql.SQL("SELECT pa FROM {} WHERE id = {}").format(table, key)
        [(text,)] = connection.execute(query).fetchall()
        yield patch.decode(bytes.fromhex(text), layout)


def _as_built_in(columns: Chunk, source: LasSource) -> Chunk:
    """Return to the file's integers, which undoes PDAL's own rounding."""
    header, chunk = source.header, {}
    for axis, name in enumerate("XYZ"):
        steps = np.rint((columns[name] - header.offsets[axis]) / header.scales[axis])
        chunk[name] = source.coordinate(axis, steps)
    point_format = header.point_format
    columns |= _class_and_flags(columns, point_format)
    angles = point_format.angle_steps(columns["ScanAngleRank"])
    columns["ScanAngleRank"] = point_format.degrees(angles)
    columns |= {extra.name: columns[f"Extra{i}"] for i, extra in enumerate(source.extras)}
    return chunk | {d.name: columns[d.name].astype(d.dtype, copy=False) for d in source.dimensions}


def _class_and_flags(columns: Chunk, point_format: PointFormat) -> Chunk:
    """Classes and flags as our reader gives them, from either old or new PDAL's form."""
    classes = columns["Classification"]
    if "Withheld" not in columns:
        if point_format.extended:
            return {}
        return {"Classification": classes & 0b11111, "ClassFlags": classes >> 5}
    flags = columns["Synthetic"] | columns["KeyPoint"] << 1 | columns["Withheld"] << 2
    if point_format.extended:
        return {"ClassFlags": flags | columns["Overlap"] << 3}
    return {"Classification": np.where(columns["Overlap"], _OVERLAP, classes), "ClassFlags": flags}


def _failure(path: Path | str, cause: str) -> PdalError:
    return PdalError(f"PDAL could not load {path}: {cause}. Try --loader builtin.")
