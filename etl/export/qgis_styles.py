"""How the layers of the QGIS project look, as the XML that QGIS reads."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any
from xml.etree.ElementTree import Element

HEIGHT_BREAKS = (0, 4, 7, 10, 15, 25, 50, 1000)  # metres
HEIGHT_COLOURS = ("#fdf0c4", "#fbd58c", "#f7ac62", "#ec7c4e", "#d14f4e", "#9c3160", "#552563")
STATE_COLOURS = {
    "loaded": "#d9d9d9",
    "scanned": "#c6dbef",
    "classified": "#9ecae1",
    "mapped": "#83bcdb",
    "split": "#6baed6",
    "modelled": "#3182bd",
    "done": "#74c476",
    "failed": "#de2d26",
}
MISS_COLOURS = {"missed": "#0072b2", "false": "#cc00a7"}
REVIEW_COLOUR = "#e6007e"
EDIT_COLOURS = {"remove": "#d7191c", "outline": "#2c7bb6", "class": "#fdae61", "accept": "#1a9641"}
CHANGE_COLOURS = {
    "new": "#1a9641",
    "demolished": "#d7191c",
    "raised": "#2c7bb6",
    "lowered": "#7b3294",
    "extended": "#a6d96a",
    "reduced": "#fdae61",
}
OUTLINE_COLOUR = "#4a3b33"

# Lit from the north-west: faces that look there are lightened, and the opposite ones darkened.
_LIGHT = 'coalesce(sin(radians("slope_deg")) * cos(radians("azimuth_deg" - 315)), 0)'
_ROOF_SHADE = f"set_color_part(if({_LIGHT} > 0, 'white', 'black'), 'alpha', 130 * abs({_LIGHT}))"
_TRIANGLE_Z = "z(point_n(geometry_n($geometry, @geometry_part_num), 1))"


def element(tag: str, /, *children: Element | str, **attributes: object) -> Element:
    node = Element(tag, {name: str(value) for name, value in attributes.items()})
    for child in children:
        if isinstance(child, str):
            node.text = child
        else:
            node.append(child)
    return node


def by_height() -> Element:
    spans = list(pairwise(HEIGHT_BREAKS))
    labels = [*(f"{low} to {high} m" for low, high in spans[:-1]), f"over {spans[-1][0]} m"]
    ranges = [
        element("range", lower=low, upper=high, symbol=number, label=labels[number], render="true")
        for number, (low, high) in enumerate(spans)
    ]
    return _renderer(
        "graduatedSymbol",
        [_fill(colour) for colour in HEIGHT_COLOURS],
        element("ranges", *ranges),
        attr="height_m",
    )


def by_category(column: str, colours: Mapping[str, str]) -> Element:
    """A colour for each value of a column, half transparent so that the map shows through."""
    categories = [
        element("category", value=value, label=value, symbol=number, render="true")
        for number, value in enumerate(colours)
    ]
    fills = [_fill(f"#80{colour[1:]}", colour, width_mm=0.5) for colour in colours.values()]
    return _renderer("categorizedSymbol", fills, element("categories", *categories), attr=column)


def outlined(colour: str) -> Element:
    """A bold outline and a faint fill, to mark buildings without hiding them."""
    return _renderer("singleSymbol", [_fill(f"#30{colour[1:]}", colour, width_mm=0.7)])


def shaded_roofs() -> Element:
    return _renderer("singleSymbol", [_fill("#30000000", width_mm=0.1, expression=_ROOF_SHADE)])


def tinted_terrain(lowest: float, highest: float) -> Element:
    share = f"scale_linear({_TRIANGLE_Z}, {lowest:.2f}, {highest + 1:.2f}, 0, 1)"
    tint = f"color_mix_rgb('#a9c9a4', '#f6f0dc', {share})"
    return _renderer("singleSymbol", [_fill("#d0dcc0", "#18000000", 0.1, expression=tint)])


def in_3d(layer_id: str, colour: str) -> Element:
    """The renderer for a 3D map view, which draws the geometry at its own elevations."""
    placing = {"alt-clamping": "absolute", "alt-binding": "vertex", "culling-mode": "no-culling"}
    material = element("material", diffuse=colour, ambient="#404040", specular="#000000")
    symbol = element(
        "symbol", element("data", **placing), material, type="polygon", material_type="phong"
    )
    return element("renderer-3d", symbol, type="vector", layer=layer_id)


def edits_form() -> Element:
    """The widgets that QGIS shows for a new edit: a list of actions, a class code and a note."""
    widgets = {
        "id": ("Hidden", {}),
        "action": ("ValueMap", {"map": {action: action for action in EDIT_COLOURS}}),
        "class": ("TextEdit", {}),
        "note": ("TextEdit", {}),
    }
    fields = [
        element(
            "field",
            element("editWidget", element("config", _options(config)), type=kind),
            name=name,
        )
        for name, (kind, config) in widgets.items()
    ]
    return element("fieldConfiguration", *fields)


def _renderer(kind: str, fills: Sequence[Element], *rules: Element, **attributes: str) -> Element:
    symbols = [
        element("symbol", fill, type="fill", name=number, alpha=1)
        for number, fill in enumerate(fills)
    ]
    return element("renderer-v2", *rules, element("symbols", *symbols), type=kind, **attributes)


def _fill(
    colour: str,
    outline: str = OUTLINE_COLOUR,
    width_mm: float = 0.15,
    expression: str | None = None,
) -> Element:
    """A polygon fill. Colours are #rrggbb or #aarrggbb; an expression picks one per polygon."""
    look = {"color": colour, "outline_color": outline, "outline_width": width_mm}
    fill = element(
        "layer", _options(look | {"style": "solid"}), enabled=1, **{"class": "SimpleFill"}
    )
    if expression:
        rule = {"fillColor": {"active": "true", "type": 3, "expression": expression}}
        defined = _options({"type": "collection", "properties": rule})
        fill.append(element("data_defined_properties", defined))
    return fill


def _options(values: Any, **name: str) -> Element:
    if not isinstance(values, dict):
        return element("Option", type="QString", value=values, **name)
    entries = (_options(value, name=key) for key, value in values.items())
    return element("Option", *entries, type="Map", **name)
