"""CityGML 2.0: buildings at LoD1 and LoD2 with semantic surfaces, and the terrain."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape, quoteattr

import numpy as np
import shapely

from etl.db.dataset import DECIMALS
from etl.export import wording
from etl.export.cityjson import SURFACES
from etl.export.selection import CellTerrain, ExportedBuilding, Selection, Shell
from etl.export.tables import flat

MODULES = {"bldg": "building", "dem": "relief", "gen": "generics"}  # by their usual prefixes
ROOF_TYPES = "http://www.sig3d.org/codelists/standard/building/2.0/_AbstractBuilding_roofType.xml"
ROOF_CODES = {  # in that list, which is the standard's annex C
    "flat": 1000,
    "shed": 1010,
    "gable": 1030,
    "hip": 1040,
    "mansard": 1060,
    "stepped": 1130,
    "complex": 1130,
}
ATTRIBUTE_ELEMENTS = {int: "gen:intAttribute", float: "gen:doubleAttribute"}
NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")  # not even when escaped


def write(selection: Selection, path: Path) -> str:
    selection, buildings, cells = selection.in_one_unit(), 0, 0
    srs = f' srsName="EPSG:{selection.epsg}"' if selection.epsg else ""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(_head(selection, srs))
        for building in selection.buildings():
            file.write(_element("core:cityObjectMember", _building(building, srs)) + "\n")
            buildings += 1
        for cell in selection.clipped_terrain():
            file.write(_element("core:cityObjectMember", _relief(cell, srs)) + "\n")
            cells += 1
        file.write("</core:CityModel>\n")
    return wording.model(buildings, cells)


def _head(selection: Selection, srs: str) -> Iterator[str]:
    names, schemas = "http://www.opengis.net/citygml", "http://schemas.opengis.net/citygml"
    yield f'<?xml version="1.0" encoding="UTF-8"?>\n<core:CityModel xmlns:core="{names}/2.0"\n'
    yield from (f' xmlns:{prefix}="{names}/{name}/2.0"\n' for prefix, name in MODULES.items())
    yield ' xmlns:gml="http://www.opengis.net/gml" xmlns:xlink="http://www.w3.org/1999/xlink"\n'
    yield ' xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"\n'
    places = (f"{names}/{name}/2.0 {schemas}/{name}/2.0/{name}.xsd" for name in MODULES.values())
    yield f' xsi:schemaLocation="{" ".join(places)}">\n'
    yield _element("gml:name", _text(selection.session.address.dataset)) + "\n"
    if box := selection.session.row("export_box", **selection.filters):
        lower, upper = map(_numbers, np.reshape(box, (2, 3)) * (1, 1, selection.z_factor))
        corners = _element("gml:lowerCorner", lower) + _element("gml:upperCorner", upper)
        envelope = _element("gml:Envelope", corners, f'{srs} srsDimension="3"')
        yield _element("gml:boundedBy", envelope) + "\n"


def _building(building: ExportedBuilding, srs: str) -> str:
    """Its parts come in the order that the schema asks."""
    name, facts = _identifier(building.key), building.facts
    parts = [_element("gml:name", _text(building.key))]
    parts += [_attribute(column, flat(value)) for column, value in facts.items()]
    if code := ROOF_CODES.get(facts.get("roof_type", "")):
        parts.append(_element("bldg:roofType", code, f' codeSpace="{ROOF_TYPES}"'))
    if "height_m" in facts:
        parts.append(_element("bldg:measuredHeight", facts["height_m"], ' uom="m"'))
    if "storeys" in facts:
        parts.append(_element("bldg:storeysAboveGround", facts["storeys"]))
    if building.footprint and "ground_z" in facts:
        rings = shapely.get_rings(shapely.force_3d(building.footprint, facts["ground_z"]))
        outline = _polygon([shapely.get_coordinates(ring, include_z=True) for ring in rings])
        parts.append(_element("bldg:lod0FootPrint", _multi_surface(outline, srs)))
    by_level = {shell.lod[0]: shell for shell in reversed(building.shells)}  # 1.2 before 1.3
    if block := by_level.get("1"):
        faces = (_element("gml:surfaceMember", _polygon(rings)) for rings in _faces(block))
        parts.append(_element("bldg:lod1Solid", _solid("".join(faces), srs)))
    if shell := by_level.get("2"):
        parts += _with_semantic_surfaces(shell, name, srs)
    return _element("bldg:Building", "\n".join(parts), f' gml:id="{name}"')


def _with_semantic_surfaces(shell: Shell, building_id: str, srs: str) -> Iterator[str]:
    """The LoD2 solid, which refers to the polygons of the roofs, walls and floor that follow."""
    names = [f"{building_id}.{number}" for number in range(len(shell.faces))]
    links = "".join(f'<gml:surfaceMember xlink:href="#{name}.polygon"/>' for name in names)
    yield _element("bldg:lod2Solid", _solid(links, srs))
    for name, kind, rings in zip(names, shell.kinds, _faces(shell), strict=True):
        polygon = _polygon(rings, f' gml:id="{name}.polygon"')
        geometry = _element("bldg:lod2MultiSurface", _multi_surface(polygon, srs))
        surface = _element(f"bldg:{SURFACES[kind]}", geometry, f' gml:id="{name}"')
        yield _element("bldg:boundedBy", surface)


def _relief(cell: CellTerrain, srs: str) -> str:
    rings = (_element("gml:exterior", _ring(ring)) for ring in cell.triangles[:, [0, 1, 2, 0]])
    patches = _element("gml:trianglePatches", "\n".join(_element("gml:Triangle", r) for r in rings))
    surface = _element("dem:tin", _element("gml:TriangulatedSurface", patches, srs))
    lod, name = _element("dem:lod", 1), f"terrain-{cell.cell_id}"
    tin = _element("dem:TINRelief", lod + surface, f' gml:id="{name}.tin"')
    component = _element("dem:reliefComponent", tin)
    return _element("dem:ReliefFeature", lod + component, f' gml:id="{name}"')


def _attribute(column: str, value: Any) -> str:
    tag = ATTRIBUTE_ELEMENTS.get(type(value), "gen:stringAttribute")
    text = str(value).replace("inf", "INF").replace("nan", "NaN") if type(value) is float else value
    name = quoteattr(NOT_XML.sub("\ufffd", column))
    return _element(tag, _element("gen:value", _text(str(text))), f" name={name}")


def _faces(shell: Shell) -> Iterator[list[np.ndarray]]:
    """Each face as closed rings of coordinates."""
    return ([shell.vertices[[*ring, ring[0]]] for ring in face] for face in shell.faces)


def _solid(members: str, srs: str) -> str:
    shell = _element("gml:exterior", _element("gml:CompositeSurface", members))
    return _element("gml:Solid", shell, srs)


def _multi_surface(polygon: str, srs: str) -> str:
    return _element("gml:MultiSurface", _element("gml:surfaceMember", polygon), srs)


def _polygon(rings: list[np.ndarray], attributes: str = "") -> str:
    holes = "".join(_element("gml:interior", _ring(ring)) for ring in rings[1:])
    return _element("gml:Polygon", _element("gml:exterior", _ring(rings[0])) + holes, attributes)


def _ring(corners: np.ndarray) -> str:
    places = _element("gml:posList", _numbers(corners), ' srsDimension="3"')
    return _element("gml:LinearRing", places)


def _numbers(values: np.ndarray) -> str:
    return " ".join(map(str, values.round(DECIMALS).ravel().tolist()))


def _element(tag: str, markup: object, attributes: str = "") -> str:
    return f"<{tag}{attributes}>{markup}</{tag}>"


def _text(text: str) -> str:
    return escape(NOT_XML.sub("\ufffd", text), {"\r": "&#13;"})


def _identifier(key: str) -> str:
    """A valid gml:id, which differs for any two keys: `a/b` becomes `building-a_x2F_b`."""
    return "building-" + re.sub(r"[^A-Za-z0-9_-]|_(?=x)", lambda c: f"_x{ord(c[0]):02X}_", key)
