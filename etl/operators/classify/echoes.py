"""False echoes under the ground, told from true ground points under a hedge or an eave.

A pixel's *layer* is where its last returns crowd together. A point well under the layers around
it is a suspect, and trees judge it by its company: true ground points agree on a surface, and
false echoes scatter under an unbroken one.
"""

import math

import numba
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from etl.operators.classify.questions import Named, Question, Questions
from etl.operators.classify.surroundings import ranked
from etl.operators.classify.trees import encoded
from etl.operators.geometry.cloud import Cloud
from etl.operators.geometry.morphology import dilated, eroded, summed

ECHO_REACH = 5  # pixels: 2 for the median of the layers, and 3 around that
LAYER = 0.3  # m thick
LAYER_SHARE = 0.3  # of a pixel's last returns that make a layer
SUSPECT_DEPTH = 0.35  # m under the layers
COMPANY = 50  # points that are enough to judge by, within at most three pixels
MOST_COMPARED = 48  # of a pixel's last returns, taken evenly
FEWEST_LAYERS = 5  # that a median is taken of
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


def false_echoes(cloud: Cloud, pixel: np.ndarray, shape: tuple[int, ...]) -> Questions[np.ndarray]:
    """The indices of the points that are, given each point's flat index in a raster.

    They are right but for ECHO_REACH from the raster's edge.
    """
    is_last, size = cloud.return_number == cloud.return_count, math.prod(shape)
    starts = np.append(0, np.cumsum(np.bincount(pixel, minlength=size)))
    layers = np.full(shape, np.nan, np.float32)
    _find_layers(cloud.z, is_last, starts, np.empty(MOST_COMPARED), layers.ravel())
    layers = _medians(layers)
    suspects = np.flatnonzero(cloud.z < (layers.astype(float) - SUSPECT_DEPTH).take(pixel))
    held = pixel[suspects]
    suspects = suspects[np.bincount(held)[held] <= MOST_SUSPECTS]
    features = encoded(_company(cloud, is_last, suspects, pixel[suspects], starts, layers))
    return suspects[(yield Question("echo", features, suspects)) > 0]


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
    rows = np.empty((len(MEASURES), len(suspects)), np.float32)
    _measure(cloud.x, cloud.y, cloud.z, is_last, suspects, pixel, starts, layers, rows)
    yield from zip(MEASURES, rows, strict=True)


@numba.njit(cache=True)
def _find_layers(
    z: np.ndarray, is_last: np.ndarray, starts: np.ndarray, heights: np.ndarray, layers: np.ndarray
) -> None:
    """Fill in the bottom of each pixel's layer, unless its points crowd nowhere."""
    for pixel in range(len(layers)):
        i, end = np.uint64(starts[pixel]), np.uint64(starts[pixel + 1])
        stride = np.uint64(1) + (end - i) // np.uint64(MOST_COMPARED)
        count, bottom, top = 0, np.inf, -np.inf
        while i < end:
            if is_last[i]:
                heights[count], count = z[i], count + 1
                bottom, top = min(bottom, z[i]), max(top, z[i])
            i += stride
        most = count
        if top - bottom > LAYER:
            most = 0
            for low in range(count):
                held = 0
                for high in range(count):
                    held += (heights[high] >= heights[low]) & (
                        heights[high] - heights[low] <= LAYER
                    )
                if held > most or (held == most and heights[low] < bottom):
                    bottom, most = heights[low], held
        if count and most >= LAYER_SHARE * count:
            layers[pixel] = bottom


def _medians(layers: np.ndarray) -> np.ndarray:
    """Over three by three pixels, or five by five where few have a layer."""
    near, far = (summed(np.isfinite(layers), radius).astype(np.uint8) for radius in (1, 2))
    squares = sliding_window_view(
        np.pad(np.fmin(layers, np.inf), 2, constant_values=np.inf), (5, 5)
    )
    ranks = ranked([squares[..., 1 + row, 1 + column] for row, column in np.ndindex(3, 3)])
    medians = np.full_like(layers, np.nan)
    for count in range(FEWEST_LAYERS, len(ranks) + 1):
        np.copyto(medians, ranks[count // 2], where=near == count)
    few = np.nonzero((near < FEWEST_LAYERS) & (far >= FEWEST_LAYERS))
    wider = np.sort(squares[few].reshape(-1, 25))
    medians[few] = wider[np.arange(len(wider)), far[few] // 2]
    return medians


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
    measures: np.ndarray,
) -> None:
    """Fill a row for each of MEASURES."""
    rows, columns = layers.shape
    for k in range(len(suspects)):
        i, row, column = suspects[k], pixels[k] // columns, pixels[k] % columns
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
