"""Binary glTF 2.0: a named node for each mesh of the scene, with its facts.

The libraries hold a whole file in memory, so this writes the container itself.
"""

import shutil
import struct
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from typing import IO, Any

import numpy as np
import orjson

from etl.errors import UserError
from etl.export.meshes import COLOURS, Mesh, Scene, y_up
from etl.export.selection import Selection

HEADER = struct.Struct("<4sII")  # magic, version and the file's length
CHUNK = struct.Struct("<I4s")  # length and type
LARGEST_FILE = 2**32 - 1  # bytes
FLOAT, UNSIGNED_INT = 5126, 5125
VERTEX_BUFFER, INDEX_BUFFER = 34962, 34963


def write(selection: Selection, path: Path) -> str:
    scene = Scene(selection)
    with path.open("wb") as file, tempfile.TemporaryFile(dir=path.parent) as buffer:
        document = _Document(buffer)
        for mesh in scene:
            document.add(mesh, scene.origin)
        text = document.json(f"{selection.dataset.crs_name}, {scene.placement}")
        text += b" " * (-len(text) % 4)
        length = HEADER.size + 2 * CHUNK.size + len(text) + buffer.tell()
        if length > LARGEST_FILE:
            raise UserError("A .glb holds at most 4 GB. Pass --bbox, or export 3D Tiles.")
        file.write(HEADER.pack(b"glTF", 2, length) + CHUNK.pack(len(text), b"JSON"))
        file.write(text)
        file.write(CHUNK.pack(buffer.tell(), b"BIN\0"))
        buffer.seek(0)
        shutil.copyfileobj(buffer, file)
    return scene.summary


class _Document:
    """Arrays go straight to the buffer's file, and only their descriptions are kept, as text."""

    def __init__(self, buffer: IO[bytes]) -> None:
        self._buffer = buffer
        self._lists = defaultdict[str, bytearray](bytearray)
        self._lengths = Counter[str]()

    def add(self, mesh: Mesh, origin: np.ndarray) -> None:
        # Each node has an origin of its own, so single precision is enough in a city of any size.
        offset = np.floor(mesh.vertices[:1] - origin)
        places = y_up(mesh.vertices - origin - offset)
        box = {"min": places.min(axis=0).tolist(), "max": places.max(axis=0).tolist()}
        position = self._accessor(places, VERTEX_BUFFER, type="VEC3", componentType=FLOAT, **box)
        primitives = [
            {
                "attributes": {"POSITION": position},
                "indices": self._accessor(
                    triangles.astype("<u4").ravel(),
                    INDEX_BUFFER,
                    type="SCALAR",
                    componentType=UNSIGNED_INT,
                ),
                "material": list(COLOURS).index(colour),
            }
            for colour, triangles in mesh.parts.items()
        ]
        number = self._append("meshes", name=mesh.name, primitives=primitives)
        translation = y_up(offset)[0].tolist()
        self._append(
            "nodes", name=mesh.name, mesh=number, translation=translation, extras=mesh.facts
        )

    def json(self, placement: str) -> bytes:
        for name, colour in COLOURS.items():
            paint = {"baseColorFactor": [*colour, 1], "metallicFactor": 0}
            self._append("materials", name=name, pbrMetallicRoughness=paint)
        self._append("scenes", nodes=list(range(self._lengths["nodes"])))
        self._append("buffers", byteLength=self._buffer.tell())
        asset = {"version": "2.0", "generator": "pgcity", "extras": {"placement": placement}}
        head = orjson.dumps({"asset": asset, "scene": 0})[:-1]
        lists = (b',"%s":[%s]' % (name.encode(), items) for name, items in self._lists.items())
        return b"".join([head, *lists, b"}"])

    def _accessor(self, values: np.ndarray, target: int, **description: Any) -> int:
        span = {"byteOffset": self._buffer.tell(), "byteLength": values.nbytes}
        self._buffer.write(values.tobytes())
        view = self._append("bufferViews", buffer=0, target=target, **span)
        return self._append("accessors", bufferView=view, count=len(values), **description)

    def _append(self, section: str, /, **item: Any) -> int:
        number = self._lengths[section]
        self._lists[section] += b"," * (number > 0) + orjson.dumps(item)
        self._lengths[section] += 1
        return number
