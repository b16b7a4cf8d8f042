"""The relations that builders use, proposed wherever a roof nearly has them."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import combinations

import numpy as np

from etl.operators.roofs.adjustment import CROSS, DOT, Relation
from etl.operators.roofs.dormers import dormer_relations
from etl.operators.roofs.equations import (
    CERTAIN,
    COMMON,
    LEVEL,
    LEVER,
    POSSIBLE,
    USUAL,
    Border,
    Roof,
)
from etl.operators.roofs.outlines import MIN_WALL_LENGTH, main_directions
from etl.operators.roofs.plan import IN_LINE, SAME_HEIGHT, in_line

# How near a roof must come to a relation for it to be proposed.
SHORT_EDGE = 0.4  # metres, for the two ends to be one vertex
LOW_STEP = 0.25  # metres, for a wall to be a ridge
HAIRLINE = 0.15  # the same, between planes that are nearly parallel
LOW_END = 0.1  # metres, for a wall to run out at one end
SLIGHT_BEND = 0.3  # metres that a wall's middle stands out, for the wall to be straight
MAX_BEND_RATIO = 0.08  # the same, as a share of its length
THIN_WEDGE = 0.15  # metres between two edges that leave a vertex together, for them to be one
NEARLY_LEVEL = 0.05  # the gradient of a face
NEARLY_PARALLEL = 0.1  # a ridge's gradient; and the share by which two gradients differ
NEARLY_SQUARE = math.radians(8)  # between a slope and a wall
NEARLY_FLUSH = 0.15  # metres between the heights of two eaves
MAX_EAVE_DISTANCE = 20.0  # metres between the middles of two eaves that are compared


class Proposals:
    """The relations for one roof."""

    def __init__(self, roof: Roof) -> None:
        self.roof = roof
        self.ridges: list[Border] = []  # hips and valleys too
        self.steps: list[Border] = []  # walls so low that they may be ridges
        self.walls: list[Border] = []
        for border in roof.inner:
            height = max(abs(border.jumps[0]), abs(border.jumps[1]))
            if height < SAME_HEIGHT:
                self.ridges.append(border)
            elif height < LOW_STEP and self._is_fold(border):
                self.steps.append(border)
            else:
                self.walls.append(border)
        # These make an edge or a wall vanish, so a plan that has none has no small flaw.
        self.closings = [*self._short_edges(), *self._low_steps(), *self._low_ends()]

    @cached_property
    def alignments(self) -> list[Relation]:
        return [*self._straight_walls[1], *self._wedges()]

    def ranked(self, simplify: bool = True) -> list[Relation]:
        """All the relations. Where two contradict each other, the earlier one is kept."""
        roof, sizes = self.roof, self.roof.graph.moments[:, 3, 3].tolist()
        used = {border.left for border in roof.outline + roof.inner} | {b.right for b in roof.inner}
        faces = sorted(used, key=lambda face: (-sizes[face], face))
        sloping = [face for face in faces if abs(roof.slopes[face]) > LEVEL]
        pairs = dict.fromkeys(
            (min(left, right), max(left, right))
            for _, _, left, right, _, _ in self.ridges + self.steps
            if min(abs(roof.slopes[left]), abs(roof.slopes[right])) > LEVEL
        )
        return [
            *self._level_faces(faces),
            *self._joints(),
            *self._level_ridges(list(pairs)),
            *self._straight_walls[0],
            *(self.closings if simplify else []),
            *dormer_relations(roof, self.walls, self.ridges + self.steps),
            *self._wall_directions(),
            *(self.alignments if simplify else []),
            *self._square_slopes(sloping),
            *self._coplanar_faces(faces),
            *self._equal_pitches(list(pairs)),
            *self._flush_eaves(),
        ]

    def _is_fold(self, border: Border) -> bool:
        """Whether the planes beside a border differ enough to meet without becoming one."""
        fold = abs(self.roof.slopes[border.left] - self.roof.slopes[border.right])
        return fold > NEARLY_PARALLEL or max(map(abs, border.jumps)) < HAIRLINE

    def _level_faces(self, faces: list[int]) -> Iterator[Relation]:
        for face in faces:
            if (gradient := abs(self.roof.slopes[face])) < NEARLY_LEVEL:
                yield Relation(CERTAIN if gradient < LEVEL else POSSIBLE, self.roof.level(face))

    def _joints(self) -> Iterator[Relation]:
        """Planes that meet at a vertex go on meeting there."""
        for border in self.ridges + self.steps + self.walls:
            for vertex, jump in zip(border[:2], border.jumps, strict=True):
                if abs(jump) < SAME_HEIGHT:
                    yield Relation(CERTAIN, [self.roof.meet(border, vertex)])

    def _level_ridges(self, pairs: list[tuple[int, int]]) -> Iterator[Relation]:
        """Two planes cross in a level line if their gradients are parallel."""
        roof = self.roof
        for one, two in pairs:
            a, b = roof.slopes[one], roof.slopes[two]
            if abs((a.conjugate() * b).imag) < NEARLY_PARALLEL * abs(a - b):
                tilt = LEVER / abs(a - b), CROSS, roof.plane(one), roof.plane(two)
                yield Relation(USUAL, [[tilt]])

    @cached_property
    def _straight_walls(self) -> tuple[list[Relation], list[Relation]]:
        """For walls that run on through a vertex: those that are straight, and those nearly so."""
        at, ends, straights, bends = self.roof.at, defaultdict(list), [], []
        for wall in self.walls:
            ends[wall.start].append(wall.end)
            ends[wall.end].append(wall.start)
        for vertex, others in ends.items():
            for a, b in combinations(others, 2):
                slight = min(SLIGHT_BEND, MAX_BEND_RATIO * abs(at[a] - at[b]))
                if not in_line(at[a], at[vertex], at[b], slight):
                    continue
                if in_line(at[a], at[vertex], at[b], IN_LINE):
                    straights.append(Relation(CERTAIN, [self.roof.in_line(a, vertex, b)]))
                else:
                    bends.append(Relation(COMMON, [self.roof.in_line(a, vertex, b)]))
        return straights, bends

    def _short_edges(self) -> Iterator[Relation]:
        """So hips end in corners, four planes pass through one point, and walls have no jogs."""
        roof, fans = self.roof, self.roof.graph.left
        inner, outline = (
            [border for border in borders if abs(border.way) < 2 * SHORT_EDGE]
            for borders in (roof.inner, roof.outline)
        )
        movable = [b for b in outline if max(len(fans[b.start]), len(fans[b.end])) > 2]
        # A wall whose sides change places is two walls, so it is short at twice the length.
        lengths = (
            (abs(border.way) / (2 if _crosses(border) else 1), border[:2])
            for border in inner + movable
        )
        for _, (start, end) in sorted(pair for pair in lengths if pair[0] < SHORT_EDGE):
            yield Relation(USUAL, roof.same_place(start, end))

    def _low_steps(self) -> Iterator[Relation]:
        for step in self.steps:
            yield Relation(USUAL, [self.roof.meet(step, vertex) for vertex in step[:2]])

    def _low_ends(self) -> Iterator[Relation]:
        """A wall that nearly runs out at one end, or just before it, runs out at that end."""
        for wall in self.walls:
            (a, b), limit = wall.jumps, LOW_END
            if _crosses(wall):
                limit = max(LOW_STEP, SHORT_EDGE * abs(a - b) / abs(wall.way))
            if SAME_HEIGHT <= min(abs(a), abs(b)) < limit:
                end = wall.start if abs(a) < abs(b) else wall.end
                yield Relation(USUAL, [self.roof.meet(wall, end)])

    def _wedges(self) -> Iterator[Relation]:
        at = self.roof.at
        for tip, fan in self.roof.graph.left.items():
            for a, b in combinations(fan, 2):
                angle = (at[a] - at[tip]) / (at[b] - at[tip])
                if abs(angle.imag) < angle.real:
                    near, far = (a, b) if abs(angle) < 1 else (b, a)
                    is_long = abs(at[near] - at[tip]) > SHORT_EDGE
                    if is_long and in_line(at[tip], at[near], at[far], THIN_WEDGE):
                        yield Relation(COMMON, [self.roof.in_line(tip, near, far)])

    def _wall_directions(self) -> Iterator[Relation]:
        roof = self.roof
        for wall in self.walls:
            yield Relation(COMMON, [roof.runs_along(wall, roof.constant(wall.heading))])

    def _square_slopes(self, faces: list[int]) -> Iterator[Relation]:
        """A face slopes square to one of its own outer walls, or else to one of the building's."""
        if not faces:
            return
        roof, own = self.roof, defaultdict(list)
        edges = np.array([(roof.at[wall.start], roof.at[wall.end]) for wall in roof.outline])
        main = main_directions(edges.view(float)).tolist()
        for wall in roof.outline:
            if abs(wall.way) > MIN_WALL_LENGTH:
                own[wall.left].append(cmath.phase(wall.way))
        for face in faces:
            aspect = cmath.phase(roof.slopes[face])
            for direction in own[face] + main:
                if abs(skew := math.remainder(aspect - direction, math.pi / 2)) < NEARLY_SQUARE:
                    uphill = roof.constant(cmath.rect(1, aspect - skew))
                    yield Relation(POSSIBLE, [[(LEVER, CROSS, roof.plane(face), uphill)]])
                    break

    def _coplanar_faces(self, faces: list[int]) -> Iterator[Relation]:
        """Faces that are apart, but were given one plane."""
        hosts: dict[tuple[float, ...], int] = {}
        for face in faces:
            a, b, c = self.roof.graph.planes[face]
            host = hosts.setdefault((round(a, 4), round(b, 4), round(c, 2)), face)
            if host != face:
                yield Relation(POSSIBLE, self.roof.same_plane(host, face))

    def _equal_pitches(self, pairs: list[tuple[int, int]]) -> Iterator[Relation]:
        roof = self.roof
        for one, two in pairs:
            a, b = roof.slopes[one], roof.slopes[two]
            if abs(abs(a) - abs(b)) < NEARLY_PARALLEL * abs(a):
                first = LEVER, DOT, roof.plane(one), roof.constant(a / abs(a))
                second = -LEVER, DOT, roof.plane(two), roof.constant(b / abs(b))
                yield Relation(POSSIBLE, [[first, second]])

    def _flush_eaves(self) -> Iterator[Relation]:
        """An eave is at the height of a longer one nearby."""
        roof = self.roof
        longer: list[tuple[int, complex, float]] = []
        for wall in roof.outline:
            face, slope = wall.left, roof.slopes[wall.left] / wall.heading
            if abs(wall.way) < MIN_WALL_LENGTH or abs(slope.real) >= NEARLY_PARALLEL * slope.imag:
                continue
            middle = roof.at[wall.start] + wall.way / 2
            z = (roof.graph.height(face, wall.start) + roof.graph.height(face, wall.end)) / 2
            for other, place, height in longer:
                is_near = abs(z - height) < NEARLY_FLUSH and abs(place - middle) < MAX_EAVE_DISTANCE
                if is_near and other != face:
                    ends = face, roof.constant(middle, 1), other, roof.constant(place, 1)
                    yield Relation(POSSIBLE, [roof.same_height(*ends)])
                    break
            else:
                longer.append((face, middle, z))


def _crosses(border: Border) -> bool:
    """Whether one side is the higher at the start, and the other at the end."""
    a, b = border.jumps
    return a * b < 0 and min(abs(a), abs(b)) >= SAME_HEIGHT
