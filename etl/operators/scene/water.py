"""Whether a whole void is water, and at what level."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from etl.operators.scene.pieces import (
    BANK,
    ECHO,
    HIDDEN,
    LABELLED_ECHO,
    OPEN,
    WALL,
    polygons,
    smoothed,
)
from etl.operators.scene.wet import MIN_DEPTH

MIN_AREA = 50  # m2, without class 9
MIN_UNPROVEN_AREA = 200  # m2, without echoes or falling banks
MIN_ECHOES = 3
MAX_OPEN_SHARE = 0.35  # of the rim; an inner corner of the survey has 0.41
MAX_WALL_SHARE = 0.1
MIN_BANK_SHARE = 0.25
MAX_RIPPLE = 0.1  # metres between neighbouring echoes, in the median
MIN_BANK_RISE = 0.1  # metres that the land rises behind the banks, in the median
BANK_RANGE = 0.5  # metres over the water within which a level bank lies
MIN_LEVEL_SHARE = 0.4  # of the banks
WIDEST_CANAL = 45  # metres; a wider gap with straight sides is a missing tile
MIN_ISLAND = 50  # m2; a smaller hole is a boat
GAUGE_SPACING = 24  # metres between the places where a river's level is read
LEVEL_STEP = 0.25  # metres between the reaches of a falling river
MIN_FALL = 1.0  # metres that banks must fall, for a river without echoes to fall with them


class Water(NamedTuple):
    outline: shapely.Polygon
    level: float


def find_water(outline: shapely.Polygon, samples: np.ndarray) -> list[Water]:
    """A void as one level body, or as the reaches of a river; none if it is no water.

    The outline is of whole pixels, and the samples are those inside it.
    """
    kinds = samples["kind"]
    labelled, banks = samples[kinds == LABELLED_ECHO], samples[kinds == BANK]
    echoes = labelled if len(labelled) else samples[kinds == ECHO]
    if not len(labelled):
        echoes = echoes if len(echoes) >= MIN_ECHOES else echoes[:0]
        if not _is_water(outline, kinds, echoes, banks):
            return []
    level = float(np.median(echoes["z"]) if len(echoes) else np.percentile(banks["z"], 5))
    outline = smoothed(_without_boats(outline, banks, level, len(echoes) > 0))
    gauges = _falling_gauges(outline, echoes, banks)
    return [Water(outline, level)] if gauges is None else _reaches(outline, gauges)


def seen_level(samples: np.ndarray) -> float | None:
    """The level that echoes or falling banks show; None between quays, which hide it."""
    echoes = samples[np.isin(samples["kind"], (ECHO, LABELLED_ECHO))]
    banks = samples[samples["kind"] == BANK]
    if len(echoes) >= MIN_ECHOES:
        return float(np.median(echoes["z"]))
    falls = len(banks) and np.median(banks["rise"]) >= MIN_BANK_RISE
    return float(np.percentile(banks["z"], 5)) if falls else None


def _is_water(
    outline: shapely.Polygon, kinds: np.ndarray, echoes: np.ndarray, banks: np.ndarray
) -> bool:
    counts = np.bincount(kinds, minlength=HIDDEN + 1)
    shares = counts / max(counts[[BANK, WALL, OPEN, HIDDEN]].sum(), 1)
    if outline.area < MIN_AREA or shares[BANK] < MIN_BANK_SHARE:
        return False
    shore, falls = shapely.Polygon(outline.exterior), np.median(banks["rise"]) >= MIN_BANK_RISE
    if len(echoes):
        depths = banks["land"] - _nearest(_gauges(echoes, 0.5), banks)
        if _ripple(echoes) > MAX_RIPPLE or np.percentile(depths, 20) < -MAX_RIPPLE:
            return False
        if np.median(depths) >= MIN_DEPTH:
            return True
        # Dark asphalt is flush with the ground, but it drains, or runs on as a road.
        drains = np.ptp(np.percentile(echoes["z"], [25, 75])) > MAX_RIPPLE
        if drains or (_is_ribbon(shore) and not falls):
            return False
    # A shadow begins at a wall. A dark roof and a missing tile have square corners and flush edges.
    if shares[OPEN] > MAX_OPEN_SHARE or shares[WALL] > MAX_WALL_SHARE * (3 if falls else 1):
        return False
    if not falls and (outline.area < MIN_UNPROVEN_AREA or _is_square_block(shore, shares[OPEN])):
        return False
    may_fall = _is_ribbon(shore)
    levels = _nearest(_gauges(banks, 0.1), banks) if may_fall else np.percentile(banks["z"], 5)
    return bool(np.mean(banks["z"] - levels <= BANK_RANGE) >= MIN_LEVEL_SHARE)


def _ripple(echoes: np.ndarray) -> float:
    """The median difference in height between an echo and the next."""
    places = _places(echoes)
    neighbours = KDTree(places).query(places, [2])[1][:, 0]
    return float(np.median(np.abs(echoes["z"] - echoes["z"][neighbours])))


def _is_square_block(shore: shapely.Polygon, open_share: float) -> bool:
    """Whether an outline has square corners throughout, and is no canal."""
    sides = np.diff(shapely.simplify(shore, 2).exterior.coords, axis=0) @ [1, 1j]
    squareness = abs(np.sum(np.abs(sides) * np.exp(4j * np.angle(sides)))) / np.abs(sides).sum()
    is_narrow = 2 * shapely.maximum_inscribed_circle(shore, 1).length <= WIDEST_CANAL
    return squareness > 0.75 and not (is_narrow and (open_share > 0 or _is_ribbon(shore)))


def _is_ribbon(shore: shapely.Polygon) -> bool:
    """Whether an outline is at least six times as long as it is wide."""
    return bool(shore.area >= 6 * (2 * shapely.maximum_inscribed_circle(shore, 1).length) ** 2)


def _without_boats(
    outline: shapely.Polygon, banks: np.ndarray, level: float, has_echoes: bool
) -> shapely.Polygon:
    """Only the holes that are islands. Others are boats, or echoes as dense as the land's."""
    islands, places = [], shapely.STRtree(shapely.points(_places(banks)))
    for ring in outline.interiors:
        if (hole := shapely.Polygon(ring)).area >= MIN_ISLAND:
            shore = banks[places.query(hole, "dwithin", 1)]
            rises = shore["land"] - level
            if len(shore) and (not has_echoes or np.median(rises) > MAX_RIPPLE):
                islands.append(ring)
    return shapely.Polygon(outline.exterior, islands)


