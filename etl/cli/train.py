"""etl train"""

import shlex
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from etl.cli.options import whole_numbers
from etl.errors import UserError
from etl.options.settings import Settings


def train(
    *inputs: Annotated[str, Parameter(help="Labelled files, folders or patterns.")],
    output: Annotated[Path, Parameter(help="The file to save, for `etl run --classifier FILE`.")],
    crs: Annotated[
        str | None, Parameter(help="The input's CRS, where the files have none or a wrong one.")
    ] = None,
    building_classes: Annotated[
        tuple[int, ...],
        Parameter(
            help="The survey's class codes for buildings, such as 6,26.",
            converter=whole_numbers,
            negative=(),
        ),
    ] = Settings.building_classes,
) -> None:
    """Learn a classifier from tiles whose ground and buildings are labelled."""
    from etl.engine.progress import reporter
    from etl.export.drafts import draft_file
    from etl.load.delivery import find_files, inspect
    from etl.load.readers import open_source
    from etl.training.custom import learn
    from etl.training.plots import read_plots

    Settings(building_classes=building_classes)  # checks their range
    if not inputs:
        raise UserError("There is nothing to learn from. Name labelled tiles, or their folder.")
    _check_replaceable(output)
    tiles = [inspect(open_source(path), crs, None) for path in find_files(inputs).paths]
    with draft_file(output) as draft, reporter() as progress:
        outcome = learn(read_plots(tiles, building_classes, progress), progress)
        draft.write_text(outcome.text, encoding="utf-8")

    print(f"Learnt from {outcome.learnt_from:,} points. IoU on {outcome.scored_on:,} held back:")
    print(f"{'':20}{'ground':>8}{'building':>10}")
    for name, score in (("this classifier", outcome.score), ("the default", outcome.shipped_score)):
        print(f"  {name:18}{score.ground:8.3f}{score.building:10.3f}")
    if sum(outcome.shipped_score) > sum(outcome.score):
        print("The default does better here. More labelled tiles may change that.")
    print(f"Saved. To use it: etl run INPUT --classifier {shlex.quote(str(output))}")


def _check_replaceable(output: Path) -> None:
    from etl.operators.classify.model import is_model_file

    if output.is_file() and output.stat().st_size and not is_model_file(output):
        raise UserError(f"{output} exists and is not a classifier. Choose another --output.")
