"""The stages in their order, and the states that they take a cell through.

This is the one declaration of that order. A test holds the SQL type `cell_state` to it.
"""

from __future__ import annotations

from enum import StrEnum


class State(StrEnum):
    """Each state, with the stage that `--until` and `--from` count it under."""

    LOADED = "loaded", "load"
    SCANNED = "scanned", "classify"
    CLASSIFIED = "classified", "classify"
    MAPPED = "mapped", "split"  # only with a detector that has a map step
    SPLIT = "split", "split"
    MODELLED = "modelled", "model"
    FURNISHED = "furnished", "scene"  # with water, bridges and trees
    DONE = "done", "terrain"

    stage: str

    def __new__(cls, value: str, stage: str = "") -> State:
        state = str.__new__(cls, value)
        state._value_, state.stage = value, stage
        return state

    @property
    def rank(self) -> int:
        return list(State).index(self)


STATE_AFTER = {state.stage: state for state in State}  # the last state that each stage gives
STAGE_NAMES = tuple(STATE_AFTER)
STATE_BEFORE = dict(zip(STAGE_NAMES[1:], STATE_AFTER.values(), strict=False))
