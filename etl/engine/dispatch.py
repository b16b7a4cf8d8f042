"""Keeping an executor full, and trying failed tasks again."""

import logging
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from typing import Any

from etl.db.session import RUN_AGAIN
from etl.engine.executors import Executor, Outcome, Task
from etl.errors import EtlError

ATTEMPTS = 3  # times that a failing task is tried
HEARTBEAT = 0.5  # seconds between reports of progress, while no task ends

log = logging.getLogger(__name__)


def dispatch(executor: Executor, task: Task, keys: Iterable[Any]) -> Iterator[list[Outcome]]:
    """Run the task for each key, and yield the keys' last outcomes as they come, some at a time.

    A key is drawn only when a worker is free. An iterator that has none just now is asked again
    after each batch, so the outcomes can lead to more. While no task ends, the batches are empty.
    """
    waiting, again = iter(keys), deque[Any]()
    failures, running = Counter[Any](), 0

    def fill() -> None:
        nonlocal running
        while executor.has_room:
            key = again.popleft() if again else next(waiting, None)
            if key is None:
                break
            executor.submit(task, key)
            running += 1

    def is_last(outcome: Outcome) -> bool:
        if outcome.fatal:
            raise EtlError(f"{outcome.error} {RUN_AGAIN}")
        if outcome.error and not outcome.refused:
            log.debug("task %s failed: %s", outcome.key, outcome.trace or outcome.error)
            failures[outcome.key] += 1
            if failures[outcome.key] < ATTEMPTS:
                again.append(outcome.key)
                return False
        del failures[outcome.key]
        return True

    fill()
    while running:
        outcomes = executor.finished(HEARTBEAT)
        running -= len(outcomes)
        yield [outcome for outcome in outcomes if is_last(outcome)]
        fill()
