"""The minimum cut of a small graph, by Dinic's method.

SciPy's takes longer to check its input than this takes to cut the graph of a house, and a roof
needs dozens of cuts.
"""

from __future__ import annotations

import numba
import numpy as np

from etl.operators.subroutines import subroutine

SCRATCH_ROWS = 6  # that `push_flow` needs
_EMPTY = 1e-9  # a smaller capacity is rounding error, and its arc is saturated


def min_cut(gains: np.ndarray, links: np.ndarray, capacities: np.ndarray) -> np.ndarray:
    """The smallest set of nodes with the greatest gain, less the capacities that leave the set.

    Each link (m, 2) joins two nodes, and has a capacity (m, 2) forward and one backward.
    """
    depths = np.empty(len(gains), np.int64)
    scratch = np.empty((SCRATCH_ROWS, max(len(gains), 2 * len(links))), np.int64)
    _push_flow(gains.copy(), links, capacities.flatten(), depths, scratch)
    return depths >= 0


@subroutine
def push_flow(
    excess: np.ndarray, links: np.ndarray, room: np.ndarray, depths: np.ndarray, scratch: np.ndarray
) -> None:
    """`min_cut` for a kernel: it uses up the gains and the flat capacities, and fills in `depths`.

    The nodes with a depth of 0 or more are the set. `scratch` has a column for each node and arc.
    """
    heads, first, following, untried = scratch[0], scratch[1], scratch[2], scratch[3]
    count, path, queue = len(excess), scratch[4], scratch[5]
    for node in range(count):
        first[node] = -1
    for arc in range(2 * len(links)):
        tail, heads[arc] = links[arc // 2, arc % 2], links[arc // 2, 1 - arc % 2]
        following[arc], first[tail] = first[tail], arc
    while _measure_depths(excess, first, following, heads, room, depths, queue):
        for node in range(count):
            untried[node] = first[node]
        for source in range(count):
            node, length = source, 0
            while excess[source] > _EMPTY:
                if excess[node] < -_EMPTY:
                    flow = min(excess[source], -excess[node])
                    for k in range(length):
                        flow = min(flow, room[path[k]])
                    for k in range(length):
                        room[path[k]] -= flow
                        room[path[k] ^ 1] += flow
                    excess[source] -= flow
                    excess[node] += flow
                    node, length = source, 0
                    continue
                arc = untried[node]
                while arc >= 0 and (room[arc] <= _EMPTY or depths[heads[arc]] != length + 1):
                    arc = following[arc]
                untried[node] = arc
                if arc >= 0:
                    path[length], node, length = arc, heads[arc], length + 1
                elif length:
                    depths[node], length = -1, length - 1
                    node = heads[path[length] ^ 1]
                else:
                    break


_push_flow = numba.njit(cache=True)(push_flow)


@subroutine
def _measure_depths(
    excess: np.ndarray,
    first: np.ndarray,
    following: np.ndarray,
    heads: np.ndarray,
    room: np.ndarray,
    depths: np.ndarray,
    queue: np.ndarray,
) -> bool:
    """Write each node's distance in arcs from a source, and say whether a sink is reached."""
    size, done, reached = 0, 0, False
    for node in range(len(excess)):
        depths[node] = -1
        if excess[node] > _EMPTY:
            depths[node], queue[size], size = 0, node, size + 1
    while done < size:
        node, done = queue[done], done + 1
        reached |= excess[node] < -_EMPTY
        arc = first[node]
        while arc >= 0:
            if room[arc] > _EMPTY and depths[heads[arc]] < 0:
                depths[heads[arc]], queue[size], size = depths[node] + 1, heads[arc], size + 1
            arc = following[arc]
    return reached
