"""What the page tells of the run."""

from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

from etl.export.page.content import Content
from etl.export.selection import Selection
from etl.export.wording import counted
from etl.status import Status, read_status

WITHOUT_SOLID = "no_points", "invalid_footprint", "failed"


def report(selection: Selection, content: Content) -> dict[str, Any]:
    status = read_status(selection.session)
    return {
        "crs": status.crs_name,
        "zUnit": selection.dataset.z_unit_m,
        "summary": {
            "Points": f"{status.points:,}",
            "Tiles": _tally(status.tiles),
            "Cells": _tally(status.cells),
            "Buildings": _tally(status.buildings),
            "To review": counted(status.to_review, "building"),
            "Terrain": counted(status.triangles, "triangle"),
            **{name.capitalize(): f"{count:,}" for name, count in status.scene.items() if count},
        },
        "notice": " ".join(_notices(selection, content, status)),
        "warnings": list(_warnings(status)),
    }


def _notices(selection: Selection, content: Content, status: Status) -> Iterator[str]:
    """Why the picture is not the whole city."""
    share = f"{content.drawn_buildings:,} of {counted(sum(status.buildings.values()), 'building')}"
    if content.is_cut_short:
        yield f"This is only the middle of a larger city: {share}. Pass --bbox for another part."
    elif selection.options.bbox:
        yield f"This is only the part chosen with --bbox: {share}."
    if not status.is_finished:
        yield "The run is unfinished: this is what was done."
    elif not status.buildings:
        yield "No building was found."


def _warnings(status: Status) -> Iterator[str]:
    for error, count, cell in status.failures:
        yield f"Cell {cell}{_and_more(count)} failed: {error}"
    yield from (f"Skipped: {reason}" for reason in status.skipped)
    if unlisted := status.tiles.get("skipped", 0) - len(status.skipped):
        yield f"Skipped: {unlisted:,} more."
    for warning, count, path in status.warnings:
        yield f"{PurePath(path).name}{_and_more(count)}: {warning}."
    if unseen := {name: n for name, n in status.buildings.items() if name in WITHOUT_SOLID}:
        yield f"Buildings without a solid are not drawn: {_tally(unseen)}."
    if simpler := status.buildings.get("fallback"):
        yield f"{counted(simpler, 'building')} fell back to a simpler solid."


def _tally(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{n:,} {name.replace('_', ' ')}" for name, n in counts.items()) or "none"


def _and_more(count: int) -> str:
    return f" and {count - 1:,} more" * (count > 1)
