"""What a LAS tile says beside its points, kept so that an export can say it again."""

from collections.abc import Iterator

from psycopg.types.json import Jsonb

from etl.db.session import Session
from etl.load import extra_bytes
from etl.load.readers.las import LasSource
from etl.load.readers.las_header import LasHeader, RecordHeader
from etl.load.readers.streams import open_bytes, plain_errors

MAX_KEPT_BYTES = 4 << 20  # of one tile's records; a few kilobytes are usual
COLUMNS = {
    "tile_id": "int4",
    "position": "int4",
    "user_id": "text",
    "record_id": "int4",
    "description": "text",
    "data": "bytea",
}

# An export states its own CRS, compression and extra bytes, and has other points in another order
# than any index or tiling record describes.
_REPLACED_USERS = ("LASF_Projection", "liblas", "laszip encoded", "copc", "entwine", "LAStools")
_SUPERSEDED, _WAVEFORM_SAMPLES = ("LASF_Spec", 7), ("LASF_Spec", 65535)
_REPLACED_RECORDS = (extra_bytes.RECORD_KEY, _SUPERSEDED, _WAVEFORM_SAMPLES)


def save_provenance(session: Session, tile_id: int, source: LasSource, is_moved: bool) -> None:
    """Store a tile's header and records. Points that were reprojected have left its grid."""
    header = source.header
    facts = header.identity._asdict()
    if not is_moved:
        facts |= {"scales": header.scales, "offsets": header.offsets}
    session.run("save_las_header", tile=tile_id, header=Jsonb(facts))
    with plain_errors(source.path), open_bytes(source.path) as file:
        rows = [
            (tile_id, position, kept.user_id, kept.record_id, kept.description, kept.read(file))
            for position, kept in enumerate(_kept_records(header))
        ]
    session.copy("tile_records", COLUMNS, rows)


def _kept_records(header: LasHeader) -> Iterator[RecordHeader]:
    room = MAX_KEPT_BYTES
    for record in header.record_headers:
        key = record.user_id, record.record_id
        is_replaced = record.user_id in _REPLACED_USERS or key in _REPLACED_RECORDS
        if not is_replaced and record.length <= room:
            room -= record.length
            yield record
