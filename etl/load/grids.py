"""Naming the datum grid that PROJ lacks for a conversion, and how to get it."""

import math
import shlex
import sys
import warnings
from functools import lru_cache

from pyproj import CRS
from pyproj.datadir import get_user_data_dir
from pyproj.exceptions import ProjError
from pyproj.transformer import AreaOfInterest, TransformerGroup

TOLERATED_ERROR = 1.0  # metres; the stated accuracy of most conversions that need no grid


@lru_cache(maxsize=32)
def missing_grid(source: CRS, target: CRS, longitude: float, latitude: float) -> str | None:
    """Advice on the grid that a conversion needs at some place; None if it does well without."""
    if not math.isfinite(longitude + latitude):
        return None
    place = AreaOfInterest(longitude, latitude, longitude, latitude)
    try:
        with warnings.catch_warnings(action="ignore"):  # that the best one is not available
            group = TransformerGroup(source, target, always_xy=True, area_of_interest=place)
    except ProjError:
        return None
    error = min((_error(usable.accuracy) for usable in group.transformers), default=math.inf)
    better = [o for o in group.unavailable_operations if _error(o.accuracy) < error]
    if error <= TOLERATED_ERROR or not better:
        return None
    # Best are few grids that are free to be fetched; among those, PROJ lists its choice first.
    choices = ([grid for grid in operation.grids if not grid.available] for operation in better)
    grids = min(choices, key=lambda grids: (not all(grid.url for grid in grids), len(grids)))
    names = " and ".join(grid.short_name for grid in grids)
    if not all(grid.url for grid in grids):
        return f"PROJ lacks the grid {names}. Get it from its maker, into {get_user_data_dir()}"
    sync = [sys.executable, "-m", "pyproj", "sync", "--file"]
    commands = " && ".join(shlex.join([*sync, grid.short_name]) for grid in grids)
    return f"PROJ lacks the grid {names}. Fetch it with `{commands}`"


def _error(accuracy: float) -> float:
    """Metres; PROJ gives -1 where it does not know, as when it leaves a datum shift out."""
    return accuracy if accuracy >= 0 else math.inf
