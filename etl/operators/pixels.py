"""Listing the pixels of a mask."""

import numpy as np


def set_pixels(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns that `np.nonzero` gives, which is many times slower on two axes."""
    return np.divmod(np.flatnonzero(mask), mask.shape[1])
