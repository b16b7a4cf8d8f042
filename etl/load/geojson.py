"""GeoJSON as people write it, put as GDAL wants it."""

import json
from typing import Any


def with_typed_features(text: str) -> str:
    """A GeoJSON text in which every feature says `"type": "Feature"`.

    GDAL passes in silence over one that spells that otherwise, or leaves it out.
    """
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        return text  # GDAL either copes, or says what is wrong
    if not isinstance(document, dict):
        return text
    members = _with_plain_keys(document)
    if isinstance(features := members.get("features"), list):
        members |= {"type": "FeatureCollection", "features": list(map(_feature, features))}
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
