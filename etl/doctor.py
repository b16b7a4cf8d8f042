"""What this machine has and lacks for a run, and how to get what it lacks."""

import importlib
import os
import platform
import shutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from pathlib import Path

import psycopg

from etl.db import pooler
from etl.db.programs import EXTENSIONS, OLDEST_VERSION, best_installation, find_program
from etl.db.server import Server
from etl.db.url import split_password
from etl.errors import EtlError
from etl.load.pdal import find_pdal, package

_MIN_FREE_SPACE = 2e9  # bytes; the write-ahead log alone may grow to this
_CONNECT_TIMEOUT_S = 10
_WITHOUT_POINTCLOUD = "points are stored as plain bytes, which SQL and PDAL cannot read"


class Verdict(StrEnum):
    OK = "ok"
    NOTE = "note"  # a run works all the same
    PROBLEM = "problem"


@dataclass(frozen=True)
class Finding:
    subject: str
    verdict: Verdict
    detail: str
    repair: str = ""


class System(StrEnum):
    """Whose packages a repair hint names."""

    DEBIAN = "Debian"
    UBUNTU = "Ubuntu"
    MACOS = "macOS"
    CONDA = "conda"  # also for any other Linux, since it works on all


_CONDA_PDAL = "conda install -c conda-forge pdal libpdal-pgpointcloud"
_BUILD_POINTCLOUD = "only if you need that: build pgpointcloud with this server's pg_config"
_APT = {
    "server": "sudo apt install postgresql, then run `etl doctor` for its extensions",
    "postgis": "sudo apt install postgresql-{version}-postgis-3",
    "pointcloud": "sudo apt install postgresql-{version}-pointcloud",
    "psql": "sudo apt install postgresql-client",
    "openmp": "sudo apt install libgomp1",
    "pdal": f"{_CONDA_PDAL}, and set ETL_PDAL to that pdal program",
}
_REPAIRS = {
    System.DEBIAN: _APT | {"pdal": "make test-tools, in the source folder, puts one in .tools/"},
    System.UBUNTU: _APT,
    System.MACOS: {
        "server": "brew install postgresql postgis; or use conda",
        "postgis": "brew install postgis",
        "pointcloud": _BUILD_POINTCLOUD,
        "psql": "brew install libpq && brew link --force libpq",
        "openmp": "brew install libomp",
        "pdal": "brew install pdal",
    },
    System.CONDA: {
        "server": "conda install -c conda-forge postgresql postgis",
        "postgis": "conda install -c conda-forge postgis",
        "pointcloud": _BUILD_POINTCLOUD,
        "psql": "conda install -c conda-forge postgresql",
        "openmp": "conda install -c conda-forge lightgbm",
        "pdal": _CONDA_PDAL,
    },
}


def checks(
    workspace: Path, url: str | None = None, system: System | None = None
) -> Iterator[Finding]:
    """Examine the server at `url`, or else the embedded one. Nothing is started or changed."""
    repairs = _REPAIRS[system or this_system()]
    if url:
        yield from _database(url)
    else:
        yield _server_programs(repairs)
        yield from _workspace(Server(workspace))
    yield _lightgbm(repairs)
    yield _psql(repairs)
    yield _pdal(repairs)


def this_system() -> System:
    if Path(sys.prefix, "conda-meta").is_dir():
        return System.CONDA
    if sys.platform == "darwin":
        return System.MACOS
    try:
        release = platform.freedesktop_os_release()
    except OSError:
        return System.CONDA
    family = f"{release['ID']} {release.get('ID_LIKE', '')}".split()
    known = (system for system in (System.UBUNTU, System.DEBIAN) if system.lower() in family)
    return next(known, System.CONDA)


def _server_programs(repairs: dict[str, str]) -> Finding:
    postgres = best_installation()
    if postgres is None:
        detail = f"no server of version {OLDEST_VERSION} or newer is installed"
        return Finding("PostgreSQL", Verdict.PROBLEM, detail, repairs["server"])
    found = f"{postgres.version} in {postgres.folder}"
    if missing := postgres.missing_extensions():
        name = "postgis" if "postgis" in missing else "pointcloud"
        repair = repairs[name].format(version=postgres.version)
        if name == "postgis":
            return Finding("PostgreSQL", Verdict.PROBLEM, f"{found} lacks PostGIS", repair)
        detail = f"{found}, with PostGIS but no pgpointcloud: {_WITHOUT_POINTCLOUD}"
        return Finding("PostgreSQL", Verdict.NOTE, detail, repair)
    return Finding("PostgreSQL", Verdict.OK, f"{found}, with PostGIS and pgpointcloud")


