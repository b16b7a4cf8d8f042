"""Readers of point files. `open_source` picks one by the file's content."""

import re
from pathlib import Path

from etl.load.readers import las_header, ply
from etl.load.readers.ept import is_ept, open_ept
from etl.load.readers.foreign import open_foreign
from etl.load.readers.las import open_las
from etl.load.readers.lines import narrowed
from etl.load.readers.pipelines import is_pipeline, open_pipeline
from etl.load.readers.scan import PDAL_SUFFIXES, POINT_SUFFIXES, TABLE_SUFFIXES
from etl.load.readers.source import Chunk, Source
from etl.load.readers.streams import COPY_AGAIN, ReadError, open_bytes, plain_errors, suffix_of
from etl.load.readers.text import open_text

__all__ = ["Chunk", "Source", "open_source"]

_ARCHIVE = re.compile(rb"PK\x03\x04|7z\xbc\xaf|Rar!|BZh[1-9]1AY|\xfd7zXZ|.{257}ustar", re.DOTALL)
_NOT_IN_TEXT = re.compile(rb"[\x00-\x08\x0e-\x19]")
_TEXT_CHECK_BYTES = 4096


def open_source(path: Path) -> Source:
    """Check the header. UserError if the file is missing, foreign, empty or cut short."""
    with plain_errors(path):
        if path.exists() and not path.is_file():
            raise ReadError("is not a regular file. Save the points in one, and name that.")
        with open_bytes(path) as file:
            start = next(narrowed(file), b"")
        if not start:
            raise ReadError(f"is empty. {COPY_AGAIN}")
        if start.startswith(las_header.SIGNATURE):
            return open_las(path)
        if is_ept(path):
            return open_ept(path)
        if is_pipeline(path):
            return open_pipeline(path)
        if ply.SIGNATURE.match(start):
            return ply.open_ply(path, start)
        if _ARCHIVE.match(start):
            raise ReadError("is an archive or a workbook. Unpack it, or save it as CSV.")
        suffix = suffix_of(path)
        if suffix not in (*PDAL_SUFFIXES, ".obj") and _is_text(start):
            return open_text(path)
        if suffix in POINT_SUFFIXES + TABLE_SUFFIXES:  # PDAL would read any nonsense there as 0
            raise ReadError(f"is not a LAS, LAZ, PLY or text file. {COPY_AGAIN}")
        return open_foreign(path)


def _is_text(start: bytes) -> bool:
    """Random bytes are one in twelve control characters, and text has at most a stray one."""
    sample = start[:_TEXT_CHECK_BYTES]
    return len(_NOT_IN_TEXT.findall(sample)) <= len(sample) // 40
