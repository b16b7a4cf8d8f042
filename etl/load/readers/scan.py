"""Which of the files in a delivery's folder hold points.

Read-me files, tile indexes, control points and trajectories share their suffixes with point
tables, so those are told apart by their content.
"""

import re
import zlib
from pathlib import Path

from etl.load.readers.columns import NoPointTable
from etl.load.readers.las_header import SIGNATURE
from etl.load.readers.notation import is_number
from etl.load.readers.sniff import Sniffed, sniff
from etl.load.readers.streams import ReadError, open_bytes, suffix_of
from etl.load.readers.text import first_lines

PDAL_SUFFIXES = (".e57", ".bpf", ".pcd", ".qi", ".csd", ".rxp", ".rdbx", ".drc")
POINT_SUFFIXES = (".las", ".laz", ".copc", ".ply", ".pts", ".xyz", ".xyzi", ".xyzrgb")
TABLE_SUFFIXES = (".txt", ".csv", ".tsv", ".asc", ".dat")
PACKED_SUFFIXES = (".zip", ".7z", ".rar", ".tar", ".tgz", ".bz2", ".xz", ".zst", ".zlas", ".ptx")
SIDECAR_SUFFIXES = (".prj", ".lax", ".lasx", ".wdp", ".xml", ".md5", ".sha256", ".pdf")
LARGEST_LIST = 1_000_000  # bytes; a table of numbers that is larger is taken for a survey

_NAMES_OF_LISTS = re.compile("index|control|gcp|check.?p|read.?me|metadata", re.IGNORECASE)


def holds_points(path: Path) -> bool:
    """Whether to load a file that was found in a folder. A broken point file counts."""
    suffix = suffix_of(path)
    if suffix not in TABLE_SUFFIXES:
        return suffix in POINT_SUFFIXES + PDAL_SUFFIXES
    if not path.is_file():
        return False
    is_small, lines = path.stat().st_size <= LARGEST_LIST, []
    try:
        with open_bytes(path) as file:
            lines = first_lines(file)
        sniffed = sniff(lines)
    except NoPointTable:
        words = [word for line in lines for word in re.split("[ \t,;]+", line.text)]
        return not is_small and sum(map(is_number, words)) > 0.9 * len(words)
    except (
        ReadError,
        OSError,
        EOFError,
        zlib.error,
    ):  # Opening it will tell the user what is wrong.
        return not _NAMES_OF_LISTS.search(path.name)
    if _is_trajectory(sniffed):
        return False
    is_prose = 2 * len(sniffed.rows) < sum(line.number >= sniffed.first_line for line in lines)
    return not (
        is_small and (is_prose or _names_rows(sniffed) or _NAMES_OF_LISTS.search(path.name))
    )


def is_sidecar(path: Path) -> bool:
    return path.suffix.lower() in SIDECAR_SUFFIXES and path.is_file()


def might_hold_points(path: Path) -> bool:
    """Whether the user should hear that a file was passed over."""
    if suffix_of(path) in TABLE_SUFFIXES + PACKED_SUFFIXES or path.suffix.lower() == ".gz":
        return True
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(len(SIGNATURE)) == SIGNATURE
    except OSError:
        return False


def _is_trajectory(sniffed: Sniffed) -> bool:
    header = " ".join(sniffed.table.header).lower()
    return "roll" in header and "pitch" in header


def _names_rows(sniffed: Sniffed) -> bool:
    """Whether a column names each row, as in a list of tiles or of control points."""
    return any(
        len(set(column)) == len(column) and all(column) and not any(map(is_number, column))
        for column in zip(*sniffed.rows, strict=False)
    )
