"""The algorithms. Arrays and shapely in and out, in metres; no database, files or settings."""

from pathlib import Path

from etl.operators.kernel_cache import drop_stale_indexes

drop_stale_indexes(Path(__file__).parent)
