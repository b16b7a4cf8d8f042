-- Tiles, and the patches that they become.

-- name: all_tiles
-- The id and path of every tile, whatever its status.
SELECT id, path FROM tiles;

-- name: loaded_tiles
-- The loaded tiles, newest first, with what tells whether their files have changed.
SELECT id, path, given_crs, stamp, digest, ST_AsBinary(area) AS area
FROM tiles WHERE status = 'loaded' ORDER BY id DESC;

-- name: awaited_tiles
-- The awaited tiles, largest first, each with the bounds that it claims in metres, if it has any.
SELECT id, path, CASE WHEN status = 'pending' THEN parts ELSE 0 END AS parts, CASE WHEN first_cell > 0 THEN ARRAY[
    ST_XMin(geom) * unit_m, ST_YMin(geom) * unit_m, ST_XMax(geom) * unit_m, ST_YMax(geom) * unit_m
] END AS edges
FROM awaited_tiles JOIN tiles ON id = tile_id, (SELECT unit_m FROM dataset) AS units
ORDER BY point_count DESC, id;

-- name: has_pending_tiles
-- Whether any tile is still to load.
SELECT EXISTS (SELECT FROM tiles WHERE status = 'pending');

-- name: await_tile
-- Have the cells wait that a pending tile may reach.
INSERT INTO awaited_tiles (tile_id, first_cell, geom, parts)
VALUES (:'tile', :'first_cell', :'area'::bytea::geometry, :'parts');

-- name: pending_tile
-- What a worker needs to load a part of a tile. No row unless both are still to load.
SELECT raw_path, given_crs, stamp, ST_AsBinary(area) AS area, parts
FROM tiles JOIN awaited_tiles ON tile_id = id
WHERE id = :'tile' AND status = 'pending'
  AND NOT EXISTS (SELECT FROM loaded_parts WHERE tile_id = id AND part = :'part');

-- name: tile_with_digest
-- The loaded or pending tiles with the given content, newest first.
SELECT id, path FROM tiles WHERE digest = :'digest' AND status <> 'skipped' ORDER BY id DESC;

-- name: overwritten_tiles
-- The tiles at a path whose content differs from the file's.
SELECT id FROM tiles WHERE path = :'path' AND digest <> :'digest';

-- name: earlier_tiles
-- The other tiles that have the same path as this one, or that hold a part of the same file.
SELECT earlier.id
FROM tiles AS new JOIN tiles AS earlier
    ON earlier.path = new.path OR (earlier.digest = new.digest AND earlier.area IS NOT NULL)
WHERE new.id = :'tile' AND earlier.id <> new.id;

-- name: insert_tile
-- Record a file as a pending or skipped tile.
INSERT INTO tiles (
    path, raw_path, status, reason, given_crs, stamp, digest, point_count, area, is_compared,
    survey_classes
) VALUES (
    :'path', :'raw_path', :'status', :'reason', :'given_crs', :'stamp', :'digest', :'point_count',
    ST_Multi(ST_GeomFromWKB(:'area'::bytea, (SELECT srid FROM dataset))), false, :'classes'
)
RETURNING id;

-- name: move_tile
-- Record the new path and stamp of a tile whose file was moved or touched.
UPDATE tiles SET path = :'path', raw_path = :'raw_path', stamp = :'stamp' WHERE id = :'tile';

-- name: forget_unloaded_tile
-- Delete any pending or skipped tile at a path.
DELETE FROM tiles WHERE path = :'path' AND status <> 'loaded';

-- name: lock_pending_tile
-- Lock a tile, so that its parts end one at a time. No row unless it is pending.
SELECT id FROM tiles WHERE id = :'tile' AND status = 'pending' FOR NO KEY UPDATE;

-- name: finish_part
-- Record what a part of a tile holds. No row if a task that ran twice has done so.
INSERT INTO loaded_parts
VALUES (:'tile', :'part', :'points', :'classes', :'first_time', :'last_time', :'is_whole')
ON CONFLICT DO NOTHING
RETURNING part;

