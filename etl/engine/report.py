"""How a run tells of its progress. This one is silent; the command line's prints."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass
class Count:
    """How far one of several stages has come."""

    stage: str
    unit: str
    total: int = 0  # a guess, while tiles are still to be loaded
    done: int = 0
    points: int = 0
    seconds: float = 0.0  # summed over the workers


class Reporter:
    def note(self, message: str) -> None:
        """Tell the user of something that the run decided."""

    def warn(self, message: str) -> None:
        """Tell the user of something to look into."""

    def begin(self, stage: str, total: int, unit: str) -> None:
        """A stage starts alone, on `total` tiles or cells."""

    def advance(self, steps: int = 0, points: int = 0) -> None:
        """Count more of its tiles or cells as done. With no steps, only time has passed."""

    def track(self, counts: Sequence[Count]) -> None:
        """Several stages are under way at once, and have come so far."""

    def end(self) -> None:
        """The stage is over, or all of them are."""
