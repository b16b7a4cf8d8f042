"""etl status"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from etl.cli.location import DEFAULT_LOCATION, DatasetLocation

if TYPE_CHECKING:
    from etl.status import Status


def status(*, location: DatasetLocation = DEFAULT_LOCATION) -> None:
    """Show a dataset's progress, contents and failures."""
    from etl.db.session import Session
    from etl.status import read_status

    with Session(location.address()) as session:
        print(*describe(read_status(session)), sep="\n")


def describe(found: Status) -> Iterator[str]:
    yield f"Dataset {found.dataset}: {_verdict(found)}"
    yield f"  CRS        {found.crs_name}"
    yield f"  tiles      {_counted(found.tiles)}"
    yield f"  points     {found.points:,}"
    yield f"  cells      {_counted(found.cells)}; {found.cell_size_m} m wide"
    if found.buildings:
        yield f"  buildings  {sum(found.buildings.values()):,}: {_counted(found.buildings)}"
        yield f"  solids     {_counted({f'at LoD{lod}': n for lod, n in found.solids.items()})}"
    elif set(found.cells) & {"modelled", "furnished", "done"}:
        yield "  buildings  none: no building was found"
    if "done" in found.cells:
        yield f"  terrain    {found.triangles:,} triangles"
    if any(found.scene.values()):
        yield f"  scene      {', '.join(f'{name} {n:,}' for name, n in found.scene.items())}"
    for reason in found.skipped:
        yield f"skipped: {reason}"
    if unlisted := found.tiles.get("skipped", 0) - len(found.skipped):
        yield f"skipped: {unlisted:,} more, which the table tiles lists"
    for warning, count, path in found.warnings:
        yield f"warning: {path}{_and_more(count)}: {warning}."
    for error, count, cell in found.failures:
        yield f"failed: cell {cell}{_and_more(count)}: {error}"
    yield from _to_check(found)


def _to_check(found: Status) -> Iterator[str]:
    if found.unlisted:
        yield f"Unlisted: {found.unlisted:,} with no footprint, in the table unlisted_buildings"
    if found.unjudged:
        yield f"Not checked: {found.unjudged:,} from an older pgcity; run with --from model"
    if judged := sum(found.buildings.values()) - found.unjudged:
        yield f"To review: {found.to_review:,} of {judged:,} buildings, in the view review"


def _verdict(found: Status) -> str:
    if found.is_running:
        return "a run is working on it"
    if found.failed_cells:
        return f"{found.failed_cells:,} of its cells failed; `etl run` tries them again"
    return "finished" if found.is_finished else "unfinished; `etl run` goes on with it"


def _counted(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items()) or "none"


def _and_more(count: int) -> str:
    return f" and {count - 1:,} more" if count > 1 else ""
