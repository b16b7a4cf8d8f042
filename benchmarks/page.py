"""Measure the 3D page of a dataset in Chromium: python -m benchmarks.page DATASET [PICTURE.png]

The database is found as `etl` finds it. Without a graphics card, Chromium draws in software, and
that first frame is then part of the load time.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from benchmarks.harness import table
from etl.db.locate import locate
from etl.db.session import Session
from etl.export import export

WINDOW = {"width": 1600, "height": 900}
PATIENCE = 600_000  # milliseconds
MEDIAN_BUILDING = """
    SELECT key FROM buildings WHERE volume_m3 > 0
    ORDER BY area_m2 OFFSET (SELECT count(*) / 2 FROM buildings WHERE volume_m3 > 0) LIMIT 1"""
# Reading a pixel back waits until the frame is really drawn.
FINISH_FRAME = """() => {
    const gl = document.querySelector("#view").getContext("webgl2");
    gl.readPixels(0, 0, 1, 1, gl.RGBA, gl.UNSIGNED_BYTE, new Uint8Array(4));
}"""


def triangles_drawn(page: Page) -> str:
    page.wait_for_selector("body[aria-busy=false]")
    page.evaluate(FINISH_FRAME)
    return f"{int(page.get_attribute('#view', 'data-triangles') or 0):,}"


def main(name: str, picture: str | None = None) -> None:
    address = locate(dataset=name)
    with Session(address) as session:
        [(key,)] = session.connection.execute(MEDIAN_BUILDING)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        began = time.perf_counter()
        holds = export(address, path := Path(folder, "city.html"))
        rows = [("Holds", holds), ("Export", f"{time.perf_counter() - began:.1f} s")]
        rows.append(("Size", f"{path.stat().st_size / 1e6:.1f} MB"))
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--enable-unsafe-swiftshader"]
        )
        page = browser.new_page(viewport=WINDOW, offline=True, reduced_motion="reduce")
        page.set_default_timeout(PATIENCE)
        began = time.perf_counter()
        page.goto(path.as_uri())
        rows.append(("Triangles drawn, whole city", triangles_drawn(page)))
        rows.append(("Load, to the first frame", f"{time.perf_counter() - began:.1f} s"))
        if picture:
            page.screenshot(path=picture)
        page.get_by_role("searchbox").fill(key)
        page.keyboard.press("Enter")
        rows.append(("Triangles drawn, at one building", triangles_drawn(page)))
    print(table(["", name], rows))


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) in (2, 3) else sys.exit(__doc__)
