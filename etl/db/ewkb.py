"""PostGIS's extended WKB, for the solids and TINs that shapely has no types for."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

POINT, POLYGON, MULTIPOINT, POLYHEDRAL_SURFACE, TIN, TRIANGLE = 1, 3, 4, 15, 16, 17
HAS_Z, HAS_SRID = 0x80000000, 0x20000000

HEADER = struct.Struct("<BIII")  # byte order, type, SRID, count of parts or rings
PART_HEADER = struct.Struct("<BII")  # byte order, type, count of parts or rings
COUNT = struct.Struct("<I")
POINT_RECORD = np.dtype([("order", "u1"), ("type", "<u4"), ("place", "<f8", 3)])
TRIANGLE_RECORD = np.dtype(
    [("order", "u1"), ("type", "<u4"), ("rings", "<u4"), ("count", "<u4"), ("ring", "<f8", (4, 3))]
)

Face = Sequence[Sequence[int]]  # rings of vertex indices, none closed by repetition


class DecodedShell(NamedTuple):
    vertices: np.ndarray  # (n, 3), each once
    faces: list[list[list[int]]]  # for each face, its rings of vertex indices


def rectangle(west: float, south: float, east: float, north: float, srid: int) -> bytes:
    ring = struct.pack("<I10d", 5, west, south, east, south, east, north, west, north, west, south)
    return HEADER.pack(1, POLYGON | HAS_SRID, srid, 1) + ring


def multipoint(places: np.ndarray, srid: int) -> bytes:
    """A MultiPointZ of places (n, 3)."""
    records = np.empty(len(places), POINT_RECORD)
    records["order"], records["type"], records["place"] = 1, POINT | HAS_Z, places
    return HEADER.pack(1, MULTIPOINT | HAS_Z | HAS_SRID, srid, len(places)) + records.tobytes()


def shell(vertices: np.ndarray, faces: Sequence[Face], srid: int) -> bytes:
    """A PolyhedralSurfaceZ."""
    corners = np.ascontiguousarray(vertices, "<f8").view("V24").ravel().tolist()
    parts = [HEADER.pack(1, POLYHEDRAL_SURFACE | HAS_Z | HAS_SRID, srid, len(faces))]
    for face in faces:
        parts.append(PART_HEADER.pack(1, POLYGON | HAS_Z, len(face)))
        for ring in face:
            parts += COUNT.pack(len(ring) + 1), *map(corners.__getitem__, ring), corners[ring[0]]
    return b"".join(parts)


def read_shell(wkb: bytes) -> DecodedShell:
    """The vertices and faces of `ST_AsBinary(solid, 'NDR')`."""
    at, faces = PART_HEADER.size, []
    index: dict[bytes, int] = {}
    for _ in range(PART_HEADER.unpack_from(wkb)[2]):
        rings, face = PART_HEADER.unpack_from(wkb, at)[2], []
        at += PART_HEADER.size
        for _ in range(rings):
            start = at + COUNT.size
            at = start + 24 * COUNT.unpack_from(wkb, at)[0]
            corners = (wkb[i : i + 24] for i in range(start, at - 24, 24))
            face.append([index.setdefault(corner, len(index)) for corner in corners])
        faces.append(face)
    return DecodedShell(np.frombuffer(b"".join(index), "<f8").reshape(-1, 3), faces)


def tin(corners: np.ndarray, srid: int) -> bytes:
    """A TINZ of triangles (n, 3, 3)."""
    records = np.empty(len(corners), TRIANGLE_RECORD)
    records["order"], records["type"] = 1, TRIANGLE | HAS_Z
    records["rings"], records["count"] = 1, 4
    records["ring"] = corners[:, [0, 1, 2, 0]]
    return HEADER.pack(1, TIN | HAS_Z | HAS_SRID, srid, len(corners)) + records.tobytes()


def read_tin(wkb: bytes) -> np.ndarray:
    """The triangles (n, 3, 3) of `ST_AsBinary(tin, 'NDR')`."""
    return np.frombuffer(wkb, TRIANGLE_RECORD, offset=PART_HEADER.size)["ring"][:, :3]
