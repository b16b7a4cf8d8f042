"""XML in the forms that QGIS reads."""

from typing import Any
from xml.etree.ElementTree import Element

EXPRESSION = 3  # the type of a property that an expression defines


def element(tag: str, /, *children: Element | str, **attributes: object) -> Element:
    node = Element(tag, {name: str(value) for name, value in attributes.items()})
    for child in children:
        if isinstance(child, str):
            node.text = child
        else:
            node.append(child)
    return node


def dashed(**attributes: object) -> dict[str, Any]:
    """Attributes whose names have hyphens where these have underscores."""
    return {name.replace("_", "-"): value for name, value in attributes.items()}


def options(values: Any, **name: str) -> Element:
    """Nested dictionaries and lists of settings."""
    if isinstance(values, dict):
        entries = (options(value, name=key) for key, value in values.items())
        return element("Option", *entries, type="Map", **name)
    if isinstance(values, list):
        return element("Option", *map(options, values), type="List", **name)
    return element("Option", type="QString", value=values, **name)


def defined_by(**expressions: str) -> Element:
    """Properties of a symbol that are worked out for each feature."""
    rules = {
        name: {"active": "true", "type": EXPRESSION, "expression": expression}
        for name, expression in expressions.items()
    }
    return options({"type": "collection", "properties": rules})
