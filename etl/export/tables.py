"""Rows as Arrow batches, for the formats that are tables."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

import pyarrow as pa

ARROW_TYPES = {
    str: pa.string(),
    int: pa.int64(),
    float: pa.float64(),
    bool: pa.bool_(),
    bytes: pa.binary(),
}


def schema_of(columns: Mapping[str, type]) -> pa.Schema:
    return pa.schema({name: ARROW_TYPES[kind] for name, kind in columns.items()})


def batches(
    rows: Iterable[Mapping[str, Any]], schema: pa.Schema, size: int = 500
) -> Iterator[pa.RecordBatch]:
    """Rows as Arrow batches. A column that a row lacks is null."""
    remaining = iter(rows)
    while some := list(islice(remaining, size)):
        yield pa.RecordBatch.from_pylist(some, schema)
