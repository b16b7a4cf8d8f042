"""The load stage as the driver sees it: which tile comes next, and how each has fared."""

from collections import Counter, deque
from dataclasses import replace

from etl.engine.changes import set_back
from etl.engine.executors import Outcome
from etl.engine.report import Reporter
from etl.errors import EtlError, UserError
from etl.load.arrivals import awaited_tiles
from etl.load.loader import Part, skip_tile
from etl.load.readers.streams import COPY_AGAIN
from etl.options.request import Request
from etl.states import State
from etl.store import Store


class Loading:
    def __init__(self, store: Store, request: Request, lead: float) -> None:
        """`lead` is the metres from a tile within which cells need it to be modelled."""
        self._session, self._request = store.session, request
        tiles = awaited_tiles(store.session, store.dataset.cell_size_m, lead)
        self._awaited = {tile.id: tile for tile in tiles}
        self._begun = {tile.id for tile in tiles if not tile.parts}
        self._failures: dict[int, Outcome] = {}  # the first of each tile
        self._declined = set[int]()
        self.queue = deque(Part(tile.id, number) for tile in tiles for number in range(tile.parts))
        self.unfinished = Counter(part.tile_id for part in self.queue)  # parts, by tile
        self.cells_to_come = sum(tile.cells for tile in tiles)  # roughly
        self.is_blocked = False  # by a failure that the user has to see to

    def pop(self) -> Part:
        self._begun.add((part := self.queue.popleft()).tile_id)
        return part

    def record(self, part: Part, outcome: Outcome) -> bool:
        """Says whether that was the last of its tile."""
        tile = part.tile_id
        if outcome.crashed:  # as lazrs does on some runs of equal bytes
            error = f"{self._awaited[tile].path} is damaged: it crashes the reader. {COPY_AGAIN}"
            outcome = replace(outcome, error=error, refused=True)
        if outcome.error and tile not in self._failures:
            self._failures[tile] = outcome
            self.is_blocked |= not (outcome.refused and self._request.skip_bad_files)
            if outcome.refused:
                skip_tile(self._session, tile, outcome.error)
        elif not outcome.error and self._request.loader == "pdal" and not outcome.result.by_pdal:
            self._declined.add(tile)
        self.unfinished[tile] -= 1
        if not self.unfinished[tile]:
            del self.unfinished[tile]
        return tile not in self.unfinished

    def release(self) -> list[int]:
        """Stop waiting for the tiles that have come, in the transaction that gives them cells."""
        tiles = [
            row.tile_id for row in self._session.rows("release_tiles", tiles=list(self._begun))
        ]
        self._begun.difference_update(tiles)
        self.cells_to_come -= sum(self._awaited[tile].cells for tile in tiles)
        return tiles

    def finish(self, reporter: Reporter) -> None:
        """Once all tiles have been tried: unless told to skip bad files, stop after any."""
        if self._declined:
            reporter.note(
                f"The built-in loader took {len(self._declined):,} that PDAL could not load whole."
            )
        for tile, failure in self._failures.items():
            if not failure.refused:
                path = self._awaited[tile].path
                raise EtlError(f"{path} was not loaded: {failure.error}. Run again.")
            if not self._request.skip_bad_files:
                raise UserError(f"{failure.error} To go on without it, pass --skip-bad-files.")
        warn_of_skipped([str(failure.error) for failure in self._failures.values()], reporter)


def warn_of_skipped(reasons: list[str], reporter: Reporter) -> None:
    if reasons:
        more = f" ({len(reasons) - 1:,} more: see `etl status`)" * (len(reasons) > 1)
        reporter.warn(f"Skipped: {reasons[0]}{more}")


def new_labels(store: Store) -> dict[str, bool] | None:
    """Whether the tiles label ground and buildings, if that is not what the dataset records."""
    codes, dataset = list(store.settings.building_classes), store.dataset
    found = store.session.row("survey_labels", building_classes=codes)
    is_known = found == (dataset.has_survey_ground, dataset.has_survey_buildings)
    return None if is_known else found._asdict()


def record_labels(store: Store) -> None:
    """Record which classes the tiles have, and redo the stages that went by the earlier ones."""
    if labels := new_labels(store):
        store.session.run("save_survey_labels", **labels)
        if store.settings.classes == "auto":
            set_back(store.session, State.LOADED)
        elif store.settings.classes == "keep":
            set_back(store.session, State.SPLIT)
