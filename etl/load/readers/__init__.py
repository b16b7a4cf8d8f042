"""Readers of point files. `open_source` picks one by the file's content, not by its name."""

from pathlib import Path

from etl.errors import UserError
from etl.load.readers.las import open_las
from etl.load.readers.las_header import SIGNATURE
from etl.load.readers.source import Chunk, Source

__all__ = ["SUFFIXES", "Chunk", "Source", "open_source"]

SUFFIXES = (".las", ".laz")  # what to look for in a folder, in any letter case


def open_source(path: Path) -> Source:
    """Check the header. UserError if the file is missing, foreign, empty or cut short."""
    try:
        if path.exists() and not path.is_file():
            raise UserError(f"{path} is not a regular file. Name a LAS or LAZ file.")
        with path.open("rb") as file:
            start = file.read(len(SIGNATURE))
        if not start:
            raise UserError(f"{path} is empty. Copy it again, or leave it out.")
        if start != SIGNATURE:
            raise UserError(f"{path} is not a LAS or LAZ file. Convert it, or leave it out.")
        return open_las(path)
    except FileNotFoundError:
        raise UserError(f"{path} does not exist. Check the name.") from None
    except OSError as error:
        raise UserError(
            f"{path} cannot be read: {error.strerror}. Check its permissions and its disk."
        ) from error
