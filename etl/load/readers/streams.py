"""The bytes of a file, gzipped or not, and what to tell the user when they cannot be had."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, cast

from etl.errors import UserError

COPY_AGAIN = "Copy it again, or leave it out."
_GZIP_SIGNATURE = b"\x1f\x8b"


class ReadError(ValueError):
    """What is wrong with a file and the way out, in words that follow the file's name."""


class DamagedError(ReadError):
    """The file contradicts itself."""

    def __init__(self, cause: object) -> None:
        super().__init__(f"is damaged: {cause}. {COPY_AGAIN}")


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_GZIP_SIGNATURE)) == _GZIP_SIGNATURE


def open_bytes(path: Path) -> BinaryIO:
    return cast(BinaryIO, gzip.open(path)) if is_gzipped(path) else path.open("rb")


def stamp_of(path: Path) -> str | None:
    """A file's size and times."""
    try:
        facts = path.stat()
    except OSError:
        return None
    return f"{facts.st_size} bytes at {facts.st_mtime_ns}/{facts.st_ctime_ns}"


def suffix_of(path: Path) -> str:
    """A file's suffix in lower case, not counting a final .gz."""
    return Path(path.name.lower().removesuffix(".gz") or "gz").suffix


def quoted(text: str, longest: int = 60) -> str:
    """A piece of a file as it can stand in a message: short, and with no control character."""
    return repr(text if len(text) <= longest else text[:longest] + "...")


@contextmanager
def plain_errors(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong with reading a file into a UserError that names it."""
    try:
        yield
    except ReadError as error:
        raise UserError(f"{path} {error}") from error
    except EOFError:
        raise UserError(f"{path} is cut short. {COPY_AGAIN}") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise UserError(f"{path} {DamagedError(f'it cannot be unpacked ({error})')}") from error
    except FileNotFoundError:
        raise UserError(f"{path} does not exist. Check the name.") from None
    except OSError as error:
        raise UserError(
            f"{path} cannot be read: {error.strerror}. Check its permissions and its disk."
        ) from error
