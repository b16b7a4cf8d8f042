"""The states that a cell passes through."""

from enum import StrEnum


class State(StrEnum):
    """In pipeline order, as in the SQL type `cell_state`."""

    LOADED = "loaded"
    SCANNED = "scanned"
    CLASSIFIED = "classified"
    MAPPED = "mapped"  # only with a detector that has a map step
    SPLIT = "split"
    MODELLED = "modelled"
    DONE = "done"

    @property
    def rank(self) -> int:
        return list(State).index(self)
