-- What a cell's task reads and writes.

-- name: patches_in
-- The patches, staged or published, whose rectangles meet any of some areas.
-- One statement sees each patch once, even while a neighbour's task is moving it.
SELECT *, (SELECT classes FROM deck_patches WHERE patch_id = id) AS classes_before_decks
FROM (
    SELECT id, cell_id, tile_id, point_count, true AS is_staged, wkb
    FROM staged_patches WHERE geom && ANY (:'areas'::bytea[]::geometry[])
      AND (SELECT status FROM tiles WHERE id = tile_id) = 'loaded'
    UNION ALL
    SELECT id, cell_id, tile_id, point_count, false, patch_wkb(pa)
    FROM patches WHERE geom && ANY (:'areas'::bytea[]::geometry[])
) AS all_patches;

-- name: publish_patch
-- Move a staged patch to `patches`, with new bytes.
WITH moved AS (
    DELETE FROM staged_patches WHERE id = :'id' RETURNING id, cell_id, tile_id, point_count, geom
)
INSERT INTO patches (id, cell_id, tile_id, point_count, geom, pa)
SELECT *, patch_from_wkb(:'wkb') FROM moved;

-- name: rewrite_patch
-- Replace the points of a published patch.
UPDATE patches SET pa = patch_from_wkb(:'wkb') WHERE id = :'id';

-- name: save_raster
-- Store a cell's raster, in place of any with the same name.
INSERT INTO rasters (cell_id, name, data) VALUES (:'cell', :'name', :'data')
ON CONFLICT (cell_id, name) DO UPDATE SET data = excluded.data;

-- name: stage_raster
-- Store a cell's raster until the run ends.
INSERT INTO staged_rasters (cell_id, name, data) VALUES (:'cell', :'name', :'data')
ON CONFLICT (cell_id, name) DO UPDATE SET data = excluded.data;

-- name: raster
-- One stored raster of a cell, by name.
SELECT data FROM rasters WHERE cell_id = :'cell' AND name = :'name';

-- name: rasters_in
-- The stored or staged raster of a name, for each cell in some columns and rows.
SELECT cells.id AS cell_id, data
FROM cells, LATERAL (
    SELECT data FROM rasters WHERE cell_id = cells.id AND name = :'name'
    UNION ALL
    SELECT data FROM staged_rasters WHERE cell_id = cells.id AND name = :'name'
    LIMIT 1
) AS raster
WHERE grid_column = ANY (:'columns'::integer[]) AND grid_row BETWEEN :'south' AND :'north';

-- name: sheet_verdicts
-- For each of some cells, the labels of the sheets that cross its border, and their verdicts.
SELECT cell_id, array_agg(label) AS labels, array_agg(verdict) AS verdicts FROM fragments
WHERE cell_id = ANY (:'cells') AND kind = 'sheet'
GROUP BY cell_id;

-- name: cells_in
-- The cells that meet an area.
SELECT id FROM cells WHERE geom && :'area'::bytea::geometry;

-- name: free_staged_rasters
-- Delete the staged rasters that no cell within `reach` is still to be classified with.
DELETE FROM staged_rasters WHERE (
    SELECT NOT EXISTS (SELECT FROM awaited_tiles WHERE geom && ST_Expand(own.geom, :'reach')) AND (
        SELECT min(state) FROM (
            SELECT state FROM cells WHERE geom && ST_Expand(own.geom, :'reach') OFFSET 0
        ) AS near
    ) >= 'classified'
    FROM cells AS own WHERE id = cell_id
) IS NOT false;

-- name: vacuum_staged
-- Let new rows take the space of those that have left the staging tables.
-- Shortening the files would need a lock that the tasks never leave free.
VACUUM (TRUNCATE false, SKIP_LOCKED) staged_patches, staged_rasters, staged_buildings, staged_solids;

-- name: delete_terrain
-- Delete a cell's TIN.
DELETE FROM terrain WHERE id = :'cell';

-- name: insert_terrain
-- Store a cell's TIN.
INSERT INTO terrain (id, triangle_count, geom)
VALUES (:'cell', :'triangles', :'tin'::bytea::geometry);
