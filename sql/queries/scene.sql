-- Water, bridges and trees. A row that is found again is updated, so a user's own columns stay.

-- name: save_trees
-- Make these the trees of a cell, less any whose top is over a building.
WITH found AS (
    SELECT * FROM unnest(
        :'ids'::bigint[], :'ground'::float8[], :'heights'::float8[], :'areas'::float8[],
        :'tops'::bytea[]::geometry[], :'crowns'::bytea[]::geometry[]
    ) AS tree (id, ground_z, height_m, crown_area_m2, top, crown)
    WHERE NOT EXISTS (
        SELECT FROM buildings
        WHERE ST_Intersects(buildings.footprint, tree.top)
          AND buildings.status NOT IN ('gone', 'no_points')
    )
), gone AS (
    DELETE FROM trees WHERE cell_id = :'cell' AND id NOT IN (SELECT id FROM found)
)
INSERT INTO trees (cell_id, id, ground_z, height_m, crown_area_m2, geom, crown)
SELECT :'cell', * FROM found
ON CONFLICT (id) DO UPDATE SET (ground_z, height_m, crown_area_m2, geom, crown) = (
    excluded.ground_z, excluded.height_m, excluded.crown_area_m2, excluded.geom, excluded.crown
);

-- name: save_piece
-- Keep a cell's piece of a void until the whole is known, and for when that changes.
INSERT INTO void_pieces (fragment_id, outlines, samples) VALUES (:'id', :'outlines', :'samples');

-- name: pieces_of
-- The pieces of the void that has a root.
SELECT outlines, samples
FROM fragments JOIN void_pieces ON (void_pieces.kind, fragment_id) = (fragments.kind, id)
WHERE fragments.kind = 'void' AND root_id = :'root'
ORDER BY id;

-- name: unroot_stale_scene
-- Clear the root of water and bridges whose void is gone or reopened, and set back their terrain.
WITH roots AS NOT MATERIALIZED (
    SELECT id FROM fragments WHERE kind = 'void' AND id = root_id
), stale_water AS (
    UPDATE water SET root_id = NULL
    WHERE root_id IS NOT NULL AND NOT EXISTS (SELECT FROM roots WHERE roots.id = water.root_id)
    RETURNING geom
), stale_bridges AS (
    UPDATE bridges SET root_id = NULL
    WHERE root_id IS NOT NULL AND NOT EXISTS (SELECT FROM roots WHERE roots.id = bridges.root_id)
    RETURNING geom
)
UPDATE cells SET state = 'furnished'
FROM (TABLE stale_water UNION ALL TABLE stale_bridges) AS stale
WHERE state > 'furnished' AND ST_DWithin(cells.geom, stale.geom, :'reach');

-- name: note_voids_under_terrain
-- Note as changed those of some fragments of voids that have terrain within `reach` already.
INSERT INTO changes (cell_id, state, area)
SELECT cell_id, 'furnished', void.geom FROM fragments AS void
WHERE kind = 'void' AND id = ANY (:'ids') AND (
    SELECT max(state) FROM (
        SELECT state FROM cells WHERE ST_Intersects(geom, ST_Expand(void.geom, :'reach')) OFFSET 0
    ) AS near
) > 'furnished';

-- name: set_back_under_new_bridges
-- Have the cells modelled again that took a deck for a building.
WITH detected AS NOT MATERIALIZED (
    SELECT cell_id, footprint FROM buildings WHERE root_id IS NOT NULL AND status <> 'gone'
    UNION ALL
    SELECT cell_id, geom FROM unlisted_buildings
)
UPDATE cells SET state = 'split'
WHERE state > 'split' AND id IN (
    SELECT detected.cell_id FROM bridges JOIN detected ON footprint && bridges.geom
    WHERE bridges.root_id IS NOT NULL
      AND ST_Area(ST_Intersection(footprint, bridges.geom)) > :'share' * ST_Area(footprint)
);

