"""What only an installed PDAL reads: E57, BPF, PCD and others."""

import json
import subprocess
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO, cast

from pyproj import CRS

from etl.load.crs import crs_beside, from_wkt, height_unit
from etl.load.pdal_program import complaint, installed_programs
from etl.load.readers.sniff import sniff
from etl.load.readers.streams import ReadError, is_gzipped
from etl.load.readers.text import TextSource, first_lines

_DECIMALS = 9  # a tenth of a millimetre, even in degrees


@dataclass(frozen=True, kw_only=True)
class ForeignSource(TextSource):
    """A file that PDAL prints as CSV, the one output that it streams with any dimension."""

    program: Path

    def open(self) -> AbstractContextManager[BinaryIO]:
        return _as_text(self.program, self.path)


def open_foreign(path: Path) -> ForeignSource:
    program = next(installed_programs(), None)
    if program is None or is_gzipped(path):
        remedy = "Unpack it" if program else "Install PDAL, which reads more formats"
        raise ReadError(f"is not a LAS, LAZ, PLY or text file. {remedy}, or leave it out.")
    with _as_text(program, path) as text:
        lines = first_lines(text)
    if lines and "band" in lines[0].text.lower():
        raise ReadError("is a raster, not a point cloud. Leave it out.")
    sniffed = sniff(lines)
    crs = _stated_crs(program, path) or crs_beside(path)
    return ForeignSource(
        path=path,
        crs=crs,
        z_unit=height_unit(crs),
        dimensions=tuple(column.dimension for column in sniffed.table.columns[3:]),
        table=sniffed.table,
        first_line=sniffed.first_line,
        program=program,
    )


@contextmanager
def _as_text(program: Path, path: Path) -> Iterator[BinaryIO]:
    with _plainly_named(path) as link, link.with_name("said").open("w+b") as said:
        writer = {"type": "writers.text", "filename": "STDOUT", "precision": _DECIMALS}
        pipeline = link.with_name("pipeline.json")
        pipeline.write_text(json.dumps({"pipeline": [str(link), writer]}))
        command = [str(program), "pipeline", str(pipeline)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=said) as process:
            output = cast(BinaryIO, process.stdout)
            try:
                yield output
                # A caller that has seen enough leaves PDAL in the middle of its output.
                status = 0 if output.read(1) else process.wait()
            finally:
                process.kill()
        if status:
            said.seek(0)
            cause = complaint(said.read(), status).replace(str(link), path.name)
            raise ReadError(
                f"is not a LAS, LAZ, PLY or text file, and PDAL cannot read it ({cause})."
                " Convert it to LAZ, or leave it out."
            )


def _stated_crs(program: Path, path: Path) -> CRS | None:
    with _plainly_named(path) as link:
        printed = subprocess.run([program, "info", "--metadata", link], capture_output=True).stdout
    try:
        return from_wkt(json.loads(printed)["metadata"]["srs"]["compoundwkt"].encode())
    except (ValueError, KeyError):
        return None


@contextmanager
def _plainly_named(path: Path) -> Iterator[Path]:
    """A link with a simple name: PDAL expands wildcards, and needs a lower-case suffix."""
    suffix = "".join(filter(str.isalnum, path.suffix.lower().encode("ascii", "ignore").decode()))
    with TemporaryDirectory(prefix="pgcity-") as folder:
        link = Path(folder, f"points.{suffix}")
        link.symlink_to(path.absolute())
        yield link
