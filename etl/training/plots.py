"""Square plots from a labelled survey of any size: as many as fit in a fixed budget of points."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from zlib import crc32

import numpy as np

from etl.engine.report import Reporter
from etl.errors import UserError
from etl.load.delivery import Tile
from etl.load.frames import Frame, TileFrame, choose_frame
from etl.load.layouts import extent_in
from etl.operators.classify.survey_classes import standardised
from etl.operators.geometry.cloud import Class, Cloud
from etl.training.sensors import density_of, in_order, joined

BUDGET = 1_200_000  # points in all the plots
PLOT_POINTS = 100_000  # what a plot's side is chosen to hold; thrice as many are thinned to that
MOST_PLOTS = 24  # which bounds the area of a sparse survey's plots
FEWEST_PLOTS = 8  # that a small survey is cut into, so that some can be held back
SIDES = 30.0, 250.0  # m
ENOUGH = 50  # points of a class that make a plot an example of it
_ATTRIBUTES = "ReturnNumber", "NumberOfReturns", "Classification"


def read_plots(
    tiles: Sequence[Tile], building_classes: Sequence[int], reporter: Reporter
) -> list[Cloud]:
    """Plots in metres, scattered over the survey; those with buildings come first."""
    frame = choose_frame(
        [TileFrame(t.frame, t.source.count or 1, t.extent.mean(axis=0)) for t in tiles]
    )
    side = _side(tiles, frame)
    counts: dict[complex, np.ndarray] = defaultdict(lambda: np.zeros(3, np.int64))
    plots_of = {}
    reporter.begin("count", len(tiles), "tiles")
    for tile in tiles:
        found = _count(tile, frame, side, building_classes)
        if any(ground for _, ground, _ in found.values()):
            plots_of[tile.path] = set(found)
            for plot, numbers in found.items():
                counts[plot] += numbers
        reporter.advance(1, sum(int(numbers[0]) for numbers in found.values()))
    reporter.end()
    shares = _choose(counts, building_classes)
    if unlabelled := len(tiles) - len(plots_of):
        reporter.warn(f"{unlabelled:,} of the files have no ground class, and are left out.")

    parts, random = defaultdict(list), np.random.default_rng(0)
    for tile in tiles:
        if wanted := [plot for plot in shares if plot in plots_of.get(tile.path, ())]:
            for points in _points(tile, frame, building_classes):
                plots, lots = _plots(points, side), random.random(len(points))
                for plot in wanted:
                    parts[plot].append(points[(plots == plot) & (lots < shares[plot])])
    return [in_order(joined(*parts.pop(plot))) for plot in shares]


def _side(tiles: Sequence[Tile], frame: Frame) -> float:
    largest = max(tiles, key=lambda tile: tile.source.count or 0)
    first = next(_points(largest, frame, ()))
    total = sum(tile.source.count or len(first) for tile in tiles)
    area = np.ptp(extent_in(frame, largest)[:, :2], axis=0).prod() * frame.unit**2
    # Both err low: a header's extent takes in any stray point, and a chunk may be spread thin.
    density = max((largest.source.count or 1) / max(area, 1), density_of(first))
    return float(np.clip(np.sqrt(min(PLOT_POINTS, total / FEWEST_PLOTS) / density), *SIDES))


def _points(tile: Tile, frame: Frame, building_classes: Sequence[int]) -> Iterator[Cloud]:
    """The points of each chunk, in metres and in the file's order."""
    mapping = tile.frame.mapping_to(frame, tile.path)
    for chunk in tile.source.chunks():
        x, y = mapping(chunk["X"], chunk["Y"]) if mapping else (chunk["X"], chunk["Y"])
        xyz = x * frame.unit, y * frame.unit, chunk["Z"] * tile.frame.z_unit
        number, count, codes = (
            chunk.get(name, np.zeros(len(x))).astype(np.uint8) for name in _ATTRIBUTES
        )
        classes = standardised(codes, building_classes)
        # Where only ground and buildings were labelled, the rest is what they must be told from.
        classes[classes == Class.NEVER_CLASSIFIED] = Class.OTHER
        yield Cloud(*xyz, number, count, classes)[np.isfinite(sum(xyz))]


def _plots(points: Cloud, side: float) -> np.ndarray:
    """Each point's plot, as its column plus i times its row."""
    return np.floor(points.x / side) + 1j * np.floor(points.y / side)


def _count(
    tile: Tile, frame: Frame, side: float, building_classes: Sequence[int]
) -> dict[complex, np.ndarray]:
    """For each plot, the tile's points: all, ground and building."""
    counts: dict[complex, np.ndarray] = {}
    for points in _points(tile, frame, building_classes):
        plots, index = np.unique(_plots(points, side), return_inverse=True)
        kinds = None, points.classes == Class.GROUND, points.classes == Class.BUILDING
        table = np.column_stack([np.bincount(index, kind) for kind in kinds]).astype(np.int64)
        for plot, numbers in zip(plots.tolist(), table, strict=True):
            counts[plot] = counts.get(plot, 0) + numbers
    return counts


def _choose(
    counts: dict[complex, np.ndarray], building_classes: Sequence[int]
) -> dict[complex, float]:
    """The plots to read, each with the share of its points to keep."""
    usable = [plot for plot, (_, ground, _) in counts.items() if ground >= ENOUGH]
    usable.sort(key=lambda plot: crc32(repr(plot).encode()))
    built = [plot for plot in usable if counts[plot][2] >= ENOUGH]
    if not usable:
        raise UserError(
            "The files have too few points of class 2 (ground) to learn from."
            " Give tiles whose ground and buildings are labelled."
        )
    if len(built) < 2:
        raise UserError(
            f"The files have too few points of class {','.join(map(str, building_classes))}"
            " (building) to learn from some and score on others. Give more labelled tiles, or the"
            " survey's own codes in --building-classes."
        )
    # One plot in four is open land, where there is any.
    land = [plot for plot in usable if counts[plot][2] < ENOUGH]
    turn = {plot: k for k, plot in enumerate(built)} | {p: 3 * k + 3 for k, p in enumerate(land)}
    shares, room = {}, BUDGET
    for plot in sorted(turn, key=turn.__getitem__)[:MOST_PLOTS]:
        kept = min(counts[plot][0], 3 * PLOT_POINTS)
        if (room := room - kept) < 0:
            break
        shares[plot] = kept / counts[plot][0]
    return dict(sorted(shares.items(), key=lambda item: counts[item[0]][2] < ENOUGH))
