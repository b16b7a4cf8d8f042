"""Single-linkage clustering."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree


def linked(values: np.ndarray, gap: float, groups: np.ndarray) -> np.ndarray:
    """Divide groups into clusters, whose values (n, k) are chained by steps shorter than `gap`.

    That equals cutting a minimum spanning tree at the gap, without building the tree. Values are
    rounded to a third of the gap, which bounds the number of links.
    """
    steps = np.column_stack([np.rint(3 * values / gap).astype(np.int64), 4 * groups])
    steps -= steps.min(axis=0)
    keys = np.ravel_multi_index(tuple(steps.T), steps.max(axis=0) + 1)
    _, first, node = np.unique(keys, return_index=True, return_inverse=True)
    pairs = KDTree(steps[first]).query_pairs(3, output_type="ndarray")
    links = csr_array((np.ones(len(pairs), bool), tuple(pairs.T)), (len(first), len(first)))
    return connected_components(links, directed=False)[1][node].astype(np.int64)
