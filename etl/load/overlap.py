"""Noticing a second survey, or a tile delivered again, among the tiles of a dataset."""

from pathlib import Path

from etl.db.session import Session
from etl.engine.report import Reporter

LONGEST_SURVEY = 60 * 86_400  # seconds; strips that were flown farther apart are two surveys
MAX_WARNINGS = 5


def warn_of_overlaps(session: Session, reporter: Reporter) -> None:
    """Warn once of each newly loaded tile that mostly covers ground which another survey does."""
    found = session.rows("overlapping_tiles", longest=LONGEST_SURVEY)
    for row in found[:MAX_WARNINGS]:
        new, old = Path(row.path), Path(row.other_path)
        if new.name != old.name:
            new, old = Path(new.name), Path(old.name)
        reporter.warn(
            f"{new} overlaps {old}: {row.share:.0%} of it was covered already, and their points"
            " are now mixed. Take one out with --remove, or load another survey into another"
            " --dataset."
        )
    if len(found) > MAX_WARNINGS:
        reporter.warn(f"{len(found) - MAX_WARNINGS:,} more tiles overlap others in the same way.")
    session.run("mark_tiles_compared")
