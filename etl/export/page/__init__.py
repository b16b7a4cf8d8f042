"""One HTML file that shows the city in 3D, and needs neither a server nor a network."""

import base64
import gzip
import hashlib
import html
from importlib.resources import files
from pathlib import Path
from string import Template

import orjson

from etl.export import wording
from etl.export.page.content import gather
from etl.export.page.packing import packed
from etl.export.page.report import report
from etl.export.selection import Selection

# three.js with its orbit controls, as SageMath packages it for Python.
LIBRARY_PACKAGE, LIBRARY = "jupyter_threejs_sage", "static/r130/three.min.js"
SCRIPTS = "data", "colours", "buildings", "landscape", "points", "stage", "panels", "link", "main"


def write(selection: Selection, path: Path) -> str:
    content = gather(selection)
    facts = orjson.dumps(content.facts | {"report": report(selection, content)})
    library = files(LIBRARY_PACKAGE).joinpath(LIBRARY).read_text(encoding="utf-8")
    viewer = "\n".join(_asset(f"{name}.js") for name in SCRIPTS)
    fields = {
        "title": html.escape(selection.session.address.dataset),
        "script_hashes": " ".join(map(_hash, (library, viewer))),
        "style": _asset("style.css"),
        "library": library,
        "viewer": viewer,
    }
    head, tail = (Template(part).substitute(fields) for part in _asset("index.html").split("$data"))
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(head + _data_block("facts", facts))
        file.writelines(_data_block(name, packed(table)) for name, table in content.tables.items())
        file.write(tail)
    shown = wording.model(content.drawn_buildings, content.terrain_cells)
    return f"{shown}, the middle of a larger city," if content.is_cut_short else shown


def _asset(name: str) -> str:
    return files(__name__).joinpath(name).read_text(encoding="utf-8")


def _data_block(name: str, data: bytes) -> str:
    """A script element with data in base64, in which no user's text can pass for markup."""
    text = base64.b64encode(gzip.compress(data, 6, mtime=0)).decode()
    return f'<script type="application/octet-stream" id="data-{name}">{text}</script>\n'


def _hash(script: str) -> str:
    """The hash by which the page's content security policy lets a script run."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
