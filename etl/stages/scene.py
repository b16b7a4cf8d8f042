"""Scene: a cell's trees, water and bridges, from the rasters that split left round it.

Water that crosses a border waits in pieces, and is judged as a whole once it has no open end.
"""

from collections.abc import Sequence

import numpy as np
import shapely

from etl.engine.report import Reporter
from etl.grid import Cell
from etl.operators.classify.survey_classes import is_undecided
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import PLANTS, Class
from etl.operators.geometry.raster import Raster
from etl.operators.scene import (
    BANDS,
    BLOCK,
    DENSITY_REACH,
    NO_TREES,
    PIECE_REACH,
    TREE_REACH,
    WIDEST_VOID,
    Bridge,
    Land,
    Piece,
    find_pieces,
    find_trees,
    judge,
    outside_survey,
)
from etl.options.settings import Settings
from etl.stages.edits import is_class_edited
from etl.store import Store
from etl.store.buildings import Building
from etl.store.fragments import close_groups

BED_REACH = 3  # metres round water or a bridge within which the terrain differs
BUILDING_REACH = 256  # metres from their cell; a tree under a longer one is found twice
DECK_SHARE = 0.5  # of a footprint; with more on a bridge, it is no building


def reach(settings: Settings) -> float:
    """Metres round a cell within which this stage reads rasters."""
    if _seeks_voids(settings):
        return PIECE_REACH + WIDEST_VOID
    return TREE_REACH if settings.scene else 0


def widest_gap(settings: Settings) -> float:
    return WIDEST_VOID if _seeks_voids(settings) else 0


def prepare(store: Store) -> None:
    """Take their roots from the water and bridges whose pieces have changed."""
    store.session.run("unroot_stale_scene", reach=BED_REACH / store.dataset.unit_m)


def run(cell: Cell, store: Store) -> None:
    settings, own = store.settings, cell.bounds
    if "trees" not in settings.scene:
        store.scene.save_trees(cell, NO_TREES)
    if not settings.scene:
        return
    land = _land(own.grown(PIECE_REACH), store)
    if "trees" in settings.scene:
        store.scene.save_trees(cell, find_trees(land, own))
    if _seeks_voids(settings):
        _save_voids(cell, land, store)


def gather(store: Store, furnished: Sequence[int]) -> list[int]:
    """Judge each void that is whole, and have any terrain round it made again."""
    closed = close_groups(store.session, "void")
    if closed.has_reopened:
        prepare(store)
    for group in closed.groups:
        _settle(group.root_id, store.scene.pieces_of(group.root_id), store)
    reach = BED_REACH / store.dataset.unit_m
    store.session.run("note_voids_under_terrain", ids=closed.ids, reach=reach)
    return closed.cells


def close(store: Store, reporter: Reporter) -> bool:
    """Drop what was not found again, and model again where a bridge came or went under buildings.

    No bridge depends on the buildings, so once is enough.
    """
    session = store.session
    # A little more than `without_decks` asks, so that no rounding redoes a cell again and again.
    under_new = session.run("set_back_under_new_bridges", share=DECK_SHARE + 0.01)
    under_old = session.run("delete_unrooted_scene", reach=BED_REACH / store.dataset.unit_m)
    return bool(under_new.rowcount or under_old.rowcount)


def without_decks(buildings: list[Building], store: Store) -> list[Building]:
    """The buildings, less the detected ones that are mostly a bridge."""
    detected = [
        one.footprint for one in buildings if one.facts.root_id is not None and one.footprint
    ]
    if not detected or "bridges" not in store.settings.scene:
        return buildings
    bridges = store.scene.bridges_in(Bounds(*shapely.total_bounds(detected)))

    def is_deck(building: Building) -> bool:
        footprint = building.footprint
        if building.facts.root_id is None or not footprint:
            return False
        return any(
            (footprint & bridge.outline).area > DECK_SHARE * footprint.area for bridge in bridges
        )

    return [building for building in buildings if not is_deck(building)]


def mark_decks(cell: Cell, bridges: Sequence[Bridge], store: Store) -> None:
    """Give class 17 to the points on decks, unless the survey or an edit gave them theirs."""
    if store.settings.classes == "keep":
        return
    was_marked = store.session.value("has_deck_patches", cell=cell.id)
    if not bridges and not was_marked:
        return
    decks = [Bounds(*bridge.outline.bounds).grown(1) for bridge in bridges]
    window = store.points.window(cell, 0, None if was_marked else decks)
    carried = np.zeros(len(window.cloud), bool)
    for bridge in bridges:
        carried |= bridge.carries(window.cloud)
    carried[carried] = ~is_class_edited(cell, window.cloud[carried], store)
    on_deck = window.own(carried, withheld=False).astype(bool)
    on_deck &= np.isin(
        store.points.own_classes(window), (Class.GROUND, Class.OTHER, Class.BUILDING, *PLANTS)
    )
    if store.settings.classes == "auto":
        on_deck &= is_undecided(window.survey_classes)
    store.points.mark_decks(window, on_deck)


def _seeks_voids(settings: Settings) -> bool:
    return "water" in settings.scene or "bridges" in settings.scene


def _save_voids(cell: Cell, land: Land, store: Store) -> None:
    doubts_roofs = not store.keeps_buildings and store.settings.classes != "keep"
    if not (doubts_roofs or store.keeps_buildings):  # no class tells a roof from paving
        land = land.unpaved()
    found, pieces = find_pieces(land, _outside(land.hits, store), cell.bounds, doubts_roofs)
    crossing = set(found.link_labels.tolist())
    pixels = np.bincount(found.labels.values.ravel())[1:, None]
    ids = store.fragments.save(cell, "void", found, pieces, pixels)
    for fragment_id, (label, piece) in zip(ids, pieces.items(), strict=True):
        if label in crossing:
            store.scene.save_piece(fragment_id, piece)
        else:
            _settle(fragment_id, [piece], store)


def _settle(root_id: int, pieces: Sequence[Piece], store: Store) -> None:
    water, bridges = judge(Piece.joined(pieces))
    wanted = store.settings.scene
    store.scene.save(root_id, water * ("water" in wanted), bridges * ("bridges" in wanted))


def _land(window: Bounds, store: Store) -> Land:
    mosaic, wider = store.rasters.mosaic, window.grown(DENSITY_REACH)
    return Land.of(
        mosaic("summary", Raster.covering(window, 1, 0, np.int32, BANDS)),
        mosaic("height", Raster.covering(window, 1, 0, np.int32, 1)),
        mosaic("pulse_sums", Raster.covering(wider, BLOCK, 0, np.int32), np.add),
    )


def _outside(hits: Raster, store: Store) -> np.ndarray:
    """The pixels outside the survey. Far banks are read only if the near ones leave any."""
    window, far = hits.bounds, hits.bounds.grown(WIDEST_VOID)
    if not (outside := outside_survey(hits, hits, window)).any():
        return outside

    def continued(*sides: Bounds) -> Raster:
        strip = Raster.covering(Bounds.union(sides), 1, 0, np.uint8)
        strip.paste(hits)
        for side in sides:
            for _, place in store.rasters.around("place", side):
                strip.paste(place.like(place.values[..., 0]))
        return strip

    west, south, east, north = window
    along_rows = continued(
        Bounds(far.west, south, west, north), Bounds(east, south, far.east, north)
    )
    along_columns = continued(
        Bounds(west, far.south, east, south), Bounds(west, north, east, far.north)
    )
    return outside_survey(along_rows, along_columns, window)
