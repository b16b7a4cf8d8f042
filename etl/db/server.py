"""The embedded PostgreSQL server of a workspace.

WORKSPACE/postgres/
    data/        the cluster, and its socket
    password     generated once; only its owner can read it
    port         the last port, used again while it is free
    server.log
"""

import fcntl
import os
import secrets
import shutil
import signal
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from etl.db.cluster import DATABASE, HOST, ROLE, Cluster
from etl.db.programs import (
    OLDEST_VERSION,
    Installation,
    best_installation,
    find_program,
    installations,
)
from etl.errors import EtlError, UserError

__all__ = ["Server", "find_program"]

# After a large load on a slow disk, crash recovery or the last checkpoint takes minutes.
_TIMEOUT_S = 300
_POLL_S = 0.02
_PORT_ATTEMPTS = 3  # another program may take a free port before the server binds it


class _Postmaster(NamedTuple):
    """What postmaster.pid says. After a crash, or in a copied workspace, it is out of date."""

    pid: int
    folder: str
    port: int
    ready: bool


class Server:
    """A PostgreSQL cluster in a workspace, with PostGIS, and pgpointcloud if it is installed."""

    def __init__(self, workspace: Path) -> None:
        self.workspace = workspace.expanduser().resolve()
        self._home = self.workspace / "postgres"
        self.data = self._home / "data"
        self.log = self._home / "server.log"

    @property
    def exists(self) -> bool:
        """Whether the cluster has been created."""
        with self._workspace_errors():
            return self.data.is_dir()

    @property
    def running(self) -> bool:
        """Whether this workspace's server accepts connections."""
        with self._workspace_errors():
            postmaster = self._postmaster()
            if postmaster is None or not postmaster.ready:
                return False
            return self._has_processes() and not _is_free(postmaster.port)

    @property
    def url(self) -> str:
        """The libpq URL, with the password, of a server that has been started."""
        with self._workspace_errors():
            password = (self._home / "password").read_text().strip()
            return f"postgresql://{ROLE}:{password}@{HOST}:{self._last_port()}/{DATABASE}"

    def start(self) -> str:
        """Create and start the server as far as needed, leave it running, and return its URL."""
        if not self.running:
            with self._workspace_errors(), self._exclusive():
                if not self.exists:
                    self._create()
                self._ensure_running()
        return self.url

    def stop(self) -> None:
        """Disconnect all clients and shut down cleanly. Does nothing to a stopped server."""
        if not self.exists:
            return
        with self._workspace_errors(), self._exclusive():
            if self._has_processes() and (postmaster := self._postmaster()):
                with suppress(ProcessLookupError):
                    os.kill(postmaster.pid, signal.SIGINT)
            for _ in self._poll("stop"):
                if not self._has_processes():
                    return

    def _create(self) -> None:
        """Build the cluster aside and rename it, so that a killed attempt leaves no half of one."""
        postgres = _complete_installation()
        for abandoned in self._home.glob("draft-*"):
            shutil.rmtree(abandoned, ignore_errors=True)
        password = secrets.token_hex(24)
        self._write("password", password)
        draft = Path(tempfile.mkdtemp(prefix="draft-", dir=self._home))
        try:
            with Cluster(draft) as cluster, self.log.open("ab") as log:
                cluster.initialize(postgres, password, log)
        except UserError:
            raise
        except EtlError as error:
            raise self._failure("could not be created") from error
        draft.rename(self.data)

    def _ensure_running(self) -> None:
        """Wait for a server that is coming up, or for a killed one's last processes to go."""
        with Cluster(self.data) as cluster:
            for _ in self._poll("start"):
                if self.running:
                    return
                if cluster.claim():
                    self._launch(cluster)
                    return

    def _launch(self, cluster: Cluster) -> None:
        pg_ctl = self._own_installation().folder / "pg_ctl"
        self._remove_stale_locks()
        for _ in range(_PORT_ATTEMPTS):
            port = _free_port(preferred=self._last_port())
            self._write("port", str(port))
            options = ("--wait", "--silent", f"--timeout={_TIMEOUT_S}", "-o", f"-p {port}")
            with self.log.open("ab") as log:
                if cluster.run(pg_ctl, "start", *options, log=log):
                    return
            if _is_free(port):
                break
        raise self._failure("did not start")

    def _remove_stale_locks(self) -> None:
        """PostgreSQL trusts these files while their pid exists, even as a zombie or reused."""
        postmaster = self._postmaster()
        if postmaster and postmaster.folder == str(self.data) and not _is_free(postmaster.port):
            with suppress(ProcessLookupError, PermissionError):
                os.kill(postmaster.pid, 0)
                return  # It may have been started by hand: PostgreSQL is the better judge.
        for stale in [self.data / "postmaster.pid", *self.data.glob(".s.PGSQL.*")]:
            stale.unlink(missing_ok=True)

    def _own_installation(self) -> Installation:
        version = int((self.data / "PG_VERSION").read_text())
        for found in installations():
            if found.version == version:
                return found
        raise EtlError(
            f"{self.workspace} was made with PostgreSQL {version}, which is not installed. "
            "Install that version, or choose another --workspace."
        )

    def _has_processes(self) -> bool:
        with Cluster(self.data) as cluster:
            return not cluster.claim(shared=True)

    def _postmaster(self) -> _Postmaster | None:
        try:
            lines = os.fsdecode((self.data / "postmaster.pid").read_bytes()).splitlines()
            return _Postmaster(int(lines[0]), lines[1], int(lines[3]), "ready" in lines[-1])
        except (FileNotFoundError, IndexError, ValueError):
            return None

    def _last_port(self) -> int:
        try:
            return int((self._home / "port").read_text())
        except (FileNotFoundError, ValueError):
            return 0

    def _write(self, name: str, line: str) -> None:
        with open(self._home / name, "w", opener=_open_privately) as file:
            print(line, file=file, flush=True)
            os.fsync(file.fileno())

    @contextmanager
    def _exclusive(self) -> Iterator[None]:
        """Let one command at a time create, start or stop the server."""
        self._home.mkdir(mode=0o700, parents=True, exist_ok=True)
        with (self._home / "lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def _poll(self, verb: str) -> Iterator[None]:
        """Yield at short intervals, and raise if the caller has not left the loop in time."""
        deadline = time.monotonic() + _TIMEOUT_S
        while time.monotonic() < deadline:
            yield
            time.sleep(_POLL_S)
        raise self._failure(f"did not {verb} within {_TIMEOUT_S} s")

    def _failure(self, what: str) -> EtlError:
        lines = self.log.read_text(errors="replace").splitlines()[-8:]
        causes = [line for line in lines if any(word in line for word in ("FATAL:", "error:"))]
        cause = f" ({' '.join(causes[-1].split())})" if causes else ""
        return EtlError(f"the database {what}{cause}. See {self.log}, or run `etl doctor`.")

    @contextmanager
    def _workspace_errors(self) -> Iterator[None]:
        """Report an error of the file system as one of the workspace, with the way out."""
        try:
            yield
        except OSError as error:
            raise UserError(
                f"cannot use the workspace {self.workspace}: {error.strerror} "
                f"({error.filename or self.data}). Choose a folder of your own with --workspace."
            ) from error


def _complete_installation() -> Installation:
    postgres = best_installation()
    if postgres is None:
        problem = f"PostgreSQL {OLDEST_VERSION} or newer is not installed"
    elif "postgis" in postgres.missing_extensions():
        problem = f"PostgreSQL {postgres.version} lacks postgis"
    else:
        return postgres
    raise EtlError(f"{problem}. `etl doctor` says what to install; or name a server with --db.")


def _open_privately(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


def _bind(port: int) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        probe.bind((HOST, port))
        return int(probe.getsockname()[1])


def _is_free(port: int) -> bool:
    try:
        _bind(port)
    except OSError:
        return False
    return True


def _free_port(preferred: int) -> int:
    return _bind(preferred if _is_free(preferred) else 0)
