"""False echoes under the ground, told from true ground points under a hedge or an eave.

A pixel's *layer* is where its last returns crowd together. A point well under the layers around
it is a suspect, and trees judge it by its company: true ground points agree on a surface, and
false echoes scatter under an unbroken one.
"""

import numba
import numpy as np

from etl.operators.classify.questions import Named, Question, Questions
from etl.operators.classify.trees import encoded
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Cloud
from etl.operators.geometry.morphology import dilated, eroded
from etl.operators.geometry.raster import Raster

ECHO_REACH = 5  # pixels: 2 for the median of the layers, and 3 around that
LAYER = 0.3  # m thick
LAYER_SHARE = 0.3  # of a pixel's last returns that make a layer
SUSPECT_DEPTH = 0.35  # m under the layers
COMPANY = 50  # points that are enough to judge by, within at most three pixels
MOST_SORTED = 48  # of a pixel's last returns, taken evenly
MOST_SUSPECTS = 24  # in a pixel; more than that are a surface of their own
MEASURES = (
    *("points", "radius"),  # of the square that is searched
    *("level_count", "near_count"),  # neighbours within 0.08 m of the suspect's height, and 0.6 m
    *("level", "sloping", "lower", "between", "in_layer", "over_layer"),  # shares of the points
    *("to_level", "to_layer"),  # m on the map to the nearest such point
    *("level_aside", "layer_aside"),  # m on the map to their centroids
    *("near_spread", "layer_spread"),  # standard deviations of their heights
    "layer_pierced",  # the share of the layer's pulses that went on
)


def false_echoes(cloud: Cloud, bounds: Bounds) -> Questions[np.ndarray]:
    """Whether each point is one. Right but for ECHO_REACH from the edge of the bounds."""
    frame = Raster.covering(bounds, 1, np.nan, np.float32)
    is_last = cloud.return_number == cloud.return_count
    pixel, starts = _pixels(cloud.x, cloud.y, frame.column, frame.row, *frame.values.shape)
    layers = _medians(_layers(cloud.z, is_last, starts).reshape(frame.values.shape))
    suspects = _suspects(cloud.z, starts, layers.ravel())
    features = encoded(_company(cloud, is_last, suspects, pixel[suspects], starts, layers))
    is_false = np.zeros(len(cloud), bool)
    is_false[suspects] = (yield Question("echo", features, suspects)) > 0
    return is_false


def _company(
    cloud: Cloud,
    is_last: np.ndarray,
    suspects: np.ndarray,
    pixel: np.ndarray,
    starts: np.ndarray,
    layers: np.ndarray,
) -> Named:
    z, layer = cloud.z[suspects], layers.take(pixel)
    yield "depth", layer - z
    for radius in (1, 3):
        lowest, highest = (extreme(layers, radius).take(pixel) for extreme in (eroded, dilated))
        yield f"under_lowest_layer_{radius}", lowest - z
        yield f"layer_range_{radius}", highest - lowest
    yield "return_number", cloud.return_number[suspects]
    yield "is_last", is_last[suspects]
    rows = _measure(cloud.x, cloud.y, cloud.z, is_last, suspects, pixel, starts, layers)
    yield from zip(MEASURES, rows, strict=True)


