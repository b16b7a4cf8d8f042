"""Boosted trees in LightGBM's text format, evaluated many samples at a time on byte features."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numba
import numpy as np

from etl.operators.classify.questions import Features, of_samples
from etl.operators.subroutines import subroutine

BLOCK = 2048  # samples whose features stay in cache while every tree visits them
LANES = 32  # samples are padded to a multiple of this, so that no loop has a slow remainder
TOGETHER = 4  # splits, or trees, that one pass over the samples serves
MOST_LEAVES = 256  # a leaf's number is a byte


def as_bytes(values: np.ndarray) -> np.ndarray:
    """Numbers as bytes, which sort in the same order.

    A byte is a small float: a sign, and eight steps to each doubling up to 500. NaN is 0.
    """
    codes = np.empty(values.shape, np.uint8)
    _encode(np.ascontiguousarray(values, np.float32).ravel(), codes.ravel())
    return codes


def encoded(features: Iterable[tuple[str, np.ndarray]], at: np.ndarray | None = None) -> Features:
    """Named arrays `as_bytes`: all of each, or what lies `at` some flat indices."""
    found = {name: as_bytes(values) for name, values in features}
    return found if at is None else of_samples(found, at)


@numba.njit(cache=True)
def _encode(values: np.ndarray, codes: np.ndarray) -> None:
    for i in range(len(values)):
        bits = np.float32(abs(values[i]) + np.float32(2**-7)).view(np.int32)
        # The exponent, and three more bits.
        size = min(np.int32((bits >> 20) - (127 - 7) * 8), np.int32(127))
        code = np.uint8(128 + size) if values[i] >= 0 else np.uint8(128 - size)
        codes[i] = code if values[i] == values[i] else np.uint8(0)


def probability(log_odds: np.ndarray) -> np.ndarray:
    """Close to the logistic function, in arithmetic that rounds alike on every processor."""
    half = log_odds * np.float32(0.6)
    return 0.5 + 0.5 * half / np.sqrt(1 + half * half)


@dataclass(frozen=True)
class Trees:
    """Split k of a tree moves the samples of one leaf that exceed a threshold to leaf k + 1.

    Splits that move nothing, and trees that add nothing, fill up to multiples of TOGETHER.
    """

    features: tuple[str, ...]  # the names of those that it learnt from
    splits: np.ndarray  # uint8; for each tree and split, the feature, the threshold and the leaf
    values: np.ndarray  # float32; a row of leaf values for each tree

    @classmethod
    def parse(cls, text: str) -> Trees:
        """Raises ValueError or LookupError where the text is not a whole LightGBM model."""
        head, *trees = map(_fields, text[: text.index("end of trees")].split("\nTree="))
        names = tuple(head["feature_names"].split())
        splits = [_splits(tree) for tree in trees]
        count, most = (_padded(n, TOGETHER) for n in (len(trees), max(map(len, splits))))
        table = np.full((count, most, 3), (0, 255, 0))
        values = np.zeros((count, MOST_LEAVES), np.float32)
        for k, tree in enumerate(trees):
            leaves = _numbers(tree["leaf_value"])
            table[k, : len(splits[k])], values[k, : len(leaves)] = splits[k], leaves
        if (table < 0).any() or (table >= (len(names), 256, MOST_LEAVES)).any():
            raise ValueError("a split is out of range")
        return cls(names, table.astype(np.uint8), values)

    def score(self, features: Features) -> np.ndarray:
        """The log odds of each sample, from its `encoded` features."""
        count = len(features[self.features[0]])
        rows = np.empty((len(self.features), _padded(count, LANES)), np.uint8)
        for row, name in zip(rows, self.features, strict=True):
            row[:count] = features[name]
        rows -= 128  # processors compare signed bytes faster
        odds, leaves = np.zeros(rows.shape[1], np.float32), np.empty((TOGETHER, BLOCK), np.uint8)
        _evaluate(rows.view(np.int8), self.splits, self.values, leaves, odds)
        return odds[:count]


def _padded(count: int, multiple: int) -> int:
    return count + -count % multiple


def _fields(section: str) -> dict[str, str]:
    pairs = (line.partition("=") for line in section.splitlines())
    return {name: value for name, _, value in pairs}


def _numbers(text: str) -> list[float]:
    return list(map(float, text.split()))


def _splits(tree: dict[str, str]) -> np.ndarray:
    """LightGBM numbers splits as it makes them, and a left child keeps its parent's leaf."""
    leaves = list(map(int, tree["left_child"].split()))
    for split in reversed(range(len(leaves))):
        leaves[split] = ~leaves[split] if leaves[split] < 0 else leaves[leaves[split]]
    columns = _numbers(tree["split_feature"]), _numbers(tree["threshold"]), leaves
    return np.array(columns, float).T.astype(np.int64)


@numba.njit(cache=True)
def _evaluate(
    rows: np.ndarray, splits: np.ndarray, values: np.ndarray, leaves: np.ndarray, odds: np.ndarray
) -> None:
    """Every sample takes every split: with no branch, one instruction serves dozens of them."""
    for first in range(0, len(odds), BLOCK):
        count = min(BLOCK, len(odds) - first)
        for tree in range(len(values)):
            slot = tree % TOGETHER
            for i in range(count):
                leaves[slot, i] = 0
            for k in range(0, splits.shape[1], TOGETHER):
                a, b = _split(splits, tree, k), _split(splits, tree, k + 1)
                c, d = _split(splits, tree, k + 2), _split(splits, tree, k + 3)
                for i in range(count):
                    sample = np.uint64(first + i)  # unsigned, so that Numba tests for no sign
                    leaf = _moved(leaves[slot, i], rows[a[0], sample], a)
                    leaf = _moved(leaf, rows[b[0], sample], b)
                    leaf = _moved(leaf, rows[c[0], sample], c)
                    leaves[slot, i] = _moved(leaf, rows[d[0], sample], d)
            if slot == TOGETHER - 1:
                for i in range(count):
                    total = odds[np.uint64(first + i)]
                    for k in range(TOGETHER):
                        total += values[tree - slot + k, leaves[k, i]]
                    odds[np.uint64(first + i)] = total


@subroutine
def _split(splits: np.ndarray, tree: int, k: int) -> tuple:
    """The feature, the threshold as a signed byte, the leaf that it parts, and the new leaf."""
    threshold = np.int8(splits[tree, k, 1] ^ 128)
    return splits[tree, k, 0], threshold, splits[tree, k, 2], np.uint8(k + 1)


@subroutine
def _moved(leaf: int, value: int, split: tuple) -> int:
    _, threshold, parent, child = split
    return child if (leaf == parent) & (value > threshold) else leaf
