"""An airborne laser scanner.

Pulses aim at a jittered grid on the ground. Every chance event is a hash of the pulse's place in
that grid, so a town scanned tile by tile gives the same points as one scanned whole.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud, canonical
from etl.simulate.bodies import Thing
from etl.simulate.town import Town

LINE_SPACING = 150.0  # metres between flight lines, which run north; two of them see each place
AIR_SPEED = 60.0  # metres a second
DEAD_ZONE = 0.8  # metres after an echo in which the receiver misses another
MOST_RETURNS = 5  # what every LAS point format can hold
LEAF_STOPS = 0.4  # the chance that a leaf which echoes also takes the rest of the pulse
TALLEST = 400.0  # metres; anything higher may be missed from the next tile
BATCH = 500_000  # pulses traced at once, which bounds the working memory
BRIGHTNESS: dict[int, int] = {Class.GROUND: 900, Class.BUILDING: 1300, Class.OTHER: 1600}
DIM = 500  # the intensity of leaves and strays


@dataclass(frozen=True)
class Sensor:
    noise: float = 0.02  # metres; the standard deviation on each axis
    slant: float = 15  # degrees off the vertical at the edge of a strip; 0 sees no facade
    strays: float = 1e-4  # the share of pulses that echo far under the ground or high in the air
    strip_shift: float = 0  # metres, on each axis, by which overlapping strips disagree


@dataclass(frozen=True)
class Survey:
    """Points with their true classes. The returns of a pulse follow one another."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    return_number: np.ndarray
    return_count: np.ndarray
    classes: np.ndarray
    intensity: np.ndarray
    gps_time: np.ndarray

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, chosen: np.ndarray | slice) -> Survey:
        return Survey(*(column[chosen] for column in vars(self).values()))

    def cloud(self) -> Cloud:
        columns = self.x, self.y, self.z, self.return_number, self.return_count, self.classes
        return canonical(*columns)[0]


def scan(
    town: Town,
    density: float = 10,
    seed: int = 0,
    bounds: Bounds | None = None,
    sensor: Sensor | None = None,
) -> Survey:
    """The points in `bounds`, by default the town's, from `density` pulses per square metre."""
    bounds, sensor = bounds or town.bounds, sensor or Sensor()
    lean = math.tan(math.radians(sensor.slant))
    blur = 6 * sensor.noise + abs(sensor.strip_shift) + 1
    things = [
        (thing, blur + lean * town.rise(thing))
        for thing in town.near(bounds.grown(blur + lean * TALLEST))
    ]
    aimed_at = bounds.grown(max((shadow for _, shadow in things), default=blur))
    parts = []
    for rows, columns in _batches(aimed_at, density):
        pulses = _Pulses(town, rows, columns, density, seed, lean)
        echoes = [pulses.ground_echoes()]
        for thing, shadow in things:
            echoes += pulses.echoes_from(thing, town.floor(thing), shadow)
        heard = _heard(_Echoes(*map(np.concatenate, zip(*echoes, strict=True))))
        survey = _measure(pulses, heard, sensor)
        parts.append(vars(survey[bounds.holds(survey.x, survey.y)]).values())
    return Survey(*map(np.concatenate, zip(*parts, strict=True)))


class _Echoes(NamedTuple):
    pulse: np.ndarray
    rise: np.ndarray  # metres over the pulse's foot
    code: np.ndarray
    stops: np.ndarray  # whether the pulse ends here


class _Pulses:
    """The rays of a block of the grid, each from its foot on the ground up to the aircraft."""

    def __init__(
        self, town: Town, rows: range, columns: range, density: float, seed: int, lean: float
    ) -> None:
        self.rows, self.columns, self.spacing = rows, columns, density**-0.5
        row, column = (axis.ravel() for axis in np.meshgrid(rows, columns, indexing="ij"))
        self.keys = _mixed(_mixed(_mixed(np.full_like(row, seed), 0) ^ row, 1) ^ column, 2)
        x = (column + 0.1 + 0.8 * _uniform(self.keys, 1)) * self.spacing
        y = (row + 0.1 + 0.8 * _uniform(self.keys, 2)) * self.spacing
        self.foot = np.stack([x, y, town.ground.height(x, y)])
        self.line = np.floor(x / LINE_SPACING) + (_uniform(self.keys, 3) < 0.5)
        # The mirror draws a circle, so each place is seen both from ahead and from behind.
        across = self.line - x / LINE_SPACING
        along = np.sqrt(1 - across**2) * np.where(_uniform(self.keys, 4) < 0.5, -0.7, 0.7)
        self.lean = np.stack([lean * across, lean * along, np.ones_like(x)])

    def ground_echoes(self) -> _Echoes:
        count = len(self.keys)
        codes = np.full(count, Class.GROUND, np.uint8)
        return _Echoes(np.arange(count), np.zeros(count), codes, np.ones(count, bool))

    def echoes_from(self, thing: Thing, floor: float, shadow: float) -> Iterator[_Echoes]:
        pulse = self._aimed_at(Bounds(*thing.footprint.bounds).grown(shadow))
        if not len(pulse):
            return
        foot, lean = self.foot[:, pulse] - [[thing.x], [thing.y], [floor]], self.lean[:, pulse]
        foot[:2], lean[:2] = thing.turned_back(*foot[:2]), thing.turned_back(*lean[:2])
        for number, body in enumerate(thing.bodies):
            low, high = body.crossing(foot, lean)
            hit = np.flatnonzero(high > np.maximum(low, 0))
            low, rise = np.maximum(low[hit], 0), high[hit]
            keys = _mixed(self.keys[pulse[hit]], hash((thing.x, thing.y, number)) % 2**31)
            for depth in range(3 if body.free_path else 1):
                rise = rise + body.free_path * np.log(_uniform(keys, 2 * depth))
                stops = _uniform(keys, 2 * depth + 1) < (LEAF_STOPS if body.free_path else 2)
                echoes = pulse[hit], rise, np.full(len(hit), thing.code, np.uint8), stops
                yield _Echoes(*(column[rise > low] for column in echoes))

    def _aimed_at(self, bounds: Bounds) -> np.ndarray:
        rows, columns = (
            np.arange(max(wanted.start, own.start), min(wanted.stop, own.stop)) - own.start
            for wanted, own in zip(
                _grid(bounds, self.spacing), (self.rows, self.columns), strict=True
            )
        )
        return (rows[:, None] * len(self.columns) + columns).ravel()


