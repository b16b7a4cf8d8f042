"""A PostgreSQL data folder: making one, and running the server's programs on it.

PostgreSQL refuses to run as root, and an unprivileged account cannot walk into a folder such as
/root/x. So root opens the data folder and hands the descriptor down, and the server reaches its
data as /proc/self/fd/N. That takes no capability and no namespace, so it works in any container,
and the user's folders stay as private as they were.
"""

import base64
import fcntl
import hashlib
import hmac
import os
import pwd
import secrets
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, Self

from etl.db.programs import EXTENSIONS, Installation
from etl.errors import EtlError, UserError

ROLE = "etl"
DATABASE = "city"
HOST = "127.0.0.1"

_SETTINGS = f"""
# The socket lies in the data folder: that is private, and "." is never too long a path.
listen_addresses = '{HOST}'
unix_socket_directories = '.'
unix_socket_permissions = 0700

# Bulk loads in modest memory. A crash may undo the last commits, whole; a run then redoes them.
shared_buffers = 128MB
work_mem = 16MB
wal_level = minimal
max_wal_senders = 0
max_wal_size = 2GB
wal_buffers = 16MB
checkpoint_timeout = 15min
synchronous_commit = off
random_page_cost = 1.1
jit = off
log_checkpoints = off
"""

_PG_HBA = f"local all all scram-sha-256\nhost all all {HOST}/32 scram-sha-256\n"

_STOP_ON_ERROR = "SET exit_on_error = on"

# Single-user mode hands out the OIDs below 16384 that initdb left over. pg_dump takes extensions
# with those for built-in ones and leaves them out, so they are used up first.
_SKIP_SYSTEM_OIDS = (
    "BEGIN",
    "DO 'BEGIN WHILE lo_create(0) < 16384 LOOP END LOOP; END'",
    "ROLLBACK",
)

# Errors are ignored at first, because a server may lack lz4 and pgpointcloud, and PostGIS's script
# raises and catches some of its own. The second round fails if PostGIS is still missing.
_SET_UP_DATABASE = (
    f"ALTER DATABASE {DATABASE} SET default_toast_compression = lz4",
    *(f"CREATE EXTENSION {name}" for name in EXTENSIONS),
    _STOP_ON_ERROR,
    "CREATE EXTENSION IF NOT EXISTS postgis",
)

_SCRAM_ITERATIONS = 4096  # PostgreSQL's own default


class Cluster:
    """An open data folder.

    Every program that `run` starts inherits the descriptor, and with it the lock of `claim`.
    The kernel thus knows whether any server process lives, whatever a stale pid file says.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        os.close(self._descriptor)

    def claim(self, *, shared: bool = False) -> bool:
        """Take the folder's lock. False while a process of a server holds it."""
        try:
            fcntl.flock(
                self._descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB
            )
        except BlockingIOError:
            return False
        return True

    def initialize(self, postgres: Installation, password: str, log: IO[bytes]) -> None:
        """Fill the empty folder with a cluster, its role, and a database with the extensions."""

        def step(program: str, *arguments: str, lines: tuple[str, ...] = ()) -> None:
            if not self.run(postgres.folder / program, *arguments, log=log, lines=lines):
                raise EtlError(f"{program} failed")

        step("initdb", f"--username={ROLE}", "--auth=reject", "-EUTF8", "--no-locale", "--no-sync")
        (self.folder / "pg_hba.conf").write_text(_PG_HBA)
        with (self.folder / "postgresql.conf").open("a") as settings:
            settings.write(_SETTINGS)
        role = f"ALTER ROLE {ROLE} PASSWORD '{_scram_verifier(password)}'"
        database = f"CREATE DATABASE {DATABASE} STRATEGY file_copy"
        set_up_cluster = (_STOP_ON_ERROR, *_SKIP_SYSTEM_OIDS, role, database)
        step("postgres", "--single", "-F", "postgres", lines=set_up_cluster)
        step("postgres", "--single", "-F", DATABASE, lines=_SET_UP_DATABASE)
        step("initdb", "--sync-only")

    def run(
        self, program: Path, *arguments: str, log: IO[bytes], lines: tuple[str, ...] = ()
    ) -> bool:
        """Run a server program on this folder, with `lines` as its input. True if it succeeds."""
        self.folder.chmod(0o700)
        environment = {key: value for key, value in os.environ.items() if not _is_withheld(key)}
        # In the environment, since pg_ctl would paste a -D option into a shell command.
        environment |= {"PGDATA": str(self.folder), "LC_ALL": "C"}
        identity: dict[str, Any] = {}
        if os.geteuid() == 0:
            user, group = self._unprivileged_owner()
            identity = {"user": user, "group": group, "extra_groups": []}
            if (handed_down := Path(f"/proc/self/fd/{self._descriptor}")).exists():
                environment["PGDATA"] = str(handed_down)
        try:
            finished = subprocess.run(
                [program, *arguments],
                input="".join(f"{line}\n" for line in lines).encode(),
                stdout=log,
                stderr=log,
                cwd="/",
                env=environment,
                pass_fds=[self._descriptor],
                start_new_session=True,
                **identity,
            )
        except PermissionError:
            if not identity:
                raise
            raise UserError(
                f"PostgreSQL does not run as root, and no other account may run {program}. Work as"
                " an ordinary user, or install PostgreSQL where all can read it, such as in /opt."
            ) from None
        return finished.returncode == 0

    def _unprivileged_owner(self) -> tuple[int, int]:
        """The folder's user and group, after giving away a new or copied one that root owns."""
        if self.folder.stat().st_uid == 0:
            account = _server_account()
            for path in [*self.folder.rglob("*"), self.folder]:
                os.lchown(path, account.pw_uid, account.pw_gid)
        status = self.folder.stat()
        return status.st_uid, status.st_gid


def _is_withheld(variable: str) -> bool:
    """Whether a variable could redirect the server or show it another database's password."""
    return variable.startswith(("PG", "ETL_"))


def _server_account() -> pwd.struct_passwd:
    with suppress(KeyError):
        return pwd.getpwnam("postgres")
    return pwd.getpwnam("nobody")


def _scram_verifier(password: str) -> str:
    """What the server stores for a password (RFC 5803), so that no statement holds the real one."""
    salt = secrets.token_bytes(16)
    salted = hashlib.pbkdf2_hmac("sha256", password.encode(), salt, _SCRAM_ITERATIONS)
    stored_key = hashlib.sha256(hmac.digest(salted, b"Client Key", "sha256")).digest()
    server_key = hmac.digest(salted, b"Server Key", "sha256")
    parts = (base64.b64encode(part).decode() for part in (salt, stored_key, server_key))
    return "SCRAM-SHA-256${}:{}${}:{}".format(_SCRAM_ITERATIONS, *parts)
