"""The village on a slope, labelled, in US survey feet: what the tests of the clients know of it."""

import numpy as np
import shapely

from etl.demo import US_FOOT, write_town
from etl.simulate import Ground, Town
from tests.support import village

NAME = 'A "Côte" 5%; $x \\ :y'  # it also sorts before `public`
SRID = 2263
ORIGIN = np.array([300_000.0, 60_000.0])  # metres
TOWN = Town(village().objects, Ground.sloped(0.02, 0.01, base=10), village().bounds)
GABLE, HIP, FLAT, COURTYARD, COTTAGE = TOWN.houses


def write_tiles(folder, town=TOWN, **options):
    usual = {"crs": f"EPSG:{SRID}", "origin": ORIGIN, "unit": US_FOOT, "labelled": True}
    write_town(town, folder, density=5, tile_size=75, **usual | options)
    return folder


def placed(shape):
    """A shape in the town's metres, in the dataset's CRS."""
    return shapely.set_srid(shapely.transform(shape, lambda xy: (xy + ORIGIN) / US_FOOT), SRID)


def as_sql(shape):
    return f"'SRID={SRID};{placed(shape).wkt}'::geometry"


def building(city, house):
    """The row of the building that stands where a house does."""
    inside = as_sql(house.footprint.point_on_surface())
    [row] = city.sql(f"SELECT * FROM buildings WHERE ST_Intersects(footprint, {inside})")
    return row
