"""How the layers of the QGIS project look on the 2D map, and the form for an edit."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from xml.etree.ElementTree import Element

from etl.export.qgis.markup import defined_by, element, options

HEIGHT_BREAKS = (0, 4, 7, 10, 15, 25, 50, 1000)  # metres
HEIGHT_COLOURS = ("#fdf0c4", "#fbd58c", "#f7ac62", "#ec7c4e", "#d14f4e", "#9c3160", "#552563")
STATE_COLOURS = {
    "loaded": "#d9d9d9",
    "scanned": "#c6dbef",
    "classified": "#9ecae1",
    "mapped": "#83bcdb",
    "split": "#6baed6",
    "modelled": "#3182bd",
    "furnished": "#41ab9d",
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
GROUND_COLOUR, WATER_COLOUR, BRIDGE_COLOUR, TREE_COLOUR = "#b4c7a2", "#74aed4", "#b9b2a6", "#5f9552"
POINT_CLASSES = {  # their codes and colours, from the bottom of the map up
    "other": ((0, 1), "#4a5560"),
    "ground": ((2, 8, 11), "#9a6b34"),
    "water": ((9,), "#1f6fd0"),
    "bridge": ((17,), "#8a4fc4"),
    "vegetation": ((3, 4, 5), "#1f8a3b"),
    "building": ((6,), "#d7261e"),
    "noise": ((7, 18), "#ff00ff"),
}

# Lit from the north-west: faces that look there are lightened, and the opposite ones darkened.
_LIGHT = 'coalesce(sin(radians("slope_deg")) * cos(radians("azimuth_deg" - 315)), 0)'
_ROOF_SHADE = f"set_color_part(if({_LIGHT} > 0, 'white', 'black'), 'alpha', 130 * abs({_LIGHT}))"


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
    return _renderer("singleSymbol", [_fill("#30000000", width_mm=0.1, fillColor=_ROOF_SHADE)])


def plain(colour: str) -> Element:
    return _renderer("singleSymbol", [_fill(colour, "#50000000")])


def wireframe() -> Element:
    return _renderer("singleSymbol", [_fill("#00000000", "#10000000", 0.1)])


def crowns(unit_m: float) -> Element:
    """A disc with each crown's area, at the tree's top."""
    look = {"color": f"#a0{TREE_COLOUR[1:]}", "outline_color": "#802f5a2a", "size_unit": "MapUnit"}
    disc = _symbol_layer("SimpleMarker", look, size=f'2 * sqrt("crown_area_m2" / pi()) / {unit_m}')
    return _renderer("singleSymbol", [disc], shape="marker")


def points() -> Element:
    """A dot for each point of a patch, whose field `points` has them as WKT by class."""
    rules, generators = [], []
    named = [str(code) for codes, _ in POINT_CLASSES.values() for code in codes]
    for number, (name, (codes, colour)) in enumerate(POINT_CLASSES.items()):
        listed = f"array_contains({_array(codes)}, @element)"
        if name == "other":
            listed += f" OR NOT array_contains({_array(named)}, @element)"
        keys = f'array_filter(map_akeys("points"), {listed})'
        places = f'collect_geometries(array_foreach({keys}, geom_from_wkt("points"[@element])))'
        generator = _symbol_layer(
            "GeometryGenerator", {"SymbolType": "Marker", "geometryModifier": places}
        )
        dot = _symbol_layer("SimpleMarker", {"color": colour, "outline_style": "no", "size": 0.5})
        generator.append(element("symbol", dot, type="marker", name=f"@{number}@0", alpha=1))
        generators.append(generator)
        rules.append(
            element("rule", symbol=number, label=name, key=name, filter=f"array_length({keys}) > 0")
        )
    return _renderer("RuleRenderer", generators, element("rules", *rules, key="classes"))


def edits_form() -> list[Element]:
    """What QGIS asks for a new edit: an action from a list, a class code and a note."""
    widgets = {
        "id": ("Hidden", {}),
        "action": ("ValueMap", {"map": {action: action for action in EDIT_COLOURS}}),
        "class": ("TextEdit", {}),
        "note": ("TextEdit", {}),
    }
    fields = [
        element(
            "field",
            element("editWidget", element("config", options(config)), type=kind),
            name=name,
        )
        for name, (kind, config) in widgets.items()
    ]
    # The form then asks for the class, where the database would refuse the edit only on saving.
    is_sound = """coalesce("class" >= 0 AND "class" <= 255, "action" IS NOT 'class')"""
    rule = {"exp": is_sound, "desc": "The action class needs a code from 0 to 255."}
    by_expression = {"constraints": 4, "exp_strength": 1}
    return [
        element("fieldConfiguration", *fields),
        element("constraints", element("constraint", field="class", **by_expression)),
        element("constraintExpressions", element("constraint", field="class", **rule)),
    ]


def _array(codes: Iterable[object]) -> str:
    return f"string_to_array('{','.join(map(str, codes))}')"


def _renderer(
    kind: str, looks: Sequence[Element], *rules: Element, shape: str = "fill", **attributes: str
) -> Element:
    symbols = [
        element("symbol", look, type=shape, name=number, alpha=1)
        for number, look in enumerate(looks)
    ]
    return element("renderer-v2", *rules, element("symbols", *symbols), type=kind, **attributes)


def _fill(
    colour: str, outline: str = OUTLINE_COLOUR, width_mm: float = 0.15, **expressions: str
) -> Element:
    """A polygon fill. Colours are #rrggbb or #aarrggbb."""
    look = {"color": colour, "outline_color": outline, "outline_width": width_mm, "style": "solid"}
    return _symbol_layer("SimpleFill", look, **expressions)


def _symbol_layer(kind: str, look: Mapping[str, object], **expressions: str) -> Element:
    defined = element("data_defined_properties", defined_by(**expressions))
    return element("layer", options(look), defined, enabled=1, **{"class": kind})
