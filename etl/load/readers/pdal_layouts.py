"""Points in a layout of PDAL's making, as in EPT and pgpointcloud, turned into chunks."""

import numpy as np

from etl.db.coordinates import AXES, FLAGS, SURVEY_CLASS
from etl.db.layout import Dimension, Layout
from etl.load.las_dimensions import STANDARD
from etl.load.readers.source import MAX_DIMENSIONS, Chunk, Triple
from etl.load.readers.streams import ReadError

_FLAG_BITS = {"Synthetic": 1, "KeyPoint": 2, "Withheld": 4, "Overlap": 8}
_SPELLINGS = {name.lower(): name for name in (*AXES, *STANDARD, *_FLAG_BITS, SURVEY_CLASS)}


def attributes_of(layout: Layout) -> tuple[Dimension, ...]:
    """The dimensions of its chunks, but for X, Y and Z."""
    named = _by_usual_name(layout)
    if not set(AXES) <= set(named):
        raise ReadError("has points without X, Y and Z. Leave it out.")
    if len(named) > MAX_DIMENSIONS:
        raise ReadError(f"has over {MAX_DIMENSIONS} attributes. Save it with fewer.")
    kept = {n: STANDARD.get(n, d) for n, d in named.items() if n not in (*AXES, *_FLAG_BITS)}
    kept.pop(SURVEY_CLASS, None)  # another dataset's classes are this one's survey
    if any(name in named for name in _FLAG_BITS):
        kept[FLAGS] = STANDARD[FLAGS]
    return tuple(kept.values())


def grid_of(layout: Layout) -> tuple[Triple | None, Triple | None]:
    """The scales and the offsets of X, Y and Z, unless those are floating-point numbers."""
    x, y, z = (_by_usual_name(layout)[axis] for axis in AXES)
    if "float" in x.dtype + y.dtype + z.dtype:
        return None, None
    return (x.scale, y.scale, z.scale), (x.offset, y.offset, z.offset)


def as_chunk(stored: Chunk, layout: Layout) -> Chunk:
    """From the stored numbers of each of the layout's dimensions."""
    chunk = {}
    for name, dimension in _by_usual_name(layout).items():
        values = stored[dimension.name]
        if name in AXES or name in STANDARD:
            values = values.astype(np.float64) * dimension.scale + dimension.offset
        chunk[name] = values.astype(STANDARD[name].dtype) if name in STANDARD else values
    for name, bit in _FLAG_BITS.items():
        if name in chunk:
            chunk[FLAGS] = chunk.get(FLAGS, 0) | (chunk.pop(name) != 0) * np.uint8(bit)
    return chunk


def _by_usual_name(layout: Layout) -> dict[str, Dimension]:
    return {_SPELLINGS.get(d.name.lower(), d.name): d for d in layout.dimensions}
