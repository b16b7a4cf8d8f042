-- What exports read. A NULL area, cell or lod stands for all of them.

-- name: export_is_unfinished
-- Whether any cell or tile still has work left.
SELECT EXISTS (SELECT FROM cells WHERE state <> 'done')
    OR EXISTS (SELECT FROM tiles WHERE status = 'pending') AS is_unfinished;

-- name: export_cells
-- The cells in the area, and those that hold a building which reaches into it.
SELECT id, ST_XMin(geom) AS west, ST_YMin(geom) AS south, ST_XMax(geom) AS east,
    ST_YMax(geom) AS north
FROM cells
WHERE :'area'::bytea IS NULL OR id IN (
    SELECT id FROM cells WHERE ST_Intersects(geom, :'area'::bytea::geometry)
    UNION
    SELECT cell_id FROM buildings WHERE ST_Intersects(footprint, :'area'::bytea::geometry)
)
ORDER BY id;

-- name: export_surveyed
-- The rectangle round the points. No row where there are none.
SELECT ST_XMin(box) AS west, ST_YMin(box) AS south, ST_XMax(box) AS east, ST_YMax(box) AS north
FROM (
    SELECT ST_Extent(geom) AS box
    FROM (SELECT geom FROM patches UNION ALL SELECT geom FROM staged_patches) AS rectangles
) AS survey
WHERE box IS NOT NULL;

-- name: export_box
-- A box round the selected buildings and terrain. No row where there are none.
SELECT ST_XMin(box) AS west, ST_YMin(box) AS south, ST_ZMin(box) AS lowest,
    ST_XMax(box) AS east, ST_YMax(box) AS north, ST_ZMax(box) AS highest
FROM (
    SELECT ST_3DExtent(geom) AS box
    FROM (SELECT geom FROM solids UNION ALL SELECT geom FROM terrain) AS shapes
    WHERE :'area'::bytea IS NULL OR geom && :'area'::bytea::geometry
) AS model
WHERE box IS NOT NULL;

-- name: export_levels
-- The levels of detail that have solids.
SELECT DISTINCT lod::text FROM solids WHERE :'lod'::numeric IS NULL OR lod = :'lod'::numeric
ORDER BY 1;

-- name: export_columns
-- The facts of a building, with any that a user has added.
SELECT attname::text AS name, atttypid::regtype::text AS type
FROM pg_attribute
WHERE attrelid = 'buildings'::regclass AND attnum > 0 AND NOT attisdropped
  AND attname NOT IN ('id', 'key', 'cell_id', 'root_id') AND atttypid <> 'geometry'::regtype
ORDER BY attnum;

-- name: export_text_is_ascii
-- Whether all text in the buildings' rows is ASCII.
SELECT NOT EXISTS (
    SELECT FROM buildings WHERE buildings::text ~ '[^\x01-\x7f]'
) AS is_ascii;

-- name: export_buildings
-- The selected buildings, each with its facts and its `most_shells` most detailed solids.
SELECT buildings.key, ST_AsBinary(buildings.footprint) AS footprint, shells.*,
    to_jsonb(buildings) - 'footprint' || coalesce((
        SELECT jsonb_build_object('volume_m3', solids.volume_m3, 'rmse_m', solids.rmse_m)
        FROM solids WHERE building_id = buildings.id AND lod = :'lod'::numeric
    ), '{}') AS facts
FROM buildings, LATERAL (
    SELECT
        array_agg(lod::text ORDER BY lod) AS lods,
        array_agg(ST_AsBinary(geom, 'NDR') ORDER BY lod) AS wkbs,
        array_agg((
            SELECT string_agg(kind, ' ' ORDER BY id) FROM surfaces
            WHERE building_id = chosen.building_id AND lod = chosen.lod
        ) ORDER BY lod) AS kinds
    FROM (
        SELECT building_id, lod, geom FROM solids
        WHERE building_id = buildings.id AND (:'lod'::numeric IS NULL OR lod = :'lod'::numeric)
        ORDER BY lod DESC LIMIT :'most_shells'
    ) AS chosen
) AS shells
WHERE (:'area'::bytea IS NULL OR ST_Intersects(footprint, :'area'::bytea::geometry))
  AND (:'cell'::bigint IS NULL OR cell_id = :'cell'::bigint) AND buildings.status <> 'gone'
