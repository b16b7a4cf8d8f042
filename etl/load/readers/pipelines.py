"""A PDAL pipeline as an input. What it gives is read from a temporary LAZ file."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from glob import glob
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from etl.load.pdal_program import PdalStage, installed_programs, run_pipeline
from etl.load.readers.documents import read_json
from etl.load.readers.ept import is_ept
from etl.load.readers.las import LasSource, open_las
from etl.load.readers.las_header import read_header
from etl.load.readers.source import Chunk, Source
from etl.load.readers.streams import ReadError

SCALE, SCALE_OF_DEGREES = 0.001, 1e-8


@dataclass(frozen=True, kw_only=True)
class PipelineSource(Source):
    result: LasSource
    folder: TemporaryDirectory  # that holds the result, for as long as this lives

    def chunks(self) -> Iterator[Chunk]:
        yield from self.result.chunks()  # a generator, so that it keeps the folder alive

    def first_points(self, count: int) -> Chunk:
        return self.result.first_points(count)


def is_pipeline(path: Path) -> bool:
    return path.suffix.lower() == ".json" and not is_ept(path)


def open_pipeline(path: Path) -> PipelineSource:
    given = _stages(read_json(path))
    stages = [stage for k, stage in enumerate(given) if not _writes(stage, 0 < k == len(given) - 1)]
    folder = TemporaryDirectory(prefix="pgcity-")
    result = _run(path, stages, Path(folder.name), SCALE)
    if result.crs and result.crs.is_geographic:
        result = _run(path, stages, Path(folder.name), SCALE_OF_DEGREES)
    facts = {field.name: getattr(result, field.name) for field in fields(Source)}
    facts["path"] = path
    facts["warnings"] += ("its writers are not run",) * (len(stages) < len(given))
    return PipelineSource(**facts, result=result, folder=folder)


def _stages(document: Any) -> list[PdalStage]:
    stages = document.get("pipeline") if isinstance(document, dict) else document
    if not (stages and isinstance(stages, list) and all(isinstance(s, str | dict) for s in stages)):
        raise ReadError("is neither a PDAL pipeline nor an ept.json. Leave it out.")
    return [{"filename": stage} if isinstance(stage, str) else stage for stage in stages]


def _writes(stage: PdalStage, is_last: bool) -> bool:
    """A file without a type is read, unless it is the last of several stages."""
    return str(stage["type"]).startswith("writers.") if "type" in stage else is_last


def _run(path: Path, stages: list[PdalStage], folder: Path, scale: float) -> LasSource:
    program, output = next(installed_programs(), None), folder / "result.laz"
    if program is None:
        raise ReadError("is a PDAL pipeline, and no PDAL was found. Install it; see `etl doctor`.")
    writer = {
        "type": "writers.las",
        "filename": str(output),
        "minor_version": 4,
        "forward": "dataformat_id,global_encoding",
        "extra_dims": "all",
        **{"scale_x": scale, "scale_y": scale, "scale_z": SCALE},
        **{f"offset_{axis}": "auto" for axis in "xyz"},
    }
    start = path.parent if _reads_beside(path, stages) else None
    said = run_pipeline(program, [*stages, writer], folder=start)
    if said or not output.exists():
        cause = said or "it wrote nothing"
        raise ReadError(f"fails in PDAL ({cause}). Correct it; `pdal pipeline` tries it alone.")
    with output.open("rb") as file:
        if not read_header(file).count:
            raise ReadError("gives no points. Check its filters, or leave it out.")
    return open_las(output)


def _reads_beside(path: Path, stages: list[PdalStage]) -> bool:
    """Whether its relative file names are meant from its own folder, not the current one."""
    names = [str(stage["filename"]) for stage in stages if "filename" in stage]
    return all(glob(name, root_dir=path.parent) for name in names)  # noqa: PTH207
