"""A dataset as a file, whose format its name decides."""

import importlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from etl.db.dataset import open_dataset
from etl.db.session import Address, Session
from etl.errors import UserError
from etl.export.selection import Selection

# The module of each format has `write(selection, path)`, which returns what it wrote, in words.
FORMATS = {".city.json": "cityjson", ".laz": "points", ".las": "points"}


def export(address: Address, path: Path) -> str:
    """Write the file from one snapshot of the dataset, and say what it holds."""
    suffix = next((suffix for suffix in FORMATS if path.name.lower().endswith(suffix)), None)
    if suffix is None:
        raise UserError(f"{path} names no format. End it in one of: {' '.join(FORMATS)}.")
    writer = importlib.import_module(f"etl.export.{FORMATS[suffix]}")
    with Session(address) as session:
        dataset = open_dataset(session)
        with _replacing(path) as draft, session.transaction():
            session.run("read_one_snapshot")
            return str(writer.write(Selection(session, dataset), draft))


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """A draft of the same name, which takes the file's place only once it is whole."""
    try:
        with tempfile.TemporaryDirectory(prefix=".etl-export-", dir=path.parent) as folder:
            yield Path(folder, path.name)
            os.replace(Path(folder, path.name), path)  # noqa: PTH105
    except OSError as error:
        raise UserError(f"{path} cannot be written: {error.strerror}. Choose another.") from None
