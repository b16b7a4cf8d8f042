"""Keeping an executor full, and trying failed tasks again."""

import logging
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator

from etl.db.session import RUN_AGAIN
from etl.engine.executors import Executor, Outcome, Task
from etl.errors import EtlError

ATTEMPTS = 3  # times that a failing task is tried
HEARTBEAT = 0.5  # seconds between reports of progress, while no task ends

log = logging.getLogger(__name__)


def dispatch(
    executor: Executor, task: Task, keys: Iterable[int], heartbeat: Callable[[], None]
) -> Iterator[Outcome]:
    """Run the task for each key, and yield each key's last outcome. Keys are drawn lazily."""
    waiting, again = iter(keys), deque[int]()
    failures, running = Counter[int](), 0
    ended: list[Outcome] = []
    while True:
        while executor.has_room:
            key = again.popleft() if again else next(waiting, None)
            if key is None:
                break
            executor.submit(task, key)
            running += 1
        yield from ended  # only now, so that no worker waits on whoever reads these
        if not running:
            return
        heartbeat()
        ended = []
        for outcome in executor.finished(HEARTBEAT):
            running -= 1
            if outcome.fatal:
                raise EtlError(f"{outcome.error} {RUN_AGAIN}")
            if outcome.error and not outcome.refused:
                log.debug("task %s failed: %s", outcome.key, outcome.trace or outcome.error)
                failures[outcome.key] += 1
                if failures[outcome.key] < ATTEMPTS:
                    again.append(outcome.key)
                    continue
            ended.append(outcome)
