"""The one point layout that holds every tile of a dataset, and values on their way into it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from etl.db.coordinates import AXES, SURVEY_CLASS
from etl.db.layout import Dimension, Layout
from etl.errors import UserError
from etl.load.delivery import Tile
from etl.load.frames import Frame
from etl.load.las_dimensions import STANDARD
from etl.load.readers.source import MAX_DIMENSIONS

SCALES = (0.01, 0.001, 0.0001)
USUAL_SCALE = 0.001  # for text, and whatever else lies on no decimal grid
MAX_INITIAL_STEPS = 2**30  # from the offset for the first tiles, which leaves room for later ones

REQUIRED_DIMENSIONS = (
    *(STANDARD[name] for name in ("ReturnNumber", "NumberOfReturns", "Classification")),
    Dimension(SURVEY_CLASS, "uint8", "The class that the point had in its file"),
)


def layout_for(tiles: Sequence[Tile], frame: Frame, old: Layout | None) -> Layout:
    """A layout with room for these tiles, and for all that the old one holds."""
    extents = np.concatenate([extent_in(frame, tile) for tile in tiles])
    axes = []
    for index, name in enumerate(AXES):
        low, high = extents[:, index].min(), extents[:, index].max()
        offset = old[name].offset if old else float(round((low + high) / 2, -4) + 0.0)
        wanted = min(_scale(tile, frame, index) for tile in tiles)
        farthest = max(abs(low - offset), abs(high - offset))
        scale = min(
            (s for s in SCALES if s >= wanted and farthest / s < MAX_INITIAL_STEPS),
            default=SCALES[0],
        )
        scale = min(scale, old[name].scale) if old else scale
        axes.append(Dimension(name, "int32", f"{name} in the units of the CRS", scale, offset))
    others = _merged([*(old.dimensions[3:] if old else REQUIRED_DIMENSIONS), *_dimensions(tiles)])
    extras = {dimension.name for dimension in others} - {*STANDARD, SURVEY_CLASS}
    if len(extras) > MAX_DIMENSIONS:
        raise UserError(
            f"The tiles have {len(extras)} extra attributes between them, and the limit is"
            f" {MAX_DIMENSIONS}. Load them into several datasets."
        )
    return Layout((*axes, *others))


def extent_in(frame: Frame, tile: Tile) -> np.ndarray:
    extent = tile.extent * (1, 1, tile.frame.z_unit / frame.z_unit)
    if mapping := tile.frame.mapping_to(frame, tile.path):
        extent[:, 0], extent[:, 1] = mapping(extent[:, 0], extent[:, 1])
    if not np.isfinite(extent).all():
        raise UserError(
            f"{tile.path} lies where {frame.name} does not reach. Pass the right --crs, or load it"
            " into another --dataset."
        )
    return extent


def converted(values: np.ndarray, source: Dimension, target: Dimension) -> np.ndarray:
    """Stored numbers of one dimension as those of another. OverflowError if they do not fit."""
    if _same_numbers(source, target):
        return values
    real = (
        values if (source.scale, source.offset) == (1, 0) else values * source.scale + source.offset
    )
    if target.dtype == "float64":
        return real.astype(np.float64)
    steps, limits = np.rint((real - target.offset) / target.scale), np.iinfo(target.dtype)
    if len(steps) and not limits.min <= steps.min() <= steps.max() <= limits.max:
        raise OverflowError(f"{target.name} = {real[abs(steps).argmax()]:.12g}")
    return steps.astype(target.dtype)


def _scale(tile: Tile, frame: Frame, axis: int) -> float:
    """The coarsest scale that keeps a tile's coordinates as they are."""
    source = tile.source
    moved = tile.frame.z_unit != frame.z_unit if axis == 2 else tile.frame.mapping_to(frame, "")
    if moved or source.scales is None or source.offsets is None:
        return USUAL_SCALE
    for scale in SCALES:
        steps = np.array([source.scales[axis], source.offsets[axis]]) / scale
        if steps[0] > 0.5 and (abs(steps - steps.round()) < (1e-6, 1e-3)).all():
            return scale
    return USUAL_SCALE if source.scales[axis] >= USUAL_SCALE else SCALES[-1]


def _dimensions(tiles: Sequence[Tile]) -> Iterable[Dimension]:
    return (dimension for tile in tiles for dimension in tile.source.dimensions)


def _merged(dimensions: Iterable[Dimension]) -> list[Dimension]:
    """One dimension a name, in any letter case; a double where tiles store it in different ways."""
    merged: dict[str, Dimension] = {}
    for dimension in dimensions:
        known = merged.setdefault(dimension.name.lower(), dimension)
        if not _same_numbers(known, dimension):
            merged[known.name.lower()] = replace(known, dtype="float64", scale=1.0, offset=0.0)
    return list(merged.values())


def _same_numbers(a: Dimension, b: Dimension) -> bool:
    return (a.dtype, a.scale, a.offset) == (b.dtype, b.scale, b.offset)
