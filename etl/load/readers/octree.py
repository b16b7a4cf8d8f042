"""The octree that COPC and EPT share."""

from typing import NamedTuple

import numpy as np


class Node(NamedTuple):
    depth: int
    x: int
    y: int
    z: int

    def extent(self, cube: np.ndarray) -> np.ndarray:
        """Its corners (2, 3) within the root's, with a margin for rounded coordinates."""
        side = (cube[1] - cube[0]) * 0.5**self.depth
        return cube[0] + side * (np.array(self[1:]) + np.array([[-0.01], [1.01]]))
