"""What a point holds: the dimensions of a pgpointcloud format, and their row in the database."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from xml.etree import ElementTree

import psycopg

NAMESPACE = "http://pointcloud.org/schemas/PC/1.1"
INTERPRETATIONS = {
    **{f"{sign}int{bits}": f"{sign}int{bits}_t" for sign in ("", "u") for bits in (8, 16, 32, 64)},
    "float32": "float",
    "float64": "double",
}
DTYPES = {interpretation: dtype for dtype, interpretation in INTERPRETATIONS.items()}

ElementTree.register_namespace("pc", NAMESPACE)


@dataclass(frozen=True)
class Dimension:
    """One attribute of a point. Its value is the stored number times `scale`, plus `offset`."""

    name: str
    dtype: str  # as NumPy names it, such as "uint16"
    description: str = ""
    scale: float = 1.0
    offset: float = 0.0

    @cached_property
    def size(self) -> int:
        return int(self.dtype.lstrip("uintfloa")) // 8


@dataclass(frozen=True)
class Layout:
    dimensions: tuple[Dimension, ...]

    @cached_property
    def positions(self) -> dict[str, int]:
        return {dimension.name: position for position, dimension in enumerate(self.dimensions)}

    def __contains__(self, name: str) -> bool:
        return name in self.positions

    def __getitem__(self, name: str) -> Dimension:
        return self.dimensions[self.positions[name]]

    def xml(self) -> str:
        """The schema document that pgpointcloud keeps in `pointcloud_formats`."""
        root = ElementTree.Element(_tag("PointCloudSchema"))
        for position, dimension in enumerate(self.dimensions, start=1):
            fields = {
                "position": position,
                "size": dimension.size,
                "name": dimension.name,
                # The server's parser crashes on an empty element.
                "description": _printable(dimension.description).strip() or dimension.name,
                "interpretation": INTERPRETATIONS[dimension.dtype],
                "scale": float(dimension.scale),
                "offset": float(dimension.offset),
                "active": "true",
            }
            element = ElementTree.SubElement(root, _tag("dimension"))
            for field, value in fields.items():
                ElementTree.SubElement(element, _tag(field)).text = str(value)
        metadata = ElementTree.SubElement(root, _tag("metadata"))
        ElementTree.SubElement(metadata, "Metadata", name="compression").text = "dimensional"
        return ElementTree.tostring(root, encoding="unicode")

    @classmethod
    @lru_cache(maxsize=8)
    def from_xml(cls, document: str) -> Layout:
        elements = ElementTree.fromstring(document).findall("{*}dimension")
        elements.sort(key=lambda element: int(element.findtext("{*}position", "0")))
        return cls(tuple(_dimension(element) for element in elements))


def register(connection: psycopg.Connection, layout: Layout, srid: int) -> int:
    """The pcid of a layout, which is added to `pointcloud_formats` unless it is there."""
    row = {"schema": layout.xml(), "srid": srid}
    with connection.transaction():
        # pcids have no sequence, and a table lock would need more rights than an insert does.
        connection.execute("SELECT pg_advisory_xact_lock(hashtext('pointcloud_formats'))")
        for statement in (
            "SELECT pcid FROM pointcloud_formats WHERE schema = %(schema)s AND srid = %(srid)s",
            "INSERT INTO pointcloud_formats (pcid, srid, schema)"
            " SELECT coalesce(max(pcid), 0) + 1, %(srid)s, %(schema)s FROM pointcloud_formats"
            " RETURNING pcid",
        ):
            if found := connection.execute(statement, row).fetchone():
                return int(found[0])
    raise AssertionError("an insert returns its row")


def _dimension(element: ElementTree.Element) -> Dimension:
    return Dimension(
        element.findtext("{*}name", ""),
        DTYPES[element.findtext("{*}interpretation", "")],
        element.findtext("{*}description", ""),
        float(element.findtext("{*}scale", "1")),
        float(element.findtext("{*}offset", "0")),
    )


def _tag(name: str) -> str:
    return f"{{{NAMESPACE}}}{name}"


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, text))