def _grid(bounds: Bounds, spacing: float) -> tuple[range, range]:
    west, south, east, north = (math.floor(edge / spacing) for edge in bounds)
    return range(south, north + 1), range(west, east + 1)


def _batches(bounds: Bounds, density: float) -> Iterator[tuple[range, range]]:
    rows, columns = _grid(bounds, density**-0.5)
    step = max(BATCH // len(columns), 1)
    return ((rows[first : first + step], columns) for first in range(0, len(rows), step))


def _heard(echoes: _Echoes) -> _Echoes:
    """The echoes that reach the receiver, pulse by pulse and from the top down."""
    order = np.lexsort((-echoes.rise, echoes.pulse))
    pulse, rise, _, stops = (column[order] for column in echoes)
    first = np.searchsorted(pulse, pulse)
    stopped = np.cumsum(stops) - stops
    distinct = (np.arange(len(pulse)) == first) | (np.roll(rise, 1) - rise > DEAD_ZONE)
    order = order[(stopped == stopped[first]) & distinct]
    pulse = echoes.pulse[order]
    order = order[np.arange(len(pulse)) - np.searchsorted(pulse, pulse) < MOST_RETURNS]
    return _Echoes(*(column[order] for column in echoes))


def _measure(pulses: _Pulses, echoes: _Echoes, sensor: Sensor) -> Survey:
    """Echoes as the points that an imperfect instrument records."""
    pulse, classes = echoes.pulse, echoes.code.copy()
    first, end = np.searchsorted(pulse, pulse), np.searchsorted(pulse, pulse, "right")
    number, count = np.arange(len(pulse)) - first + 1, end - first
    keys, line = _mixed(pulses.keys[pulse] + number, 5), pulses.line[pulse]

    points = pulses.foot[:, pulse] + echoes.rise * pulses.lean[:, pulse]
    points += sensor.noise * np.stack([_normal(keys, salt) for salt in (10, 12, 14)])
    points += sensor.strip_shift * (line % 2 - 0.5)

    stray = np.flatnonzero((_uniform(keys, 6) < sensor.strays) & (count == 1))
    low, far = _uniform(keys[stray], 7) < 0.5, _uniform(keys[stray], 8)
    points[2, stray] += np.where(low, -echoes.rise[stray] - 3 - 20 * far, 40 + 100 * far)
    classes[stray] = np.where(low, Class.LOW_NOISE, Class.HIGH_NOISE)

    brightness = np.array([BRIGHTNESS.get(code, DIM) for code in range(256)])
    intensity = brightness[classes] * (0.7 + 0.6 * _uniform(keys, 9)) / count
    flown = pulses.foot[1, pulse] + LINE_SPACING * pulses.lean[1, pulse]
    time = 3e8 + 600 * line + flown / AIR_SPEED
    x, y, z = points
    returns = number.astype(np.uint8), count.astype(np.uint8)
    return Survey(x, y, z, *returns, classes, intensity.astype(np.uint16), time)


def _mixed(keys: np.ndarray, salt: int) -> np.ndarray:
    """SplitMix64's scrambling of int64 keys."""
    bits = keys.view(np.uint64) + np.uint64((salt + 1) * 0x9E3779B97F4A7C15 % 2**64)
    bits = (bits ^ bits >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> 27) * np.uint64(0x94D049BB133111EB)
    return (bits ^ bits >> 31).view(np.int64)


def _uniform(keys: np.ndarray, salt: int) -> np.ndarray:
    """Strictly between 0 and 1."""
    return ((_mixed(keys, salt) & (2**40 - 1)) + 0.5) / 2**40


def _normal(keys: np.ndarray, salt: int) -> np.ndarray:
    """By the Box-Muller transform; it uses the next salt too."""
    radius = np.sqrt(-2 * np.log(_uniform(keys, salt)))
    return radius * np.cos(2 * np.pi * _uniform(keys, salt + 1))
