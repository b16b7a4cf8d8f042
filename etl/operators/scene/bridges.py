"""Whether a whole span is a bridge, and the water that runs on under it."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from etl.operators.geometry.cloud import Cloud
from etl.operators.scene.pieces import (
    LABELLED_DECK,
    MIN_AREA,
    ON_DECK,
    Piece,
    polygons,
    smoothed,
)
from etl.operators.scene.water import Water, find_water, seen_level

MIN_AREA_OVER_LAND = 40  # m2
MIN_BEND = np.radians(150)  # between the ways that the road goes on from a deck's two ends
ABUTMENT = 1  # metres of a deck, at each end, that lie on land
MIN_HEADROOM = 0.7  # metres from the water up to a deck
LEVEL_REACH = 30  # metres round a deck within which the water's level is read
NODE_SPACING = 3  # metres between the places where a deck's elevation is kept
NODE_SAMPLES = 9  # whose median gives that elevation, so that a car does not
EDGE_MARGIN, ON_DECK_RANGE = 0.3, 0.4  # metres beside, and over or under, a deck


class Bridge(NamedTuple):
    outline: shapely.Polygon
    level: float
    deck: np.ndarray  # (n, 3): places on the deck
    beneath: np.ndarray  # (m, 3): places on the land under it; none over water

    def carries(self, points: Cloud) -> np.ndarray:
        """Which points lie on the deck."""
        found = shapely.contains_xy(self.outline.buffer(EDGE_MARGIN), points.x, points.y)
        rise = points.z[found] - deck_height(self.deck, points[found].xyz[:, :2])
        found[found] = np.abs(rise) <= ON_DECK_RANGE
        return found


def deck_height(deck: np.ndarray, places: np.ndarray) -> np.ndarray:
    """A deck's elevation at places (n, 2), from its nearest known ones by inverse distance."""
    distances, nearest = KDTree(deck[:, :2]).query(places, range(1, min(4, len(deck)) + 1))
    weights = 1 / (distances**2 + 1)
    return (deck[nearest, 2] * weights).sum(axis=1) / weights.sum(axis=1)


def judge(whole: Piece) -> tuple[list[Water], list[Bridge]]:
    """The water and the bridges in a whole piece."""
    spans = [(outline, whole.samples_in(outline)) for outline in polygons(whole.deck)]
    spans = [(outline, samples) for outline, samples in spans if _is_deck(outline, samples, whole)]
    covered = whole.over_water & shapely.union_all([outline for outline, _ in spans])
    if spans:  # a deck rests on the banks, so the water beneath it is narrower
        covered &= (whole.wet | covered).buffer(-ABUTMENT, join_style="mitre")
    water = [
        body
        for outline in polygons(whole.wet | covered if spans else whole.wet)
        if outline.area >= MIN_AREA
        for body in find_water(outline, whole.samples_in(outline))
    ]
    bodies = shapely.STRtree([body.outline for body in water])
    bridges = [
        _bridge(outline, samples)
        for outline, samples in spans
        if LABELLED_DECK in samples["kind"]
        or len(bodies.query(outline, "intersects"))
        or np.isfinite(samples["land"]).sum() >= MIN_AREA_OVER_LAND
    ]
    return water, bridges


def _is_deck(outline: shapely.Polygon, samples: np.ndarray, whole: Piece) -> bool:
    """Whether it has class 17, or a road goes on from it both ways. A jetty has one."""
    if outline.area < MIN_AREA:
        return False
    if LABELLED_DECK in samples["kind"]:
        return True
    headings = np.unique(samples["heading"][np.isfinite(samples["heading"])])
    if not (np.cos(headings[:, None] - headings) < np.cos(MIN_BEND)).any():
        return False
    # A strip of land between two ponds hardly rises above them.
    surface = seen_level(whole.samples_in(outline.buffer(LEVEL_REACH)))
    return surface is None or bool(np.median(samples["z"]) - surface >= MIN_HEADROOM)


def _bridge(outline: shapely.Polygon, samples: np.ndarray) -> Bridge:
    samples = samples[np.isin(samples["kind"], (ON_DECK, LABELLED_DECK))]
    places = np.column_stack([samples["x"], samples["y"]])
    nodes = np.sort(np.unique(np.floor(places / NODE_SPACING) @ [1, 1j], return_index=True)[1])
    around = KDTree(places).query(places[nodes], range(1, min(NODE_SAMPLES, len(places)) + 1))[1]
    deck = np.column_stack([places[nodes], np.median(samples["z"][around], axis=1)])
    beneath = np.column_stack([places, samples["land"]])[nodes]
    solid = smoothed(
        shapely.Polygon(outline.exterior, [r for r in outline.interiors if _is_gap(r)])
    )
    level = float(np.median(samples["z"]))
    return Bridge(solid, level, deck, beneath[np.isfinite(beneath[:, 2])])


def _is_gap(ring: shapely.LinearRing) -> bool:
    """Whether a hole in a deck is too large for a lorry to have left it."""
    return bool(shapely.Polygon(ring).area > 100)