-- name: delete_unrooted_scene
-- Delete the water and the bridges that were not found again, unless a cell there has failed to look.
-- The terrain within `reach` is set back, and so are the buildings that reach such a bridge.
WITH unjudged AS (
    SELECT geom FROM cells WHERE state < 'furnished'
    UNION ALL
    SELECT geom FROM fragments WHERE kind = 'void' AND root_id IS NULL
), dried AS (
    DELETE FROM water
    WHERE root_id IS NULL AND NOT EXISTS (SELECT FROM unjudged WHERE unjudged.geom && water.geom)
    RETURNING geom
), fallen AS (
    DELETE FROM bridges
    WHERE root_id IS NULL AND NOT EXISTS (SELECT FROM unjudged WHERE unjudged.geom && bridges.geom)
    RETURNING geom
), reached AS (
    SELECT id, 'furnished'::cell_state AS state
    FROM (TABLE dried UNION ALL TABLE fallen) AS gone JOIN cells ON ST_DWithin(cells.geom, gone.geom, :'reach')
    UNION ALL
    SELECT id, 'split' FROM fallen JOIN cells ON model_extent && fallen.geom
)
UPDATE cells SET state = back.state
FROM (SELECT id, min(state) AS state FROM reached GROUP BY id) AS back
WHERE cells.id = back.id AND cells.state > back.state;

-- name: save_water
-- Store a body of water.
INSERT INTO water (id, root_id, level_z, area_m2, geom)
VALUES (:'id', :'root', :'z', :'area', :'wkb'::bytea::geometry)
ON CONFLICT (id) DO UPDATE SET (root_id, level_z, area_m2, geom) = (
    excluded.root_id, excluded.level_z, excluded.area_m2, excluded.geom
);

-- name: save_bridge
-- Store a bridge.
INSERT INTO bridges (id, root_id, deck_z, area_m2, geom, deck, beneath)
VALUES (:'id', :'root', :'z', :'area', :'wkb'::bytea::geometry, :'deck'::float8[], :'beneath'::float8[])
ON CONFLICT (id) DO UPDATE SET (root_id, deck_z, area_m2, geom, deck, beneath) = (
    excluded.root_id, excluded.deck_z, excluded.area_m2, excluded.geom, excluded.deck,
    excluded.beneath
);

-- name: water_in
-- The polygons of water within an area.
SELECT level_z AS z, ST_AsBinary(part.geom) AS wkb
FROM water,
    ST_Dump(ST_CollectionExtract(ST_Intersection(water.geom, :'area'::bytea::geometry), 3)) AS part
WHERE water.geom && :'area'::bytea::geometry AND NOT ST_IsEmpty(part.geom)
ORDER BY id, part.path;

-- name: bridges_in
-- The bridges that meet an area.
SELECT deck_z AS z, ST_AsBinary(geom) AS wkb, deck, beneath FROM bridges
WHERE ST_Intersects(geom, :'area'::bytea::geometry)
ORDER BY id;

-- name: has_deck_patches
-- Whether any of a cell's points were given class 17.
SELECT EXISTS (SELECT FROM deck_patches WHERE cell_id = :'cell');

-- name: insert_deck_patch
-- Keep the classes that a patch had before some of its points were given class 17.
INSERT INTO deck_patches (patch_id, tile_id, cell_id, classes)
VALUES (:'patch', :'tile', :'cell', :'classes');

-- name: forget_deck_patches
-- Forget the earlier classes of some patches, which are about to get new ones.
DELETE FROM deck_patches WHERE patch_id = ANY (:'patches');

-- name: export_water
-- The water in the area, cut off at its edge.
SELECT id, level_z, area_m2, ST_AsBinary(ST_Multi(shown)) AS geom
FROM water,
    coalesce(ST_CollectionExtract(ST_Intersection(geom, :'area'::bytea::geometry), 3), geom) AS shown
WHERE (:'area'::bytea IS NULL OR geom && :'area'::bytea::geometry) AND NOT ST_IsEmpty(shown)
ORDER BY id;

-- name: export_bridges
-- The bridges that meet the area, whole.
SELECT id, deck_z, area_m2, ST_AsBinary(geom) AS geom, deck FROM bridges
WHERE :'area'::bytea IS NULL OR ST_Intersects(geom, :'area'::bytea::geometry)
ORDER BY id;

-- name: export_trees
-- The trees whose tops lie in the area.
SELECT id, ground_z, height_m, crown_area_m2, ST_AsBinary(geom) AS geom, ST_AsBinary(crown) AS crown
FROM trees
WHERE :'area'::bytea IS NULL OR ST_Intersects(geom, :'area'::bytea::geometry)
ORDER BY id;