-- name: finish_tile
-- Mark a tile as loaded, with what its parts hold. No row unless all of them are in.
WITH parts AS (
    DELETE FROM loaded_parts
    WHERE tile_id = :'tile' AND (SELECT count(*) FROM loaded_parts WHERE tile_id = :'tile') = :'parts'
    RETURNING *
), whole AS (
    SELECT sum(point_count) AS points, min(first_gps_time) AS first, max(last_gps_time) AS last,
        bool_and(is_whole) AS is_whole
    FROM parts HAVING count(*) > 0
)
UPDATE tiles SET status = 'loaded', point_count = points,
    survey_classes = ARRAY(SELECT DISTINCT unnest(survey_classes) FROM parts ORDER BY 1),
    first_gps_time = CASE WHEN first < last THEN first END,
    last_gps_time = CASE WHEN first < last THEN last END,
    area = CASE WHEN NOT is_whole THEN area END
FROM whole WHERE id = :'tile'
RETURNING id;

-- name: save_las_header
-- Record what a tile's LAS header says of its source and its grid.
UPDATE tiles SET las_header = :'header' WHERE id = :'tile';

-- name: has_points
-- Whether any point is loaded.
SELECT EXISTS (SELECT FROM tiles WHERE status = 'loaded' AND point_count > 0);

-- name: overlapping_tiles
-- Each newly loaded tile that mostly covers the same ground as another survey, and a tile of that.
-- Strips of one survey were flown one after another, within `longest` seconds. Among the tiles of
-- one run, those that share their times are buffers, unless they have the same extent too.
WITH rectangles AS NOT MATERIALIZED (
    SELECT id, tile_id, point_count, geom FROM patches
    UNION ALL
    SELECT id, tile_id, point_count, geom FROM staged_patches
), new_tiles AS (
    SELECT id, path, point_count, first_gps_time, last_gps_time,
        (SELECT ST_Extent(geom)::geometry FROM rectangles WHERE tile_id = tiles.id) AS extent
    FROM tiles WHERE status = 'loaded' AND NOT is_compared AND point_count > 0
), neighbours AS MATERIALIZED (
    SELECT new.id AS tile_id, other.id AS other_id
    FROM new_tiles AS new
    JOIN tiles AS other ON other.id <> new.id AND other.id IN (
        SELECT tile_id FROM rectangles WHERE geom && new.extent
    )
    LEFT JOIN new_tiles AS twin ON twin.id = other.id
    CROSS JOIN LATERAL (
        SELECT greatest(
            new.first_gps_time - other.last_gps_time, other.first_gps_time - new.last_gps_time
        ) AS pause
    ) AS flights
    WHERE CASE
        WHEN other.is_compared THEN NOT coalesce(
            pause > 0 AND pause <= :'longest' AND (SELECT standard_gps_time FROM dataset), false
        )
        WHEN other.id > new.id THEN false
        WHEN pause > 0 THEN pause > :'longest'
        ELSE ST_Area(ST_Intersection(new.extent, twin.extent))
            > 0.9 * ST_Area(ST_Union(new.extent, twin.extent))
    END
), covered AS (
    SELECT patch.tile_id, under.other_id,
        patch.point_count * ST_Area(ST_Intersection(patch.geom, under.geom)) / ST_Area(patch.geom)
            AS points
    FROM rectangles AS patch, LATERAL (
        SELECT ST_Union(other.geom) AS geom, (array_agg(
            other.tile_id ORDER BY ST_Area(ST_Intersection(other.geom, patch.geom)) DESC
        ))[1] AS other_id
        FROM rectangles AS other
        WHERE other.geom && patch.geom
          AND (patch.tile_id, other.tile_id) IN (SELECT tile_id, other_id FROM neighbours)
    ) AS under
    WHERE patch.tile_id IN (SELECT tile_id FROM neighbours) AND under.geom IS NOT NULL
), pairs AS (
    SELECT DISTINCT ON (tile_id) tile_id, other_id,
        sum(sum(points)) OVER (PARTITION BY tile_id) AS points
    FROM covered GROUP BY tile_id, other_id ORDER BY tile_id, sum(points) DESC
)
SELECT new.path, other.path AS other_path, pairs.points / new.point_count AS share
FROM pairs JOIN new_tiles AS new ON new.id = tile_id JOIN tiles AS other ON other.id = other_id
WHERE pairs.points > 0.5 * new.point_count
ORDER BY new.path;

-- name: mark_tiles_compared
-- Record that the loaded tiles have been checked for overlap.
UPDATE tiles SET is_compared = true WHERE status = 'loaded' AND NOT is_compared;

