"""Rows as Arrow batches, for the formats that are tables."""

import json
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
    list: pa.string(),
    dict: pa.string(),
}


def schema_of(columns: Mapping[str, type]) -> pa.Schema:
    return pa.schema({name: ARROW_TYPES[kind] for name, kind in columns.items()})


def batches(
    rows: Iterable[Mapping[str, Any]], schema: pa.Schema, size: int = 500
) -> Iterator[pa.RecordBatch]:
    """Rows as Arrow batches. A column that a row lacks is null."""
    remaining = ({name: flat(value) for name, value in row.items()} for row in rows)
    while some := list(islice(remaining, size)):
        yield pa.RecordBatch.from_pylist(some, schema)


def flat(value: Any) -> Any:
    """A value for one field of a table: a list of words with commas, and a mapping as JSON."""
    if isinstance(value, list):
        return ",".join(value)
    return json.dumps(value, ensure_ascii=False) if isinstance(value, dict) else value
