"""Quantiles of a few values. NumPy's own take longer over their arguments than over the sort."""

from collections.abc import Sequence

import numpy as np


def percentiles(values: np.ndarray, percents: Sequence[float]) -> list[float]:
    """What `np.percentile` gives, to the bit, for one or more float64 values without NaN."""
    ordered, found = np.sort(values), []
    for percent in percents:
        rank, share = divmod((len(values) - 1) * (percent / 100), 1)
        low, high = ordered.item(int(rank)), ordered.item(int(rank) + (share > 0))
        step = high - low
        found.append(low + step * share if share < 0.5 else high - step * (1 - share))
    return found


def median(values: np.ndarray) -> float:
    """What `np.median` gives for such values."""
    ordered = np.sort(values)
    return (ordered.item((len(values) - 1) // 2) + ordered.item(len(values) // 2)) / 2


def weighted_quantile(values: np.ndarray, weights: np.ndarray, share: float) -> float:
    """The least of one or more values that, with those under it, has a share of all the weight."""
    order = values.argsort()
    below = weights[order].cumsum()
    return values.item(order[(below / below[-1]).searchsorted(share)])