-- name: skip_tile
-- Mark a tile as skipped, with the reason.
UPDATE tiles SET status = 'skipped', reason = :'reason', point_count = NULL, survey_classes = NULL
WHERE id = :'tile';

-- name: discard_parts
-- Delete what was loaded of a skipped tile.
WITH parts AS (DELETE FROM loaded_parts WHERE tile_id = :'tile')
DELETE FROM staged_patches WHERE tile_id = :'tile';

-- name: note_tile_changed
-- Note the area of a tile's patches in each cell as changed.
INSERT INTO changes (cell_id, state, area)
SELECT cell_id, 'loaded', ST_SetSRID(ST_Extent(geom), (SELECT srid FROM dataset))
FROM (
    SELECT cell_id, geom FROM patches WHERE tile_id = :'tile'
    UNION ALL
    SELECT cell_id, geom FROM staged_patches WHERE tile_id = :'tile'
) AS all_patches
GROUP BY cell_id;

-- name: delete_tile
-- Delete a tile, and with it its patches.
DELETE FROM tiles WHERE id = :'tile';

-- name: survey_labels
-- Whether the tiles label ground and buildings. Of a pending one, its first points have to tell.
SELECT coalesce(bool_or(2 = ANY (survey_classes)), false) AS ground,
    coalesce(bool_or(survey_classes && :'building_classes'::smallint[]), false) AS buildings
FROM tiles WHERE status <> 'skipped';

-- name: save_survey_labels
-- Record whether the tiles label ground and buildings.
UPDATE dataset SET has_survey_ground = :'ground', has_survey_buildings = :'buildings';

-- name: unpublish_patches
-- Move all patches back to the staging table, so that they can be encoded again.
WITH moved AS (DELETE FROM patches RETURNING *)
INSERT INTO staged_patches (id, cell_id, tile_id, point_count, geom, wkb)
OVERRIDING SYSTEM VALUE
SELECT id, cell_id, tile_id, point_count, geom, patch_wkb(pa) FROM moved;

-- name: all_staged_patches
-- The id and bytes of every staged patch.
SELECT id, wkb FROM staged_patches;

-- name: rewrite_staged_patch
-- Replace the bytes of a staged patch.
UPDATE staged_patches SET wkb = :'wkb' WHERE id = :'id';

-- name: staged_cells
-- The cells that still have staged patches.
SELECT DISTINCT cell_id FROM staged_patches ORDER BY cell_id;

-- name: publish_cell
-- Move a cell's staged patches to `patches`, with their classes unchanged.
WITH moved AS (DELETE FROM staged_patches WHERE cell_id = :'cell' RETURNING *)
INSERT INTO patches (id, cell_id, tile_id, point_count, geom, pa)
SELECT id, cell_id, tile_id, point_count, geom, patch_from_wkb(wkb) FROM moved;

-- name: note_footprints_changed
-- Note the cells of all footprints as changed.
-- Their cells may be new, or left empty; what they reach is set back by `set_back_all`.
INSERT INTO changes (cell_id, state, area)
SELECT DISTINCT cell_id, 'done'::cell_state, ST_GeomFromText('POLYGON EMPTY', srid)
FROM footprints, dataset;

-- name: delete_footprints
-- Delete all of the user's footprints.
DELETE FROM footprints;

-- name: name_blocks_of_footprints
-- Give footprints that touch, directly or through others, the least of their keys as a block key.
UPDATE footprints SET block_key = coalesce(named.block_key, key)
FROM (
    SELECT id, min(key COLLATE "C") FILTER (WHERE block IS NOT NULL) OVER (PARTITION BY block)
    FROM (SELECT id, key, ST_ClusterDBSCAN(geom, :'gap', 1) OVER () AS block FROM footprints) AS clustered
) AS named (footprint, block_key)
WHERE id = footprint;

-- name: save_footprints_digest
-- Record the hash of the user's footprints; NULL where there are none.
UPDATE dataset SET footprints_digest = :'digest';

-- name: has_staged_rows
-- Whether any patch or building is still staged.
SELECT EXISTS (SELECT FROM staged_patches) OR EXISTS (SELECT FROM staged_buildings);

-- name: truncate_staged
-- Empty the staging tables, and give their space back.
TRUNCATE staged_patches, staged_rasters, staged_buildings, staged_solids;

