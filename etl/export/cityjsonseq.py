"""CityJSONSeq: a line of header, and then a line for each object."""

from collections import Counter
from pathlib import Path
from typing import Any

from etl.export.cityjson import dumps, features, header, summary
from etl.export.selection import Selection

LINE_BREAKS = "\x85\u2028\u2029"  # that JSON allows in a string, and some readers split lines at


def write(selection: Selection, path: Path) -> str:
    counts, head = Counter[str](), header(selection)
    with path.open("wb") as file:
        file.write(_line(head | {"CityObjects": {}, "vertices": []}))
        for name, city_object, vertices in features(selection, head, share_vertices=False):
            feature = {"id": name, "CityObjects": {name: city_object}, "vertices": vertices}
            file.write(_line({"type": "CityJSONFeature", **feature}))
            counts[city_object["type"]] += 1
    return summary(counts)


def _line(value: dict[str, Any]) -> bytes:
    text = dumps(value)
    for character in LINE_BREAKS:
        text = text.replace(character.encode(), b"\\u%04x" % ord(character))
    return text + b"\n"
