"""Whether a whole sheet is land, a roof or the deck of a bridge, from its tallies.

A verdict is a small integer, so that the tiles added to a city seldom change that of its ground.
"""

import numpy as np

from etl.operators.classify.questions import Named, Question, Questions
from etl.operators.classify.sheets import TALLIES
from etl.operators.classify.trees import encoded

SURE_LAND, SURE_ROOF = -3, 3  # between them lie the less sure verdicts; 0 is for no sheet
DECK = 4  # raised like a roof, but no building
_BANDS = -4.0, -2.0, 0.0, 1.5, 3.0  # log odds of being raised, where one verdict ends
_VERDICTS = np.array([-3, -2, -1, 1, 2, 3], np.int8)

LARGEST_WING = 3_000  # m2
LARGEST_ROOF = 1_000_000  # m2
SHORTEST_DECK = 80  # m; a shorter one is too like the wing of a building
WIDEST_DECK = 40  # m
STEEPEST_DECK = 10  # percent
ROUGHEST_DECK = 12  # cm


def judge_sheets(
    tallies: np.ndarray, is_learnt: bool, points: np.ndarray | None = None
) -> Questions[np.ndarray]:
    """The verdict on each sheet: from trees, or else from `is_raised` alone.

    For training, `points` has one point of the cloud on each sheet.
    """
    by_rule = is_raised(tallies)
    if not is_learnt:
        return np.where(by_rule, SURE_ROOF, SURE_LAND).astype(np.int8)
    totals = dict(zip(TALLIES, tallies.astype(np.float64).T, strict=True))
    features = encoded([("by_rule", by_rule), *_proportions(totals)])
    area, points = totals["area"], np.full(len(tallies), -1) if points is None else points
    weights = np.sqrt(np.minimum(area, 10 * LARGEST_WING) / 10)
    odds = yield Question("sheet", features, points, weights)
    verdicts = _VERDICTS[np.digitize(odds, _BANDS)]
    # A sure roof is never ground, so one wrong answer could lose a district. The rule must agree.
    verdicts[(verdicts == SURE_ROOF) & ~by_rule] -= 1
    # Nothing shows that a sheet is raised if its walls are few, against the survey's edge.
    unwalled = ~by_rule & (totals["open"] > 0.5 * (totals["drops"] + totals["rises"]))
    verdicts[unwalled] = np.minimum(verdicts[unwalled], -1)
    # A wide plain over a single cliff is as smooth as a roof, and mostly ends at that edge.
    is_plain = unwalled & (area > LARGEST_WING)
    is_plain &= totals["open"] > 1.5 * (totals["drops"] + totals["rises"])
    verdicts[is_plain] = np.minimum(verdicts[is_plain], -2)
    verdicts[_is_deck(totals) & (by_rule | (verdicts > 0))] = DECK
    verdicts[area > LARGEST_ROOF] = SURE_LAND
    return verdicts


def is_raised(tallies: np.ndarray) -> np.ndarray:
    """Which whole sheets stand above what surrounds them, by a fixed rule."""
    area, drops, rises, level, unseen = tallies[:, :5].astype(np.float64).T
    # A terrace rises as much as it drops. A hilltop and a bridge run out level. The survey's edge
    # may hide two sides of a roof, but land with a single cliff is open on three.
    # A small sheet that rises on one side is more often a low wing than a terrace.
    rises = rises * np.where(area < LARGEST_WING, 0.6, 1.2)
    mostly_drops = drops > rises + 0.25 * level + 0.6 * unseen
    # The rim of a quarry is too short to enclose the plain around it.
    encloses = area <= np.minimum(drops**2 / 2, LARGEST_ROOF)
    return mostly_drops & encloses


def _is_deck(totals: dict[str, np.ndarray]) -> np.ndarray:
    """Long, level ribbons that drop on both sides and at neither end, as no building does."""
    area, unseen = totals["area"], totals["open"]
    length = np.maximum(totals["drops"], 1) / 2
    width = area / length
    # A building that the survey's edge cuts is open at one end, so those sides all face one way.
    is_open_twice = np.hypot(totals["open_east"], totals["open_north"]) < 0.8 * unseen
    is_closed_once = np.hypot(totals["drops_east"], totals["drops_north"]) > 0.6 * width
    runs_off = is_open_twice & (unseen > 1.2 * width)
    runs_on = ~is_closed_once & (unseen + totals["cuts"] > 1.2 * width)
    is_ribbon = (length > np.maximum(SHORTEST_DECK, 4 * width)) & (width < WIDEST_DECK)
    is_road = (totals["slope_percent"] < STEEPEST_DECK * area) & (totals["rises"] < length / 2)
    is_road &= totals["roughness_cm"] < ROUGHEST_DECK * area
    return (runs_off | runs_on) & is_ribbon & is_road


def _proportions(totals: dict[str, np.ndarray]) -> Named:
    def per(name: str, whole: str) -> np.ndarray:
        return totals[name] / np.maximum(totals[whole], 1)

    sides = "drops", "rises", "level", "open", "cuts"
    side, rim = np.sqrt(totals["area"]), np.maximum(sum(totals[name] for name in sides), 1)
    yield from {"side": side, "width": 2 * side**2 / rim, "rim_over_side": rim / side}.items()
    for name in sides:
        yield f"{name}_share", totals[name] / rim
        yield f"{name}_over_side", totals[name] / side
    yield "drops_among_steps", totals["drops"] / np.maximum(totals["drops"] + totals["rises"], 1)
    yield "drops_among_lower", totals["drops"] / np.maximum(totals["drops"] + totals["level"], 1)
    for name in ("drops", "rises", "open"):
        net = np.hypot(totals[f"{name}_east"], totals[f"{name}_north"])
        yield f"{name}_one_sided", np.where(totals[name], net / np.maximum(totals[name], 1), np.nan)
    for name in ("drop_dm", "sheer_drops"):
        yield name, per(name, "drops")
    for name in ("rise_dm", "rises_to_sheets"):
        yield name, per(name, "rises")
    for name in ("necks", "covered", "planar", "flat", "slope_percent", "roughness_cm"):
        yield name, per(name, "area")
