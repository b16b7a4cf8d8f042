"""Inputs that are JSON, and only say where the points are."""

import json
import re
from pathlib import Path
from typing import Any

from etl.load.readers.streams import ReadError

LARGEST_DOCUMENT = 256 << 20  # bytes; a .vpc takes some 4 kB for each tile
_STRING_OR_COMMENT = re.compile(r'("(?:\\.|[^"\\])*")|//[^\n]*|/\*.*?\*/', re.DOTALL)


def read_json(path: Path) -> Any:
    """In UTF-8, UTF-16 or Windows-1252, and with comments, as PDAL allows."""
    if path.stat().st_size > LARGEST_DOCUMENT:
        raise ReadError(f"is over {LARGEST_DOCUMENT >> 20} MB of JSON. Name the tiles themselves.")
    raw = path.read_bytes()
    try:
        text = raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    try:
        return json.loads(_STRING_OR_COMMENT.sub(lambda match: match[1] or "", text))
    except (ValueError, RecursionError) as error:
        raise ReadError(f"is not valid JSON: {error}. Correct it, or save it again.") from None
