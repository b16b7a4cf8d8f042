"""Virtual point clouds: QGIS's lists of tiles, as STAC items in a .vpc file."""

from pathlib import Path
from urllib.parse import unquote, urlsplit

from etl.load.readers.documents import read_json
from etl.load.readers.streams import ReadError, plain_errors, quoted


def is_vpc(path: Path) -> bool:
    return path.suffix.lower() == ".vpc"


def listed_tiles(path: Path) -> list[Path]:
    with plain_errors(path):
        try:
            assets = [item["assets"] for item in read_json(path)["features"]]
            links = [(each.get("data") or next(iter(each.values())))["href"] for each in assets]
            tiles = [path.parent / _file_of(link) for link in links]
        except (LookupError, TypeError, AttributeError, StopIteration):
            tiles = []
        if not tiles:
            raise ReadError("lists no tiles. Build it again in QGIS, or name the tiles' folder.")
        return tiles


def _file_of(link: str) -> str:
    if link.startswith("file:"):
        return unquote(urlsplit(link).path)
    if "://" in link or "\0" in link:
        name = quoted(link.partition("?")[0].rpartition("/")[2])  # the rest may hold a secret
        raise ReadError(f"lists {name}, which is no local file. Download it, and name the copy.")
    return link.replace("\\", "/")