def _falling_gauges(
    outline: shapely.Polygon, echoes: np.ndarray, banks: np.ndarray
) -> np.ndarray | None:
    """The levels (x, y, z) along water that falls; None where it is level."""
    if len(echoes):
        gauges = _gauges(echoes, 0.5)
        return gauges if np.ptp(np.percentile(gauges[:, 2], [10, 90])) > LEVEL_STEP else None
    gauges = _gauges(banks, 0.1)
    if not _is_ribbon(outline) or np.ptp(np.percentile(gauges[:, 2], [5, 95])) < MIN_FALL:
        return None
    # The quays of a canal go up and down, but the banks of a river fall one way.
    offsets = gauges - gauges.mean(axis=0)
    residuals = offsets[:, 2] - offsets[:, :2] @ np.linalg.lstsq(offsets[:, :2], offsets[:, 2])[0]
    return gauges if residuals.std() < 0.5 * offsets[:, 2].std() else None


def _gauges(samples: np.ndarray, quantile: float) -> np.ndarray:
    """For each square of GAUGE_SPACING with samples: a quantile of the elevations round it."""
    places = _places(samples)
    squares = np.unique(np.floor(places / GAUGE_SPACING) @ [1, 1j], return_inverse=True)[1]
    sums = np.column_stack([np.bincount(squares, axis) for axis in places.T])
    middles = sums / np.bincount(squares)[:, None]
    around = KDTree(places).query_ball_point(middles, GAUGE_SPACING)
    levels = [np.sort(samples["z"][near])[int(quantile * len(near))] for near in around]
    return np.column_stack([middles, levels])


def _reaches(outline: shapely.Polygon, gauges: np.ndarray) -> list[Water]:
    """The outline cut into level parts, each place going to its nearest gauge."""
    sites = shapely.multipoints(gauges[:, :2])
    cells = shapely.get_parts(shapely.voronoi_polygons(sites, extend_to=outline, ordered=True))
    steps = np.floor(gauges[:, 2] / LEVEL_STEP)
    return [
        Water(part, float(np.median(gauges[steps == step, 2])))
        for step in np.unique(steps)
        for part in polygons(
            outline.intersection(shapely.union_all(cells[steps == step]), grid_size=0.01)
        )
        if part.area >= 1
    ]


def _nearest(gauges: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """For each sample, the level at the nearest gauge."""
    return gauges[KDTree(gauges[:, :2]).query(_places(samples))[1], 2]


def _places(samples: np.ndarray) -> np.ndarray:
    return np.column_stack([samples["x"], samples["y"]])
