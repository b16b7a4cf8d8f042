"""How a run tells of its progress. This one is silent; the command line's prints."""


class Reporter:
    def note(self, message: str) -> None:
        """Tell the user of something that the run decided."""

    def warn(self, message: str) -> None:
        """Tell the user of something to look into."""

    def begin(self, stage: str, total: int, unit: str) -> None:
        """A stage starts on `total` tiles or cells."""

    def advance(self, steps: int = 0, points: int = 0) -> None:
        """Count more tiles or cells as done. With no steps, only time has passed."""

    def end(self) -> None:
        """The stage is over."""
