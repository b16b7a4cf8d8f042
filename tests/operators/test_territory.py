"""Detected footprints keep apart, and have no stubs of wall."""

import numpy as np
import pytest
import shapely
from shapely import affinity

from etl.operators.footprints.drafts import tidied
from etl.operators.footprints.repair import is_sound
from etl.operators.footprints.territory import within_territory
from etl.operators.footprints.walls import SHORTEST_EDGE
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.raster import Raster

EAST, NORTH = 2_600_000, 5_400_000


def placed(shape):
    return affinity.translate(shape, EAST, NORTH)


def pixels(*shapes):
    frame = Raster.covering(Bounds(*placed(shapely.box(-30, -30, 40, 40)).bounds), 0.5, False, bool)
    rows, columns = np.indices(frame.values.shape) + 0.5
    x, y = (frame.column + columns) * frame.pixel, (frame.row + rows) * frame.pixel
    return frame.like(shapely.contains_xy(placed(shapely.union_all(shapes)), x, y))


def test_a_wall_that_strays_moves_back_to_the_middle_of_the_gap():
    own, other = shapely.box(0, 0, 10, 8), shapely.box(11, 0, 20, 8)
    kept = within_territory(placed(shapely.box(0, 0, 10.8, 8)), pixels(own), pixels(own, other))
    assert len(kept.exterior.coords) == 5
    assert kept.hausdorff_distance(placed(shapely.box(0, 0, 10.5, 8))) < 0.01


@pytest.mark.parametrize(
    "other", [shapely.box(12, 0, 20, 8), shapely.box(10.5, 3, 11.5, 4)], ids=["clear", "scrap"]
)
def test_an_outline_that_takes_no_buildings_ground_is_untouched(other):
    own, outline = shapely.box(0, 0, 10, 8), placed(shapely.box(0, 0, 10.8, 8))
    assert within_territory(outline, pixels(own), pixels(own, other)) is outline


@pytest.mark.parametrize("seed", range(12))
def test_two_outlines_drawn_too_large_do_not_overlap(seed):
    random = np.random.default_rng(seed)
    one = affinity.rotate(shapely.box(0, 0, 12, 9), random.uniform(0, 90))
    two = affinity.rotate(shapely.box(8, 2, 24, 12), random.uniform(0, 90)) - one.buffer(0.8)
    two = max(shapely.get_parts(two), key=shapely.area)
    drawn = [placed(each.buffer(0.7, join_style="mitre").simplify(0.2)) for each in (one, two)]
    assert (drawn[0] & drawn[1]).area > 0.1
    built = pixels(one, two)
    kept = [
        within_territory(*pair, built) for pair in zip(drawn, map(pixels, (one, two)), strict=True)
    ]
    assert (kept[0] & kept[1]).area < 1e-6
    assert all(map(is_sound, kept))
    assert (shapely.area(kept) > 0.8 * shapely.area([one, two])).all()


def test_tidying_leaves_no_stub_where_it_cuts_a_spike():
    (tidy,) = tidied(shapely.Polygon([(0, 0), (10, 0), (25, 1), (10, 3), (10, 8), (0, 8)]))
    assert np.hypot(*np.diff(tidy.exterior.coords, axis=0).T).min() >= SHORTEST_EDGE