ORDER BY key;

-- name: export_surfaces
-- The faces of each building's most detailed solid, or of the one asked for.
SELECT buildings.key, face.lod::text, face.kind, round(face.area_m2::numeric, 4)::float8 AS area_m2,
    round(face.slope_deg::numeric, 2)::float8 AS slope_deg,
    round(face.azimuth_deg::numeric, 2)::float8 AS azimuth_deg, ST_AsBinary(face.geom) AS geom,
    CASE WHEN face.kind = 'roof' THEN
        round(sunshine_share(face.slope_deg, face.azimuth_deg, (SELECT dataset_sky()))::numeric, 3)
    END::float8 AS sunshine_share
FROM buildings JOIN surfaces AS face ON face.building_id = buildings.id
WHERE (:'area'::bytea IS NULL OR ST_Intersects(footprint, :'area'::bytea::geometry))
  AND face.lod = coalesce(:'lod'::numeric, (
      SELECT max(lod) FROM solids WHERE building_id = buildings.id
  ))
ORDER BY buildings.key, face.id;

-- name: export_differences
-- The changes that the last `etl diff` found in the area.
SELECT kind, old_key, new_key, area_m2, height_change_m, volume_change_m3, ST_AsBinary(geom) AS geom
FROM differences
WHERE :'area'::bytea IS NULL OR ST_Intersects(geom, :'area'::bytea::geometry)
ORDER BY id;

-- name: has_differences
-- Whether the last `etl diff` found any change.
SELECT EXISTS (SELECT FROM differences);

-- name: export_terrain
-- The TIN of each selected cell.
SELECT id, ST_AsBinary(geom, 'NDR') AS wkb FROM terrain
WHERE (:'area'::bytea IS NULL OR geom && :'area'::bytea::geometry)
  AND (:'cell'::bigint IS NULL OR id = :'cell'::bigint)
ORDER BY id;

-- name: export_patches
-- The patches, published or staged, whose rectangles meet the area.
SELECT patch_wkb(pa) AS wkb FROM patches
WHERE :'area'::bytea IS NULL OR geom && :'area'::bytea::geometry
UNION ALL
SELECT wkb FROM staged_patches
WHERE (:'area'::bytea IS NULL OR geom && :'area'::bytea::geometry)
  AND tile_id IN (SELECT id FROM tiles WHERE status = 'loaded');

-- name: export_tiles
-- The tiles that have points in the area, with what their LAS headers said.
SELECT id, las_header FROM tiles
WHERE status = 'loaded' AND point_count > 0 AND (:'area'::bytea IS NULL OR id IN (
    SELECT tile_id FROM patches WHERE geom && :'area'::bytea::geometry
    UNION ALL
    SELECT tile_id FROM staged_patches WHERE geom && :'area'::bytea::geometry
))
ORDER BY id;

-- name: export_tile_records
-- The LAS records that are the same in all of some tiles.
-- A waveform descriptor need only be the same wherever it occurs, as a tile lists just its own.
WITH contents AS (
    SELECT tile_id, user_id, record_id, string_agg(sha256(data), '' ORDER BY position) AS digest
    FROM tile_records WHERE tile_id = ANY (:'tiles'::integer[]) GROUP BY 1, 2, 3
), agreed AS (
    SELECT min(tile_id) AS tile_id, user_id, record_id FROM contents GROUP BY user_id, record_id
    HAVING count(DISTINCT digest) = 1 AND (
        count(*) = cardinality(:'tiles'::integer[])
        OR (user_id = 'LASF_Spec' AND record_id BETWEEN 100 AND 354)
    )
)
SELECT user_id, record_id, description, data
FROM tile_records JOIN agreed USING (tile_id, user_id, record_id)
ORDER BY tile_id, position;
