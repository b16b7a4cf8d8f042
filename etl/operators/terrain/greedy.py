"""Greedy insertion into a Delaunay triangulation, after Garland and Heckbert.

Places are integers, so the geometric tests are exact. Triangle t is the half-edges 3t, 3t + 1 and
3t + 2, anticlockwise: `corner[e]` is where a half-edge starts, and `twin[e]` runs the other way in
the next triangle.
"""

import numba
import numpy as np

from etl.operators.subroutines import subroutine

LARGEST_SIDE = 2**15  # grid steps along the rectangle, so that the circle test fits in 64 bits
OUTSIDE = -1  # the twin of an edge of the rectangle
BATCH_ERROR_SHARE = 0.5  # a round inserts points whose error is this share of the worst


def triangulate(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, required: int, tolerance: float
) -> np.ndarray:
    """Triangles over the first `required` points, and enough others to pass near all of them.

    The first four are the corners of a rectangle, anticlockwise, that holds the rest. No two
    share a place. Every point ends within `tolerance`, vertically, of the triangles.
    """
    corner, twin = np.empty(6 * len(x), np.int64), np.full(6 * len(x), OUTSIDE, np.int64)
    corner[:6], twin[2:4] = (0, 1, 2, 0, 2, 3), (3, 2)
    changed, error = np.ones(2 * len(x), bool), np.zeros(2 * len(x))
    count = _refine(x, y, z, required, tolerance, corner, twin, changed, error)
    return corner[: 3 * count].reshape(count, 3)


@numba.njit(cache=True)
def _refine(
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    required: int,
    tolerance: float,
    corner: np.ndarray,
    twin: np.ndarray,
    changed: np.ndarray,
    error: np.ndarray,
) -> int:
    """Insert points into the rectangle's two triangles, and count the triangles then."""
    home = np.zeros(len(x), np.int64)  # the triangle that held each point when last seen
    worst, stack, count = np.zeros(2 * len(x), np.int64), np.zeros(len(x) + 3, np.int64), 2
    for point in range(4, required):
        triangle = _locate(x, y, corner, twin, count - 1, point)
        count = _insert(x, y, corner, twin, changed, stack, count, triangle, point)
    while True:
        bar = 0.0
        _measure(x, y, z, required, corner, twin, changed[:count], home, worst, error)
        for triangle in range(count):
            bar, changed[triangle] = max(bar, BATCH_ERROR_SHARE * error[triangle]), False
        if bar <= BATCH_ERROR_SHARE * tolerance:
            return count
        for triangle in range(count):
            if not changed[triangle] and error[triangle] > max(bar, tolerance):
                point = worst[triangle]
                count = _insert(x, y, corner, twin, changed, stack, count, triangle, point)


@subroutine
def _measure(
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    first: int,
    corner: np.ndarray,
    twin: np.ndarray,
    changed: np.ndarray,
    home: np.ndarray,
    worst: np.ndarray,
    error: np.ndarray,
) -> None:
    """Find the point that is farthest from each changed triangle."""
    for triangle in range(len(changed)):
        if changed[triangle]:
            error[triangle] = 0
    point = first
    while point < len(x):
        if not changed[home[point]]:
            point += 1
            continue
        # Within a row the point before is next door, and its triangle is already up to date.
        start = home[point - 1] if x[point - 1] < x[point] else home[point]
        triangle = _locate(x, y, corner, twin, start, point)
        a, b, c = corner[3 * triangle], corner[3 * triangle + 1], corner[3 * triangle + 2]
        ax, ay, az, bx, by, bz, cx, cy, cz = x[a], y[a], z[a], x[b], y[b], z[b], x[c], y[c], z[c]
        while True:  # along the row, for as long as its points lie in that triangle
            east, north, up = x[point], y[point], z[point]
            u = (bx - east) * (cy - north) - (by - north) * (cx - east)
            v = (cx - east) * (ay - north) - (cy - north) * (ax - east)
            w = (ax - east) * (by - north) - (ay - north) * (bx - east)
            if min(u, v, w) < 0:
                break
            off = abs(u * (az - up) + v * (bz - up) + w * (cz - up))
            if off > error[triangle] * (u + v + w):
                error[triangle], worst[triangle] = off / (u + v + w), point
            home[point], point = triangle, point + 1
            if point == len(x) or x[point] <= east or not changed[home[point]]:
                break


