"""Points sorted into an octree whose levels add detail, with all but a few of them on disk."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import IO, NamedTuple

import numpy as np

GRID = 128  # voxels along a node, in each of which it keeps one point
MAX_LEAF_POINTS = 50_000
MAX_LEVEL = 24  # only points at one place are still together this deep
POINTS_AT_ONCE = 250_000
SPOOL_BYTES = 2**20  # of a waiting node's points that stay in memory


class NodeKey(NamedTuple):
    level: int = 0
    x: int = 0
    y: int = 0
    z: int = 0

    def child(self, octant: int) -> NodeKey:
        """The bits of `octant`, from the lowest, choose the upper half in X, Y and Z."""
        return NodeKey(self.level + 1, *(2 * i + (octant >> a & 1) for a, i in enumerate(self[1:])))


ROOT = NodeKey()


@dataclass(frozen=True)
class Octree:
    record: np.dtype
    places: Callable[[np.ndarray], np.ndarray]  # of records in the root's cube: (3, n), 0 to 1
    scratch: str  # a folder for the points that wait

    def nodes(
        self, file: IO[bytes], count: int, key: NodeKey = ROOT
    ) -> Iterator[tuple[NodeKey, np.ndarray]]:
        """Share out the next `count` records of a file. Each node comes before its children."""
        if count <= MAX_LEAF_POINTS or key.level == MAX_LEVEL:
            yield key, self._read(file, count)
            return
        with ExitStack() as stack:
            children = [
                stack.enter_context(tempfile.SpooledTemporaryFile(SPOOL_BYTES, dir=self.scratch))
                for _ in range(8)
            ]
            starts = range(0, count, POINTS_AT_ONCE)
            chunks = (self._read(file, min(POINTS_AT_ONCE, count - start)) for start in starts)
            yield key, self._sample(chunks, key.level, children)
            for octant, child in enumerate(children):
                if size := child.tell():
                    child.seek(0)
                    yield from self.nodes(child, size // self.record.itemsize, key.child(octant))
                child.close()

    def _read(self, file: IO[bytes], count: int) -> np.ndarray:
        return np.frombuffer(file.read(count * self.record.itemsize), self.record)

    def _sample(
        self, chunks: Iterable[np.ndarray], level: int, children: Sequence[IO[bytes]]
    ) -> np.ndarray:
        """One record from each voxel of a node. The others are written to its children."""
        is_taken, sample = np.zeros(GRID**3, bool), []
        for records in chunks:
            voxels = (self.places(records) * (GRID << level)).astype(np.int64) % GRID
            numbers = np.ravel_multi_index(tuple(voxels), (GRID,) * 3)
            # At random, since the first in the order of the scan would all hug one side.
            shuffled = np.random.default_rng(0).permutation(np.flatnonzero(~is_taken[numbers]))
            filled, first = np.unique(numbers[shuffled], return_index=True)
            is_taken[filled] = True
            sample.append(records.take(kept := shuffled[first]))
            octants = np.packbits(voxels >= GRID // 2, axis=0, bitorder="little")[0]
            octants[kept] = 8  # no child's
            for octant, child in enumerate(children):
                child.write(records.compress(octants == octant).tobytes())
        return np.concatenate(sample)
