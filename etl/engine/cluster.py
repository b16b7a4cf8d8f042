"""Running the tasks on Dask distributed. The workers talk to the database themselves."""

from __future__ import annotations

import logging
import os
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any
from uuid import UUID, uuid4

from etl.db.server import Server
from etl.db.session import Address, Session, Unreachable
from etl.db.url import split_password
from etl.engine.executors import Outcome, Task, attempt
from etl.errors import EtlError, UserError

CONNECT_TIMEOUT = 10  # seconds
WORKER_TIMEOUT = 120  # seconds to wait for a first worker
RECOUNT_INTERVAL = 5  # seconds between asking how many workers there are
TASKS_PER_THREAD = 2  # submitted at once, so that no thread waits for the driver
WORKER_SETUP = "Set ETL_DATABASE_URL on each worker to the same database; see docs/scaling.md."

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RemoteAddress:
    """A dataset's address without the password, which each worker supplies for itself."""

    url: str
    dataset: str
    workspace: Path | None
    release: str
    run: UUID  # so that a worker looks the address up again for each run

    @classmethod
    def of(cls, address: Address) -> RemoteAddress:
        public = split_password(address.url).public
        return cls(public, address.dataset, address.workspace, version("pgcity"), uuid4())

    def __call__(self) -> Address:
        return _checked(self)


@lru_cache(maxsize=8)
def _checked(remote: RemoteAddress) -> Address:
    if version("pgcity") != remote.release:
        raise Unreachable(f"A worker has pgcity {version('pgcity')}. Install {remote.release}.")
    url = os.environ.get("ETL_DATABASE_URL") or _embedded_url(remote.workspace) or remote.url
    address = Address(url, remote.dataset)
    try:
        with Session(address) as session:
            is_the_drivers = session.value("is_locked_by_another", dataset=remote.dataset)
    except Unreachable as error:
        raise Unreachable(f"On a worker: {error} {WORKER_SETUP}") from None
    if not is_the_drivers:
        raise Unreachable(f"A worker is connected to another database. {WORKER_SETUP}")
    return address


def _embedded_url(workspace: Path | None) -> str | None:
    """The embedded server's URL, if this worker can read the driver's workspace."""
    with suppress(OSError, EtlError):
        return Server(workspace).url if workspace else None
    return None


class DaskExecutor:
    """Runs tasks on a Dask cluster, which gives a dead worker's task to another."""

    def __init__(self, scheduler: str) -> None:
        self._client = _connect(scheduler)
        self._keys: dict[Any, Any] = {}  # by future
        self._done: SimpleQueue[Any] = SimpleQueue()
        self._threads, self._counted = 1, -float("inf")

    @property
    def has_room(self) -> bool:
        if time.monotonic() - self._counted > RECOUNT_INTERVAL and self._is_connected:
            with suppress(OSError):
                self._count_threads()
            self._counted = time.monotonic()
        return len(self._keys) < TASKS_PER_THREAD * max(self._threads, 1)

    def submit(self, task: Task, key: Any) -> None:
        self._check_scheduler()
        future = self._client.submit(attempt, task, key, pure=False)
        self._keys[future] = key
        future.add_done_callback(self._done.put)

    def finished(self, timeout: float) -> list[Outcome]:
        self._check_scheduler()
        try:
            futures = [self._done.get(timeout=timeout)]
        except Empty:
            return []
        futures += [self._done.get() for _ in range(self._done.qsize())]
        return [self._outcome(future) for future in futures]

    def close(self) -> None:
        self._client.close(timeout=2)

    @property
    def _is_connected(self) -> bool:
        return bool(self._client.status == "running")

    def _outcome(self, future: Any) -> Outcome:
        key = self._keys.pop(future)
        try:
            outcome: Outcome = future.result()
        except Exception as error:
            cause = str(error).strip().partition("\n")[0]
            return Outcome(key, error=f"{type(error).__name__}: {cause}")
        return outcome

    def _count_threads(self) -> None:
        before, self._threads = self._threads, sum(self._client.nthreads().values())
        if before and not self._threads:
            log.warning(
                "All Dask workers are gone, so the run waits. Start one with `dask worker`, or"
                " stop with Ctrl-C: the work so far is kept."
            )

    def _check_scheduler(self) -> None:
        if not self._is_connected:
            raise EtlError("The Dask scheduler is gone. Start it and run again: the work is kept.")


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise UserError("--scheduler needs Dask: pip install 'pgcity[cluster]'.") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # it logs what it also raises
    try:
        client = Client(scheduler, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise UserError(
            f"No Dask scheduler answers at {scheduler}: {cause}. Check --scheduler."
        ) from None
    try:
        client.wait_for_workers(1, timeout=WORKER_TIMEOUT)
    except TimeoutError:
        client.close()
        raise UserError(
            f"The scheduler at {scheduler} has no workers. Start some with `dask worker`."
        ) from None
    return client