def _workspace(server: Server) -> Iterator[Finding]:
    folders = (server.workspace, *server.workspace.parents)
    nearest = next(folder for folder in folders if os.access(folder, os.F_OK))
    elsewhere = "choose another folder with --workspace"
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        yield Finding("Workspace", Verdict.PROBLEM, f"cannot write in {nearest}", elsewhere)
        return
    try:
        state = "running" if server.running else "stopped" if server.exists else "not yet created"
    except EtlError as error:
        yield Finding("Workspace", Verdict.PROBLEM, str(error), elsewhere)
        return
    free = shutil.disk_usage(nearest).free
    detail = f"{server.workspace}: database {state}, {free / 1e9:.1f} GB free"
    if free < _MIN_FREE_SPACE:
        yield Finding("Workspace", Verdict.NOTE, detail, f"free some space, or {elsewhere}")
    else:
        yield Finding("Workspace", Verdict.OK, detail)
    if state == "running":
        yield from _database(server.url)


def _database(url: str) -> Iterator[Finding]:
    address = split_password(url).public
    connect = partial(psycopg.connect, url, autocommit=True, connect_timeout=_CONNECT_TIMEOUT_S)
    try:
        connection = connect()
        is_shared = pooler.shares_sessions(connection, connect)
    except psycopg.Error as error:
        detail = f"{address}: {str(error).splitlines()[0]}"
        yield Finding("Database", Verdict.PROBLEM, detail, "check the address and the password")
        return
    with connection:
        version = connection.info.server_version // 10_000
        detail = f"PostgreSQL {version} at {address}"
        if version < OLDEST_VERSION:
            yield Finding("Database", Verdict.PROBLEM, detail, f"use {OLDEST_VERSION} or newer")
            return
        if is_shared:
            detail = f"{detail}: {pooler.SHARED_SESSIONS}"
            yield Finding("Database", Verdict.PROBLEM, detail, pooler.WAY_OUT)
            return
        yield Finding("Database", Verdict.OK, detail)
        extensions = _extensions(connection, version)
        yield extensions
        if extensions.verdict != Verdict.PROBLEM:
            yield _rights(connection)


def _extensions(connection: psycopg.Connection, version: int) -> Finding:
    query = "SELECT name, installed_version FROM pg_available_extensions"
    offered: dict[str, str | None] = dict(connection.execute(query).fetchall())
    made = ", ".join(f"{name} {offered[name]}" for name in EXTENSIONS if offered.get(name))
    unmade = [name for name in EXTENSIONS if name in offered and not offered[name]]
    create = "as a superuser: " + " ".join(f"CREATE EXTENSION {name};" for name in unmade)

    def install(name: str) -> str:
        return f"on a Debian or Ubuntu server: {_APT[name].format(version=version)}"

    if "postgis" not in offered:
        return Finding(
            "Extensions", Verdict.PROBLEM, "the server lacks postgis", install("postgis")
        )
    if unmade and connection.info.parameter_status("is_superuser") == "on":
        return Finding("Extensions", Verdict.NOTE, f"`etl run` will create {', '.join(unmade)}")
    if "postgis" in unmade:
        return Finding("Extensions", Verdict.PROBLEM, f"not created: {', '.join(unmade)}", create)
    if not offered.get("pointcloud"):
        detail = f"{made}, and no pgpointcloud: {_WITHOUT_POINTCLOUD}"
        return Finding(
            "Extensions", Verdict.NOTE, detail, create if unmade else install("pointcloud")
        )
    return Finding("Extensions", Verdict.OK, made)


def _rights(connection: psycopg.Connection) -> Finding:
    [(role, database, may_create, may_register)] = connection.execute(
        "SELECT quote_ident(current_user), quote_ident(current_database()),"
        " has_database_privilege(current_database(), 'CREATE'),"
        " has_table_privilege(to_regclass('pointcloud_formats'), 'INSERT')"
        " AND has_table_privilege(to_regclass('pointcloud_formats'), 'SELECT')"
    ).fetchall()
    needed = {
        f"CREATE ON DATABASE {database}": may_create,
        "SELECT, INSERT ON pointcloud_formats": may_register is not False,  # NULL: no such table
    }
    if grants := [f"GRANT {right} TO {role};" for right, held in needed.items() if not held]:
        repair = "as a superuser: " + " ".join(grants)
        return Finding("Rights", Verdict.PROBLEM, f"{role} cannot make a dataset", repair)
    return Finding("Rights", Verdict.OK, f"{role} can make datasets")


def _lightgbm(repairs: dict[str, str]) -> Finding:
    """Check LightGBM, the one Python package that needs a system library."""
    try:
        version = importlib.import_module("lightgbm").__version__
    except (ImportError, OSError) as error:
        return Finding("LightGBM", Verdict.PROBLEM, f"does not load: {error}", repairs["openmp"])
    return Finding("LightGBM", Verdict.OK, version)


def _psql(repairs: dict[str, str]) -> Finding:
    if program := find_program("psql"):
        return Finding("psql", Verdict.OK, str(program))
    return Finding("psql", Verdict.NOTE, "not found; only `etl psql` needs it", repairs["psql"])


def _pdal(repairs: dict[str, str]) -> Finding:
    if pdal := find_pdal():
        streamed = ", and its Python package" if package() else ""
        return Finding("PDAL", Verdict.OK, f"{pdal.program}{streamed}")
    detail = "not found; the built-in loader gives the same result"
    return Finding("PDAL", Verdict.NOTE, detail, repairs["pdal"])
