"""How a run tells of its progress. This one is silent; the command line's prints."""


class Reporter:
    def note(self, message: str) -> None:
        """Something that was decided."""

    def warn(self, message: str) -> None:
        """Something that the user should look into."""

    def begin(self, stage: str, total: int, unit: str) -> None:
        """A stage starts on `total` tiles or cells."""

    def advance(self, steps: int = 0, points: int = 0) -> None:
        """Some more are done. With no steps, only time has passed."""

    def end(self) -> None:
        """The stage is over."""
