"""etl evaluate"""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from etl.cli.location import DEFAULT_LOCATION, DatasetLocation
from etl.cli.options import whole_numbers

if TYPE_CHECKING:
    from etl.evaluation import Scores


def evaluate(
    *tiles: Annotated[str, Parameter(help="Labelled files, folders or patterns.")],
    footprints: Annotated[
        str | None, Parameter(help="True outlines: a vector file or a PostGIS table.")
    ] = None,
    footprint_layer: Annotated[
        str | None, Parameter(help="The layer or table, where there are several.")
    ] = None,
    footprint_id: Annotated[str | None, Parameter(help="The column with their ids.")] = None,
    crs: Annotated[
        str | None, Parameter(help="The tiles' CRS; by default their own, or else the dataset's.")
    ] = None,
    building_classes: Annotated[
        tuple[int, ...] | None,
        Parameter(
            converter=whole_numbers,
            negative=(),
            help="The tiles' codes for buildings, such as 6,26; by default the dataset's.",
        ),
    ] = None,
    min_area: Annotated[
        float, Parameter(help="Square metres below which a building is not counted.")
    ] = 25.0,
    as_json: Annotated[
        bool, Parameter(name="--json", negative=(), help="Print the scores as JSON.")
    ] = False,
    location: DatasetLocation = DEFAULT_LOCATION,
) -> None:
    """Score a dataset against labelled tiles or true footprints, and map its misses."""
    from etl import evaluation
    from etl.engine.progress import reporter

    reference = evaluation.Reference(
        tiles, footprints, footprint_layer, footprint_id, crs, building_classes, min_area
    )
    with reporter() as progress:
        scores = evaluation.evaluate(location.address(), reference, progress)
    print(json.dumps(asdict(scores)) if as_json else "\n".join(_described(scores, min_area)))


def _described(scores: Scores, min_area: float) -> Iterator[str]:
    if classes := scores.classes:
        lacking = f" ({classes.unmatched:,} more are not in the dataset)" * bool(classes.unmatched)
        yield f"Classes, on {classes.points:,} points{lacking}"
        yield from (_line(f"{name} IoU", iou) for name, iou in classes.iou.items())
    if found := scores.buildings:
        yield f"Buildings of {min_area:g} m2 or more; the layer misses maps the faults"
        yield _line(
            "completeness", found.completeness, f"{found.missed:,} of {found.reference:,} missed"
        )
        yield _line("correctness", found.correctness, f"{found.false:,} of {found.found:,} false")
        yield _line("F1", found.f1)
        yield _line("area IoU", found.area_iou, "all sizes")
    if models := scores.models:
        yield f"Models, on {models.points:,} building points"
        yield _line("raw error (m)", models.raw_error_m)
        yield _line(
            "corrected error (m)",
            models.corrected_error_m,
            f"without {models.far_points:,} far points",
        )


def _line(name: str, value: float | None, remark: str = "") -> str:
    return f"  {name:<21}{'-' if value is None else f'{value:.3f}':<7}{remark}".rstrip()
