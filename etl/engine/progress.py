"""Progress on standard error: a bar on a terminal, and plain lines anywhere else."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta

from etl.engine.report import Count, Reporter

LINE_INTERVAL = 10.0  # seconds between plain lines, at the least
MOST_LINES = 500  # roughly, so that an overnight run's log stays readable
REDRAW_INTERVAL = 0.1  # seconds between drawings of the bars


class PlainProgress(Reporter):
    """Progress as plain lines, for a log file or a pipe."""

    def __init__(self) -> None:
        self.counts: Sequence[Count] = ()

    def note(self, message: str) -> None:
        self._print(message)

    def warn(self, message: str) -> None:
        self._print(f"warning: {message}")

    def begin(self, stage: str, total: int, unit: str) -> None:
        self.counts = ()
        self.track([Count(stage, unit, total)])

    def advance(self, steps: int = 0, points: int = 0) -> None:
        [count] = self.counts
        count.done += steps
        count.points += points
        count.seconds = self._elapsed
        self.track(self.counts)

    def track(self, counts: Sequence[Count]) -> None:
        if not self.counts:
            self._began = self._shown = time.monotonic()
            self._done_when_shown = 0
        self.counts = counts
        if self._is_due():
            self._shown, self._done_when_shown = time.monotonic(), self._done
            self._show()

    def end(self) -> None:
        """A line for each stage, with its share of the time."""
        busy = sum(count.seconds for count in self.counts)
        for count in (count for count in self.counts if count.done):
            seconds = max(self._elapsed * (count.seconds / busy if busy else 1), 1e-3)
            rate = f"{count.done / seconds:,.1f} {count.unit}/s"
            if count.points:
                rate = f"{count.points / seconds / 1e6:.2f} M points/s"
            done = f"{_fraction(count)} {count.unit}"
            self._print(f"{count.stage}: {done}, {rate}, took {_duration(seconds)}")
        self.counts = ()

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self._began

    @property
    def _done(self) -> int:
        return sum(count.done for count in self.counts)

    def _is_due(self) -> bool:
        total = sum(count.total for count in self.counts)
        moved = (self._done - self._done_when_shown) * MOST_LINES >= total
        return moved and time.monotonic() - self._shown >= LINE_INTERVAL

    def _show(self) -> None:
        begun = [f"{count.stage} {_fraction(count)}" for count in self.counts if count.done]
        self._print(", ".join([*begun, self._time_left()]))

    def _print(self, line: str) -> None:
        print(line, file=sys.stderr, flush=True)

    def _time_left(self) -> str:
        """A stage that has not begun is taken to be as slow as the others are on average."""
        busy = sum(count.seconds for count in self.counts)
        if not (busy and self._done):
            return ""
        left = sum(
            (count.total - count.done)
            * (count.seconds / count.done if count.done else busy / self._done)
            for count in self.counts
        )
        return f"{_duration(max(left, 0) * self._elapsed / busy)} left"


class ProgressBar(PlainProgress):
    """A bar for each stage. They are redrawn only when told, as a thread is unsafe in a fork."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress

        super().__init__()
        self.progress = Progress(
            "{task.description:>11}",
            BarColumn(24),
            "{task.fields[figures]}",
            console=Console(stderr=True),
            auto_refresh=False,
            transient=True,
        )

    def end(self) -> None:
        for bar in self.progress.task_ids:
            self.progress.remove_task(bar)
        self.progress.stop()
        super().end()

    def _is_due(self) -> bool:
        return time.monotonic() - self._shown >= REDRAW_INTERVAL

    def _show(self) -> None:
        bars = {task.description: task.id for task in self.progress.tasks}
        counts = [count for count in self.counts if count.total]
        for count in counts:
            figures = f"{_fraction(count)} {count.unit}"
            if count is counts[-1] and (left := self._time_left()):
                figures += f", {left}"
            if count.stage not in bars:
                bars[count.stage] = self.progress.add_task(count.stage, figures=figures)
            bar = bars[count.stage]
            self.progress.update(bar, completed=count.done, total=count.total, figures=figures)
        self.progress.start()
        self.progress.refresh()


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


def _fraction(count: Count) -> str:
    return f"{count.done:,}/{count.total:,}"


def _duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 60 else str(timedelta(seconds=round(seconds)))
