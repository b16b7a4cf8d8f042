"""Tables of whole numbers as few bytes, which data.js unpacks."""

import numpy as np

STEPS_PER_METRE = 100  # of the terrain, the trees and the points
FINE_STEPS_PER_METRE = 1000  # of the buildings, whose faces are measured in the browser


def packed(table: np.ndarray) -> bytes:
    """The number of columns, and then the table in the order that gzip shrinks most.

    Each value is stored as its step from the row before, with the sign in the lowest bit. The
    lowest bytes of a column come first, then the second lowest, so most bytes are runs of zeros.
    """
    columns = np.atleast_2d(table.T).astype("<i4")
    steps = np.diff(columns, prepend=np.int32(0))
    unsigned = np.ascontiguousarray(steps << 1 ^ steps >> 31, "<i4")
    planes = unsigned.view(np.uint8).reshape(*columns.shape, 4).transpose(0, 2, 1)
    return bytes([len(columns)]) + planes.tobytes()


def in_steps(metres: np.ndarray, per_metre: int = STEPS_PER_METRE) -> np.ndarray:
    return np.rint(metres * per_metre).astype(np.int32)


def starts(parts: list[np.ndarray]) -> np.ndarray:
    """Where each part begins once they are stacked, and where the last ends."""
    return np.cumsum([0, *map(len, parts)])


def stacked(parts: list[np.ndarray], columns: int) -> np.ndarray:
    return np.concatenate([np.zeros((0, columns), np.int32), *parts])
