"""The executors that run tasks. Only names and keys travel; the data stay in the database."""

from __future__ import annotations

import contextlib
import ctypes
import faulthandler
import gc
import multiprocessing
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any, Protocol

import psycopg

from etl.db.session import DISK_FULL, Unreachable
from etl.errors import EtlError, UserError

PR_SET_PDEATHSIG = 1
# M_MMAP_THRESHOLD and M_TRIM_THRESHOLD: keep freed arrays for the next task, which then need not
# fault their pages in again.
MALLOC_OPTIONS = {-3: 32 << 20, -1: 128 << 20}
# Forked workers share the driver's imports, which take a second each. Only Linux forks safely.
PROCESSES: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")

Task = Callable[[Any], Any]  # takes a key, which can be hashed and pickled


@dataclass(frozen=True)
class Outcome:
    key: Any
    result: Any = None
    error: str | None = None  # one line
    trace: str = ""
    refused: bool = False  # the input is at fault, so trying again is pointless
    fatal: bool = False  # no other task would fare better
    crashed: bool = False  # its worker ended in a segmentation fault
    seconds: float = 0.0  # that it ran for, if it succeeded


class Executor(Protocol):
    @property
    def has_room(self) -> bool: ...

    def submit(self, task: Task, key: Any) -> None: ...

    def finished(self, timeout: float) -> list[Outcome]:
        """The tasks that have ended, waiting up to `timeout` seconds for one."""

    def close(self) -> None: ...


def attempt(task: Task, key: Any) -> Outcome:
    """Run a task, and turn any error into an outcome that can be pickled."""
    began = time.perf_counter()
    try:
        return Outcome(key, task(key), seconds=time.perf_counter() - began)
    except Unreachable as error:
        return Outcome(key, error=str(error), fatal=True)
    except UserError as error:
        return Outcome(key, error=str(error), refused=True)
    except psycopg.errors.DiskFull:
        return Outcome(key, error=DISK_FULL, fatal=True)
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        cause = cause if isinstance(error, EtlError) else f"{type(error).__name__}: {cause}"
        return Outcome(key, error=cause, trace=traceback.format_exc())


class InlineExecutor:
    """The driver runs each task itself, where a profiler or a debugger can see it."""

    def __init__(self) -> None:
        self._outcomes: list[Outcome] = []

    @property
    def has_room(self) -> bool:
        return not self._outcomes

    def submit(self, task: Task, key: Any) -> None:
        self._outcomes.append(attempt(task, key))

    def finished(self, timeout: float) -> list[Outcome]:
        outcomes, self._outcomes = self._outcomes, []
        return outcomes

    def close(self) -> None:
        self._outcomes = []


class LocalExecutor:
    """Worker processes with one task each, so that a worker's death names the task to retry."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._idle: list[_Worker] = []
        self._busy: dict[Connection, tuple[_Worker, Any]] = {}

    @property
    def has_room(self) -> bool:
        return len(self._busy) < self._workers

    def submit(self, task: Task, key: Any) -> None:
        worker = self._idle.pop() if self._idle else _Worker()
        self._busy[worker.pipe] = worker, key
        with contextlib.suppress(OSError):  # it died while idle, which `finished` will report
            worker.pipe.send((task, key))

    def finished(self, timeout: float) -> list[Outcome]:
        ready = wait(self._busy, timeout)
        return [self._collect(*self._busy.pop(pipe)) for pipe in [*self._busy] if pipe in ready]

    def close(self) -> None:
        """Kill the workers. The server rolls back whatever they had not committed."""
        for worker in (*self._idle, *(worker for worker, _ in self._busy.values())):
            worker.kill()
        self._idle, self._busy = [], {}

    def _collect(self, worker: _Worker, key: Any) -> Outcome:
        try:
            outcome: Outcome = worker.pipe.recv()
        except (EOFError, OSError):
            worker.kill()
            status = worker.process.exitcode
            error = f"its worker died with status {status}"
            return Outcome(key, error=error, crashed=status == -signal.SIGSEGV)
        self._idle.append(worker)
        return outcome


class _Worker:
    def __init__(self) -> None:
        self.pipe, theirs = PROCESSES.Pipe()
        self.process = PROCESSES.Process(target=_serve, args=(theirs, os.getpid()), daemon=True)
        self.process.start()
        theirs.close()

    def kill(self) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError, AttributeError):
            os.killpg(self.process.pid, signal.SIGKILL)  # with any PDAL that it started
        self.process.kill()
        self.process.join()
        self.pipe.close()


def _serve(pipe: Connection, driver: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the driver decides what Ctrl-C means
    faulthandler.disable()  # the driver tells of a crash in one line
    gc.freeze()  # a collection would copy every page that the driver's objects lie on
    if sys.platform == "linux":
        os.setpgid(0, 0)
        libc = ctypes.CDLL(None)
        libc.prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
        for option, size in MALLOC_OPTIONS.items() if hasattr(libc, "mallopt") else ():
            libc.mallopt(option, size)
    with contextlib.suppress(EOFError, BrokenPipeError):
        while os.getppid() == driver:
            pipe.send(attempt(*pipe.recv()))


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
