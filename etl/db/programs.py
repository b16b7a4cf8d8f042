"""Find PostgreSQL's programs, wherever the package manager put them."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

EXTENSIONS = ("postgis", "pointcloud", "pointcloud_postgis")  # only the first is needed
OLDEST_VERSION = 15

_VERSIONED_FOLDERS = (
    "usr/lib/postgresql/*/bin",  # Debian, Ubuntu
    "usr/pgsql-*/bin",  # Fedora, Red Hat
    "opt/homebrew/opt/postgresql*/bin",  # Homebrew on Apple silicon
    "usr/local/opt/postgresql*/bin",  # Homebrew on Intel
    "Applications/Postgres.app/Contents/Versions/*/bin",
)


@dataclass(frozen=True)
class Installation:
    """One copy of the PostgreSQL server."""

    folder: Path
    version: int

    def missing_extensions(self) -> list[str]:
        """The extensions that we use and this copy lacks. Empty if it has no pg_config to ask."""
        shared = _output(self.folder / "pg_config", "--sharedir")
        if not shared:
            return []
        folder = Path(shared, "extension")
        return [name for name in EXTENSIONS if not _is_file(folder / f"{name}.control")]


def find_program(name: str) -> Path | None:
    """The PostgreSQL program `name`, such as psql or pg_dump, or None."""
    if on_path := shutil.which(name):
        return Path(on_path)
    return next((folder / name for folder in _folders() if _is_file(folder / name)), None)


def installations() -> Iterator[Installation]:
    """The server in $ETL_POSTGRES, or else all: the one on PATH first, then the newest first."""
    for folder in _folders():
        if _is_file(folder / "initdb"):
            version = re.search(r"\d+", _output(folder / "postgres", "--version"))
            if version:
                yield Installation(folder, int(version[0]))


def best_installation() -> Installation | None:
    """The first server that has all the extensions, or else the first that has PostGIS."""
    usable = [found for found in installations() if found.version >= OLDEST_VERSION]
    return min(usable, key=_shortcomings, default=None)


def _shortcomings(found: Installation) -> list[bool]:
    missing = found.missing_extensions()
    return [name in missing for name in EXTENSIONS]


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("ETL_POSTGRES"):
        yield Path(chosen).expanduser().absolute()
        return
    if initdb := shutil.which("initdb"):
        yield Path(initdb).resolve().parent
    yield Path(os.environ.get("CONDA_PREFIX", sys.prefix), "bin")
    for pattern in _VERSIONED_FOLDERS:
        yield from sorted(Path("/").glob(pattern), key=_numbers_in, reverse=True)
    if (pg_config := shutil.which("pg_config")) and (folder := _output(pg_config, "--bindir")):
        yield Path(folder)


def _is_file(path: Path) -> bool:
    """False in a folder that this user may not read, where `Path.is_file` raises."""
    return os.path.isfile(path)  # noqa: PTH113


def _numbers_in(path: Path) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", str(path))]


def _output(program: Path | str, option: str) -> str:
    try:
        return subprocess.run([program, option], capture_output=True, text=True).stdout.strip()
    except OSError:
        return ""
