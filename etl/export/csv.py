"""CSV: a row of facts for each building."""

import codecs
import re
from pathlib import Path
from typing import Any

import pyarrow.csv

from etl.export import wording
from etl.export.selection import ExportedBuilding, Selection
from etl.export.tables import batches, schema_of

# What a spreadsheet would run, quoted or not. Text that looks defused already is marked once more,
# so that removing one apostrophe always gives the original.
FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])")


def write(selection: Selection, path: Path) -> str:
    schema, count = schema_of({"key": str, "x": float, "y": float, **selection.columns}), 0
    with path.open("wb") as file:
        if not selection.session.value("export_text_is_ascii"):
            file.write(codecs.BOM_UTF8)  # without which Excel guesses another encoding
        with pyarrow.csv.CSVWriter(file, schema) as writer:
            for batch in batches(map(_row, selection.buildings(solids=False)), schema):
                writer.write(batch)
                count += len(batch)
    return wording.counted(count, "building")


def _row(building: ExportedBuilding) -> dict[str, Any]:
    row = {"key": building.key, **building.facts}
    if building.footprint:
        inside = building.footprint.point_on_surface()
        row |= {"x": round(inside.x, 2), "y": round(inside.y, 2)}
    return {
        name: f"'{value}" if isinstance(value, str) and FORMULA.match(value) else value
        for name, value in row.items()
    }
