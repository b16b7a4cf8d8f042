"""Running sites with their labels stripped, and having the independent scorer mark the exports."""

from __future__ import annotations

import re
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchmarks.harness import SHARED, Bench, judge, site_facts
from etl import pipeline
from etl.db.dataset import drop_dataset
from etl.db.session import Address, Session
from etl.engine.executors import Executor, InlineExecutor, available_cores
from etl.engine.report import Reporter
from etl.export import export
from etl.options.request import Request

LABELLED = (
    *("delft", "amsterdam-ahn3", "amsterdam-ahn4", "montpellier", "overhang", "dordogne"),
    *("sparse-town", "sparse-rural", "fusa", "zurich"),
)
DOCS = Path(__file__).resolve().parents[1] / "docs"


@dataclass
class Trial:
    site: str
    options: Mapping[str, Any] = field(default_factory=dict)
    given: bool = False  # with the survey's own classes and footprints
    spoil: str = ""  # a fault that the scorer adds to the site
    with_points: bool = True  # whether the classes are scored
    seconds: float = 0
    statuses: Mapping[str, int] = field(default_factory=dict)  # of the buildings
    scores: Mapping[str, Any] = field(default_factory=dict)

    @property
    def scene(self) -> list[str]:
        """The scorer's words for what is run."""
        return [self.site, *(["--spoil", self.spoil] if self.spoil else [])]

    def score(self, part: str, name: str, digits: int = 3) -> str:
        value = self.scores.get(part, {}).get(name)
        return "" if value is None else f"{value:.{digits}f}"


def carry_out(place: Bench, trials: Sequence[Trial]) -> None:
    """Fill in the trials. All are run before any is scored, so that nothing disturbs the clock."""
    commands, warm = [], set()
    for number, trial in enumerate(trials):
        print(f"{trial.site} {trial.options}", file=sys.stderr)
        if (method := str(trial.options)) not in warm:
            # In this process, whose workers are from then on forked with the kernels loaded.
            warm.add(method)
            _run(place, Trial("amsterdam-ahn3", trial.options), [], InlineExecutor())
        files = {"--model": place.folder / f"{number}.city.json"}
        files |= {"--points": place.folder / f"{number}.laz"} if trial.with_points else {}
        _run(place, trial, files.values())
        flags = [word for pair in files.items() for word in pair] + ["--given"] * trial.given
        commands.append(["score", *trial.scene, *flags])
    with ThreadPoolExecutor(available_cores()) as pool:
        for trial, scores in zip(trials, pool.map(lambda c: judge(*c), commands), strict=True):
            trial.scores = scores


def build(
    place: Bench, request: Request, files: Iterable[Path], executor: Executor | None = None
) -> tuple[float, Mapping[str, int]]:
    """Run and export in a dataset that is then dropped; the seconds, and building statuses."""
    address, began = Address(place.server.url), time.perf_counter()
    status = pipeline.run(address, request, Reporter(), executor)
    seconds = time.perf_counter() - began
    if status.failed_cells:
        sys.exit(f"{request} failed: {status.failures}")
    for file in files:
        export(address, file)
    with Session(address) as session:
        drop_dataset(session, cascade=False)
    return seconds, status.buildings


def publish(page: str, name: str, text: str) -> None:
    """Put a table between its two marks in a page of the docs, and print it."""
    path, marks = DOCS / page, (f"<!-- {name} -->", f"<!-- end of {name} -->")
    block = "\n".join([marks[0], text, marks[1]])
    path.write_text(re.sub("(?s)" + ".*?".join(marks), lambda _: block, path.read_text()))
    print(text, end="\n\n")


def _run(
    place: Bench, trial: Trial, files: Iterable[Path], executor: Executor | None = None
) -> None:
    tiles, facts = SHARED / "data" / "sites" / trial.site, site_facts(trial.site)
    options = {"crs": facts["crs"], "loader": "builtin", **trial.options}
    if trial.given:
        options["footprints"] = str(tiles / facts["footprints"])
    elif not (tiles := place.folder / (trial.site + trial.spoil)).exists():
        judge("prepare", *trial.scene, "--out", tiles)
    request = Request.of((str(tiles / "*.la[sz]"),), options)
    trial.seconds, trial.statuses = build(place, request, files, executor)
