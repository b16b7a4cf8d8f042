"""GeoJSON as people write it, put as GDAL wants it."""

import json
import re
from typing import Any

_FEATURE = re.compile(r'"type"\s*:\s*"Feature"')
_GEOMETRY = re.compile(r'"geometry"\s*:', re.IGNORECASE)
_COORDINATES = re.compile(r'"coordinates"\s*:', re.IGNORECASE)


def with_typed_features(text: str) -> str:
    """A GeoJSON text in which every feature says `"type": "Feature"`.

    GDAL passes in silence over one that spells that otherwise, or leaves it out.
    """
    features, geometries, shapes = (
        len(p.findall(text)) for p in (_FEATURE, _GEOMETRY, _COORDINATES)
    )
    if features == geometries == shapes:
        return text  # as nearly always; parsing it would take ten times its size in memory
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        return text  # GDAL either copes, or says what is wrong
    if not isinstance(document, dict):
        return text
    members = _with_plain_keys(document)
    if isinstance(items := members.get("features"), list):
        members |= {"type": "FeatureCollection", "features": list(map(_feature, items))}
    elif "geometry" in members:
        members = _feature(members)
    is_esri = "geometryType" in document or "spatialReference" in document
    return text if is_esri or members == document else json.dumps(members)


def _feature(item: Any) -> dict[str, Any]:
    """A feature, even of a bare geometry. What is neither becomes one without a geometry."""
    members = _with_plain_keys(item) if isinstance(item, dict) else {}
    if "coordinates" in members or "geometries" in members:
        return {"type": "Feature", "geometry": members}
    return members | {"type": "Feature"}


def _with_plain_keys(members: dict[str, Any]) -> dict[str, Any]:
    return {key.lower(): value for key, value in members.items()}