-- name: analyze_tables
-- Refresh the planner's statistics at the end of a run.
-- Only columns that queries choose by: sampling patches and solids would read them whole.
ANALYZE water (id), bridges (id), trees (id, cell_id, geom),
    tiles, cells, fragments, footprints, buildings, patches (id, cell_id, tile_id, geom),
    solids (id, building_id, lod), surfaces (id, building_id, lod, kind, geom), terrain (id);

-- name: crowded_cell
-- Of the cells that have new points, the fullest, if it has too many; and its largest tile.
WITH counted AS (
    SELECT cell_id, tile_id, point_count FROM staged_patches
    WHERE cell_id IN (SELECT cell_id FROM changes WHERE state = 'loaded')
    UNION ALL
    SELECT cell_id, tile_id, point_count FROM patches
    WHERE cell_id IN (SELECT cell_id FROM changes WHERE state = 'loaded')
)
SELECT sum(point_count) AS points, (
    SELECT path FROM tiles WHERE id = mode() WITHIN GROUP (ORDER BY counted.tile_id)
) AS path
FROM counted GROUP BY cell_id HAVING sum(point_count) > :'most' ORDER BY 1 DESC LIMIT 1;

-- name: footprints_meet_points
-- Whether any footprint lies where there are points.
SELECT EXISTS (SELECT FROM footprints JOIN patches ON footprints.geom && patches.geom)
    OR EXISTS (SELECT FROM footprints JOIN staged_patches ON footprints.geom && staged_patches.geom);

-- name: geometry_tables
-- The first few tables and views that have a geometry or geography column.
SELECT DISTINCT format('%I.%I', nspname, relname) AS name
FROM pg_attribute
JOIN pg_type ON pg_type.oid = atttypid
JOIN pg_class ON pg_class.oid = attrelid
JOIN pg_namespace ON pg_namespace.oid = relnamespace
WHERE typname IN ('geometry', 'geography') AND relkind IN ('r', 'p', 'v', 'm', 'f')
ORDER BY 1 LIMIT :'most';

-- name: geometry_columns_named
-- The geometry columns that a name can mean, with their tables' keys and plain columns.
-- By table, schema.table or schema.table.column, with or without SQL's quotes.
SELECT nspname AS schema, relname AS table, attname AS geometry,
    ARRAY(
        SELECT attname::text FROM pg_attribute
        WHERE attrelid = pg_class.oid AND attnum > 0 AND NOT attisdropped AND atttypid NOT IN (
            SELECT oid FROM pg_type WHERE typname IN ('geometry', 'geography', 'raster', 'pcpatch')
        )
        -- A table with no right to read at all is refused later, with advice.
        AND has_schema_privilege(relnamespace, 'USAGE')
        AND has_column_privilege(attrelid, attnum, 'SELECT')
        ORDER BY attnum
    ) AS columns,
    (
        SELECT attname FROM pg_index JOIN pg_attribute ON (attrelid, attnum) = (indrelid, indkey[0])
        WHERE indrelid = pg_class.oid AND indisprimary AND indnkeyatts = 1
    ) AS primary_key
FROM pg_attribute
JOIN pg_type ON pg_type.oid = atttypid
JOIN pg_class ON pg_class.oid = attrelid
JOIN pg_namespace ON pg_namespace.oid = relnamespace
WHERE typname IN ('geometry', 'geography') AND relkind IN ('r', 'p', 'v', 'm', 'f')
  AND replace(:'name', '"', '') IN (
      relname::text, concat_ws('.', nspname, relname), concat_ws('.', nspname, relname, attname)
  )
ORDER BY 1, 2, 3;

-- name: patch_columns_named
-- The pcpatch columns that a name can mean, written as for `geometry_columns_named`.
SELECT nspname AS schema, relname AS table, attname AS patch
FROM pg_attribute
JOIN pg_type ON pg_type.oid = atttypid
JOIN pg_class ON pg_class.oid = attrelid
JOIN pg_namespace ON pg_namespace.oid = relnamespace
WHERE typname = 'pcpatch' AND relkind IN ('r', 'p', 'v', 'm', 'f')
  AND replace(:'name', '"', '') IN (
      relname::text, concat_ws('.', nspname, relname), concat_ws('.', nspname, relname, attname)
  )
ORDER BY 1, 2, 3;

-- name: srid_text
-- The WKT of an SRID.
SELECT srtext FROM spatial_ref_sys WHERE srid = :'srid';
