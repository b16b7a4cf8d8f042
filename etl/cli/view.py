"""etl view"""

import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from etl.cli.export import Box, Level, interruptible
from etl.cli.location import DEFAULT_LOCATION, DatasetLocation


def view(
    *,
    bbox: Box = None,
    lod: Level = None,
    port: Annotated[int, Parameter(help="On 127.0.0.1; 0 takes any free one.")] = 0,
    browser: Annotated[bool, Parameter(help="Open the page in your browser.")] = True,
    location: DatasetLocation = DEFAULT_LOCATION,
) -> None:
    """Show the city in 3D in a browser, until Ctrl-C."""
    from etl.export import export
    from etl.export.options import Options
    from etl.export.serve import PageServer
    from etl.options.bbox import as_bounds

    options = Options(bbox=as_bounds(bbox), lod=lod)
    with interruptible(), PageServer(port) as server:
        with tempfile.TemporaryDirectory() as folder:
            shown = export(location.address(), file := Path(folder, "city.html"), options)
            server.page = file.read_bytes()
        with suppress(KeyboardInterrupt):
            print(f"Showing {shown} at {server.url}\nPress Ctrl-C to stop.", flush=True)
            if browser and _has_desktop():
                _open_in_browser(server.url)
            server.serve_forever()


def _has_desktop() -> bool:
    """Whether there is a display. Without one, Python would start a text browser."""
    return sys.platform != "linux" or not {"DISPLAY", "WAYLAND_DISPLAY"}.isdisjoint(os.environ)


def _open_in_browser(url: str) -> None:
    """Open a URL from a thread, as some launchers return only when the browser is closed."""
    import threading
    import webbrowser

    threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