@subroutine
def _locate(
    x: np.ndarray, y: np.ndarray, corner: np.ndarray, twin: np.ndarray, triangle: int, point: int
) -> int:
    """Walk to the triangle that holds a point. In a Delaunay triangulation no walk goes round."""
    while True:
        edge = 3 * triangle
        a, b, c = corner[edge], corner[edge + 1], corner[edge + 2]
        if _area(x, y, a, b, point) < 0:
            triangle = twin[edge] // 3
        elif _area(x, y, b, c, point) < 0:
            triangle = twin[edge + 1] // 3
        elif _area(x, y, c, a, point) < 0:
            triangle = twin[edge + 2] // 3
        else:
            return triangle


@subroutine
def _insert(
    x: np.ndarray,
    y: np.ndarray,
    corner: np.ndarray,
    twin: np.ndarray,
    changed: np.ndarray,
    stack: np.ndarray,
    count: int,
    triangle: int,
    point: int,
) -> int:
    """Fan a triangle out from a point in it, and flip edges. Gives the new number of triangles.

    A point on an inner edge makes a triangle of no area, which the first flip removes.
    """
    edge = 3 * triangle
    corners = corner[edge], corner[edge + 1], corner[edge + 2]
    twins = twin[edge], twin[edge + 1], twin[edge + 2]
    fan, depth = stack[-3:], 0  # the new triangle on each side; the stack is still low
    for side in range(3):
        a, b, fan[side] = corners[side], corners[(side + 1) % 3], OUTSIDE
        if twins[side] != OUTSIDE or _area(x, y, a, b, point) > 0:
            fan[side] = count if depth else triangle
            count += depth > 0
            _set(corner, changed, fan[side], a, b, point)
            _link(twin, 3 * fan[side], twins[side])
            twin[3 * fan[side] + 1] = twin[3 * fan[side] + 2] = OUTSIDE
            stack[depth] = fan[side]
            depth += 1
    for side in range(3):
        if fan[side] != OUTSIDE and fan[side - 1] != OUTSIDE:
            _link(twin, 3 * fan[side] + 2, 3 * fan[side - 1] + 1)

    while depth:  # every triangle on the stack has the new point last, and a doubtful edge first
        depth -= 1
        near = stack[depth]
        across = twin[3 * near]
        if across == OUTSIDE:
            continue
        far = across // 3
        onward, back = 3 * far + (across + 1) % 3, 3 * far + (across + 2) % 3
        a, b, opposite = corner[3 * near], corner[3 * near + 1], corner[back]
        if _in_circle(x, y, b, a, opposite, point):
            outer = twin[onward], twin[back], twin[3 * near + 1]
            _set(corner, changed, near, a, opposite, point)
            _set(corner, changed, far, opposite, b, point)
            _link(twin, 3 * near, outer[0])
            _link(twin, 3 * far, outer[1])
            _link(twin, 3 * far + 1, outer[2])
            _link(twin, 3 * near + 1, 3 * far + 2)
            stack[depth + 1] = far
            depth += 2
    return count


@subroutine
def _set(corner: np.ndarray, changed: np.ndarray, triangle: int, a: int, b: int, c: int) -> None:
    corner[3 * triangle], corner[3 * triangle + 1], corner[3 * triangle + 2] = a, b, c
    changed[triangle] = True


@subroutine
def _link(twin: np.ndarray, edge: int, other: int) -> None:
    twin[edge] = other
    if other != OUTSIDE:
        twin[other] = edge


@subroutine
def _area(x: np.ndarray, y: np.ndarray, a: int, b: int, c: int) -> int:
    """Twice the area of a triangle; negative if it is clockwise."""
    return (x[b] - x[a]) * (y[c] - y[a]) - (y[b] - y[a]) * (x[c] - x[a])


@subroutine
def _in_circle(x: np.ndarray, y: np.ndarray, a: int, b: int, c: int, point: int) -> bool:
    """Whether a point is strictly inside the circle through an anticlockwise triangle."""
    lifted = 0
    for one, two, three in ((a, b, c), (b, c, a), (c, a, b)):
        squared = (x[one] - x[point]) ** 2 + (y[one] - y[point]) ** 2
        lifted += squared * _area(x, y, two, three, point)
    return lifted > 0
