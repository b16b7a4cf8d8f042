"""Find the `pdal` program, and run a pipeline with it."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

PdalStage = dict[str, Any]


def installed_programs() -> Iterator[Path]:
    """Those that exist of $ETL_PDAL, `pdal` on PATH and the one in .tools/."""
    beside_environment = Path(sys.prefix).parent / ".tools/bin/pdal"
    for candidate in (os.environ.get("ETL_PDAL"), "pdal", beside_environment):
        if candidate and (program := shutil.which(candidate)):
            yield Path(program).absolute()


def run_pipeline(
    program: Path,
    stages: Sequence[PdalStage],
    environment: Mapping[str, str] | None = None,
    folder: Path | None = None,
) -> str | None:
    """Run a pipeline. Return PDAL's message if it failed, and otherwise None."""
    finished = subprocess.run(
        [program, "pipeline", "--stdin"],
        input=json.dumps({"pipeline": stages}).encode(),
        capture_output=True,
        env={**os.environ, **(environment or {})},
        cwd=folder,
    )
    return complaint(finished.stderr, finished.returncode) if finished.returncode else None


def complaint(stderr: bytes, status: int) -> str:
    said = " ".join(stderr.decode(errors="replace").split())[-300:].rstrip(".")
    return "".join(filter(str.isprintable, said)) or f"exit status {status}"


def las_reader(filename: Path, extra_types: Sequence[str]) -> PdalStage:
    """A readers.las stage that leaves the CRS and the extra bytes uninterpreted."""
    stage: PdalStage = {"type": "readers.las", "filename": str(filename.absolute())}
    stage["ignore_vlr"] = ["LASF_Projection", "liblas", "LASF_Spec"]
    if extra_types:
        stage["extra_dims"] = [
            f"Extra{i}={dtype.replace('float32', 'float').replace('float64', 'double')}"
            for i, dtype in enumerate(extra_types)
        ]
    return stage