@numba.njit(cache=True)
def _pixels(
    x: np.ndarray, y: np.ndarray, west: int, south: int, rows: int, columns: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's pixel, and each pixel's first point. A cloud's order is that of the pixels."""
    pixel, starts = np.empty(len(x), np.int64), np.zeros(rows * columns + 1, np.int64)
    for i in range(len(x)):
        pixel[i] = (int(np.floor(y[i])) - south) * columns + int(np.floor(x[i])) - west
        starts[pixel[i] + 1] += 1
    return pixel, np.cumsum(starts)


@numba.njit(cache=True, inline="always")
def _insert(values: np.ndarray, count: int, value: float) -> None:
    """Add to the first `count` values, which stay sorted."""
    while count and values[count - 1] > value:
        values[count] = values[count - 1]
        count -= 1
    values[count] = value


@numba.njit(cache=True)
def _layers(z: np.ndarray, is_last: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The bottom of each pixel's layer; NaN where its points crowd nowhere."""
    layers, heights = np.full(len(starts) - 1, np.nan, np.float32), np.empty(MOST_SORTED)
    for pixel in range(len(layers)):
        first, end = starts[pixel], starts[pixel + 1]
        count = best = most = low = 0
        for i in range(first, end, 1 + (end - first) // MOST_SORTED):
            if is_last[i]:
                _insert(heights, count, z[i])
                count += 1
        for high in range(count):
            while heights[high] - heights[low] > LAYER:
                low += 1
            if high - low + 1 > most:
                best, most = low, high - low + 1
        if count and most >= LAYER_SHARE * count:
            layers[pixel] = heights[best]
    return layers


@numba.njit(cache=True)
def _medians(layers: np.ndarray) -> np.ndarray:
    """Over three by three pixels, or five by five where few have a layer."""
    rows, columns = layers.shape
    medians, found = np.full_like(layers, np.nan), np.empty(25)
    for row in range(rows):
        for column in range(columns):
            for radius in (1, 2):
                count = 0
                for r in range(max(row - radius, 0), min(row + radius + 1, rows)):
                    for c in range(max(column - radius, 0), min(column + radius + 1, columns)):
                        if layers[r, c] == layers[r, c]:
                            _insert(found, count, layers[r, c])
                            count += 1
                if count >= 5:
                    medians[row, column] = found[count // 2]
                    break
    return medians


@numba.njit(cache=True)
def _suspects(z: np.ndarray, starts: np.ndarray, layers: np.ndarray) -> np.ndarray:
    suspects, count = np.empty(len(z), np.int64), 0
    for pixel in range(len(layers)):
        before = count
        for i in range(starts[pixel], starts[pixel + 1]):
            suspects[count] = i
            count += z[i] < layers[pixel] - SUSPECT_DEPTH
        if count - before > MOST_SUSPECTS:
            count = before
    return suspects[:count].copy()


@numba.njit(cache=True, error_model="numpy")
def _measure(
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    is_last: np.ndarray,
    suspects: np.ndarray,
    pixels: np.ndarray,
    starts: np.ndarray,
    layers: np.ndarray,
) -> np.ndarray:
    """A row for each of MEASURES."""
    rows, columns = layers.shape
    measures = np.empty((len(MEASURES), len(suspects)), np.float32)
    for k, i in enumerate(suspects):
        row, column = divmod(pixels[k], columns)
        depth = layers[row, column] - z[i]
        for radius in (1, 2, 3):
            south, north = max(row - radius, 0), min(row + radius + 1, rows)
            west, east = max(column - radius, 0), min(column + radius + 1, columns)
            held = 0
            for r in range(south, north):
                held += starts[r * columns + east] - starts[r * columns + west]
            if held >= COMPANY:
                break
        level = near = sloping = lower = between = inside = over = pierced = 0.0
        level_x = level_y = layer_x = layer_y = near_z = near_zz = layer_z = layer_zz = 0.0
        to_level = to_layer = 25.0
        n, stride = 1e-3, 1 + held // (4 * COMPANY)
        for r in range(south, north):
            for j in range(starts[r * columns + west], starts[r * columns + east], stride):
                if j == i:
                    continue
                dx, dy, dz = x[j] - x[i], y[j] - y[i], z[j] - z[i]
                across, n = dx * dx + dy * dy, n + 1
                if dz > depth + 0.6:
                    over += 1
                    continue
                if dz > depth - 0.2:
                    inside, pierced = inside + 1, pierced + (not is_last[j])
                    layer_x, layer_y, to_layer = layer_x + dx, layer_y + dy, min(to_layer, across)
                    layer_z, layer_zz = layer_z + dz, layer_zz + dz * dz
                elif abs(dz) < 0.6:
                    near, near_z, near_zz = near + 1, near_z + dz, near_zz + dz * dz
                between += 0.15 < dz <= depth - 0.2
                lower += dz < -0.15
                sloping += dz * dz < 0.01 + 0.06 * across
                if abs(dz) < 0.08:
                    level, level_x, level_y = level + 1, level_x + dx, level_y + dy
                    to_level = min(to_level, across)
        values = (
            *(float(held), float(radius), level, near),
            *(level / n, sloping / n, lower / n, between / n, inside / n, over / n),
            *(np.sqrt(to_level), np.sqrt(to_layer)),
            *(np.hypot(level_x, level_y) / level, np.hypot(layer_x, layer_y) / inside),
            np.sqrt(abs(near_zz / near - (near_z / near) ** 2)),
            np.sqrt(abs(layer_zz / inside - (layer_z / inside) ** 2)),
            pierced / inside,
        )
        for m in range(len(values)):
            measures[m, k] = values[m]
    return measures
