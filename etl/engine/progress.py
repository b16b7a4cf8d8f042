"""Progress on standard error: a bar on a terminal, and plain lines anywhere else."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from etl.engine.report import Reporter

LINE_INTERVAL = 10.0  # seconds between plain lines, at the least
LINES_PER_STAGE = 100  # roughly the most, so that an overnight run's log stays readable
REDRAW_INTERVAL = 0.1  # seconds between drawings of the bar


class PlainProgress(Reporter):
    """Progress as plain lines, for a log file or a pipe."""

    def note(self, message: str) -> None:
        self._print(message)

    def warn(self, message: str) -> None:
        self._print(f"warning: {message}")

    def begin(self, stage: str, total: int, unit: str) -> None:
        self.stage, self.total, self.unit = stage, total, unit
        self.done = self.points = self._done_when_shown = 0
        self._began = self._shown = time.monotonic()

    def advance(self, steps: int = 0, points: int = 0) -> None:
        self.done += steps
        self.points += points
        if self._is_due():
            self._shown, self._done_when_shown = time.monotonic(), self.done
            self._show()

    def end(self) -> None:
        self._print(f"{self.stage}: {self._figures(finished=True)}")

    def _is_due(self) -> bool:
        moved = (self.done - self._done_when_shown) * LINES_PER_STAGE >= self.total
        return moved and time.monotonic() - self._shown >= LINE_INTERVAL

    def _show(self) -> None:
        self._print(f"{self.stage}: {self._figures()}")

    def _print(self, line: str) -> None:
        print(line, file=sys.stderr, flush=True)

    def _figures(self, finished: bool = False) -> str:
        seconds = max(time.monotonic() - self._began, 1e-3)
        parts = [f"{self.done:,}/{self.total:,} {self.unit}"]
        if self.points:
            parts.append(f"{self.points / seconds / 1e6:.2f} M points/s")
        elif self.done:
            parts.append(f"{self.done / seconds:,.1f} {self.unit}/s")
        if finished:
            parts.append(f"took {_duration(seconds)}")
        elif self.done:
            parts.append(f"{_duration(seconds / self.done * (self.total - self.done))} left")
        return ", ".join(parts)


class ProgressBar(PlainProgress):
    """A bar that is redrawn only on `advance`, as a drawing thread is unsafe in a fork."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress

        self.progress = Progress(
            "{task.description:>11}",
            BarColumn(24),
            "{task.fields[figures]}",
            console=Console(stderr=True),
            auto_refresh=False,
            transient=True,
        )

    def begin(self, stage: str, total: int, unit: str) -> None:
        super().begin(stage, total, unit)
        self._task = self.progress.add_task(stage, total=total, figures="")
        self.progress.start()

    def end(self) -> None:
        self.progress.remove_task(self._task)
        self.progress.stop()
        super().end()

    def _is_due(self) -> bool:
        return time.monotonic() - self._shown >= REDRAW_INTERVAL

    def _show(self) -> None:
        self.progress.update(self._task, completed=self.done, figures=self._figures(), refresh=True)


@contextmanager
def reporter() -> Iterator[Reporter]:
    if not sys.stderr.isatty():
        yield PlainProgress()
        return
    bar = ProgressBar()
    try:
        yield bar
    finally:
        bar.progress.stop()


def _duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 60 else str(timedelta(seconds=round(seconds)))
