"""Write points to LAS 1.4 or LAZ, a chunk at a time."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from uuid import UUID

import laspy
import numpy as np
from laspy.header import GpsTimeType
from laspy.vlrs.vlrlist import VLRList
from pyproj import CRS
from pyproj.exceptions import CRSError

from etl.db.layout import Dimension
from etl.errors import UserError
from etl.export.provenance import Provenance, in_ascii
from etl.load import extra_bytes
from etl.load.las_dimensions import PointFormat, format_holding

_STEPS = np.iinfo(np.int32)
_LONGEST_RECORD = 65_535  # bytes; a longer one follows the points, as an extended record

log = logging.getLogger(__name__)


def write_las(
    path: Path,
    dimensions: Sequence[Dimension],
    scales: Sequence[float],
    offsets: Sequence[float],
    crs: CRS | None,
    standard_gps_time: bool,
    chunks: Iterable[Mapping[str, np.ndarray]],
    provenance: Provenance | None = None,
) -> int:
    """Write chunks such as the readers give, compressed if the name ends in .laz; count them.

    The point format is the smallest that holds the standard dimensions, and all others become
    extra bytes. A dimension that a chunk lacks is zero.
    """
    point_format = format_holding([dimension.name for dimension in dimensions])
    fields = extra_bytes.group_fields(dimensions)
    extras = [element for field in fields for element in field]
    header = _header(point_format, fields, crs, standard_gps_time)
    header.scales, header.offsets = np.array(scales, float), np.array(offsets, float)
    extended_records = add_provenance(header, provenance or Provenance())
    compress = path.suffix.lower() == ".laz"
    channels: set[int] = set()
    backend = laspy.LazBackend.Lazrs
    with laspy.open(path, "w", header=header, do_compress=compress, laz_backend=backend) as writer:
        for chunk in chunks:
            try:
                records = _records(chunk, point_format, extras, header)
            except ValueError as error:
                raise UserError(f"{path} cannot be written: {error}.") from error
            packed = records.view(header.point_format.dtype())
            writer.write_points(laspy.PackedPointRecord(packed, header.point_format))
            if compress and point_format.has_waveform:
                channels.update(np.unique(chunk.get("ScanChannel", 0)).tolist())
        if extended_records:
            writer.write_evlrs(extended_records)
        if len(channels) > 1:  # a fault of lazrs 0.8's encoder
            log.warning(
                "%s: the waveform fields of several scanner channels are not kept in LAZ."
                " Export to .las if you need them.",
                path,
            )
        return int(writer.header.point_count)


def add_provenance(header: laspy.LasHeader, provenance: Provenance) -> VLRList:
    """Put the tiles' identity and records in a header. Returns the records too long for it."""
    identity, encoding = provenance.identity, header.global_encoding
    header.file_source_id = identity.get("file_source_id", 0)
    header.uuid = UUID(identity["project_id"]) if "project_id" in identity else UUID(int=0)
    header.system_identifier = in_ascii(identity.get("system_identifier", "MERGE"))
    encoding.synthetic_return_numbers = identity.get("has_synthetic_returns", False)
    encoding.waveform_data_packets_external = identity.get("has_external_waveforms", False)
    header.vlrs.extend(r for r in provenance.records if len(r.record_data) <= _LONGEST_RECORD)
    return VLRList(r for r in provenance.records if len(r.record_data) > _LONGEST_RECORD)


def _header(
    point_format: PointFormat,
    fields: list[list[Dimension]],
    crs: CRS | None,
    standard_gps_time: bool,
) -> laspy.LasHeader:
    header = laspy.LasHeader(version="1.4", point_format=point_format.id)
    header.generating_software = "pgcity"
    header.global_encoding.gps_time_type = GpsTimeType(standard_gps_time)
    header.global_encoding.wkt = True
    if fields:
        _add_extra_bytes(header, fields)
    if crs is not None:
        header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(_wkt(crs)))
    return header


def _add_extra_bytes(header: laspy.LasHeader, fields: list[list[Dimension]]) -> None:
    """Declare the extra bytes. We write their record, as laspy's states wrong ranges."""
    taken = {*header.point_format.dimension_names, *header.point_format.dtype().names}
    size = sum(element.size for field in fields for element in field)
    header.add_extra_dims([laspy.ExtraBytesParams(f"byte {i}", "u1") for i in range(size)])
    header.vlrs.extract("ExtraBytesVlr")
    record = extra_bytes.write_descriptors(fields, taken)
    header.vlrs.append(laspy.VLR(extra_bytes.USER_ID, extra_bytes.RECORD_ID, "Extra bytes", record))


def _wkt(crs: CRS) -> str:
    """A CRS in WKT 1, as LAS 1.4 asks; in WKT 2 where the first cannot express it."""
    try:
        return crs.to_wkt("WKT1_GDAL")
    except CRSError:
        return crs.to_wkt()


def _records(
    chunk: Mapping[str, np.ndarray],
    point_format: PointFormat,
    extras: list[Dimension],
    header: laspy.LasHeader,
) -> np.ndarray:
    extra_fields = [(f"extra {extra.name}", extra.dtype) for extra in extras]
    records = np.zeros(len(chunk["X"]), point_format.fields + extra_fields)
    for name, scale, offset in zip("XYZ", header.scales, header.offsets, strict=True):
        steps = np.rint((chunk[name] - offset) / scale)
        if not _STEPS.min <= steps.min(initial=0) <= steps.max(initial=0) <= _STEPS.max:
            raise ValueError(f"{name} lies too far from {offset} for steps of {scale}")
        records[name] = steps
    point_format.pack(chunk, records)
    for extra in extras:
        records[f"extra {extra.name}"] = chunk.get(extra.name, 0)
    return records
