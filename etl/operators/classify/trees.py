"""Boosted trees in LightGBM's text format, evaluated many samples at a time on byte features."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numba
import numpy as np

from etl.operators.classify.questions import (
    Features,
)

BLOCK = 2048  # samples whose features stay in cache while every tree visits them
MOST_LEAVES = 256  # a leaf's number is a byte


def encoded(features: Iterable[tuple[str, np.ndarray]]) -> Features:
    """Named rows of numbers as rows of bytes, which sort in the same order.

    A byte is a small float: a sign, and eight steps to each doubling up to 500. NaN is 0.
    """
    return {name: _bytes(np.ascontiguousarray(row, np.float32)) for name, row in features}


@numba.njit(cache=True)
def _bytes(values: np.ndarray) -> np.ndarray:
    bits = (np.abs(values) + np.float32(2**-7)).view(np.int32)
    codes = np.empty(len(values), np.uint8)
    for i in range(len(values)):
        size = min((bits[i] >> 20) - (127 - 7) * 8, 127)  # the exponent and three more bits
        code = 128 + size if values[i] >= 0 else 128 - size
        codes[i] = code if values[i] == values[i] else 0
    return codes


def probability(log_odds: np.ndarray) -> np.ndarray:
    """Close to the logistic function, in arithmetic that rounds alike on every processor."""
    half = log_odds * np.float32(0.6)
    return 0.5 + 0.5 * half / np.sqrt(1 + half * half)


@dataclass(frozen=True)
class Trees:
    """Split k of a tree moves the samples of one leaf that exceed a threshold to leaf k + 1."""

    features: tuple[str, ...]  # the names of those that it learnt from
    starts: np.ndarray  # each tree's first split, and one more
    splits: np.ndarray  # uint8 rows of feature, threshold and leaf
    values: np.ndarray  # float32; a row of leaf values for each tree

    @classmethod
    def parse(cls, text: str) -> Trees:
        """Raises ValueError or LookupError where the text is not a whole LightGBM model."""
        head, *trees = map(_fields, text[: text.index("end of trees")].split("\nTree="))
        names = tuple(head["feature_names"])
        splits = [_splits(tree) for tree in trees]
        values = np.zeros((len(trees), MOST_LEAVES), np.float32)
        for row, tree in zip(values, trees, strict=True):
            row[: len(tree["leaf_value"])] = tree["leaf_value"]
        table = np.concatenate(splits)
        if (table < 0).any() or (table >= (len(names), 256, MOST_LEAVES)).any():
            raise ValueError("a split is out of range")
        starts = np.cumsum([0, *map(len, splits)])
        return cls(names, starts, table.astype(np.uint8), values)

    def score(self, features: Features) -> np.ndarray:
        """The log odds of each sample, from its `encoded` features."""
        rows = np.array([features[name] for name in self.features])
        return _evaluate(rows, self.starts, self.splits, self.values)


def _fields(section: str) -> dict[str, list[str]]:
    pairs = (line.partition("=") for line in section.splitlines())
    return {name: value.split() for name, _, value in pairs}


def _splits(tree: dict[str, list[str]]) -> np.ndarray:
    """LightGBM numbers splits as it makes them, and a left child keeps its parent's leaf."""
    leaves = [int(child) for child in tree["left_child"]]
    for split in reversed(range(len(leaves))):
        leaves[split] = ~leaves[split] if leaves[split] < 0 else leaves[leaves[split]]
    return np.array([tree["split_feature"], tree["threshold"], leaves], float).T.astype(np.int64)


@numba.njit(cache=True)
def _evaluate(
    features: np.ndarray, starts: np.ndarray, splits: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Every sample takes every split: with no branch, one instruction serves dozens of them."""
    total = np.zeros(features.shape[1], np.float32)
    for first in range(0, len(total), BLOCK):
        sums = total[first : first + BLOCK]
        leaves = np.empty(len(sums), np.uint8)
        for tree in range(len(values)):
            leaves[:] = 0
            for split in range(starts[tree], starts[tree + 1]):
                feature = features[splits[split, 0], first : first + BLOCK]
                threshold, parent = splits[split, 1], splits[split, 2]
                child = np.uint8(split - starts[tree] + 1)
                for i in range(len(leaves)):
                    moves = (leaves[i] == parent) & (feature[i] > threshold)
                    leaves[i] = max(leaves[i], np.uint8(child * moves))
            for i in range(len(leaves)):
                sums[i] += values[tree, leaves[i]]
    return total
