-- What exports read.

-- name: export_origin
SELECT floor(coalesce(ST_XMin(box), 0)) AS x, floor(coalesce(ST_YMin(box), 0)) AS y
FROM (SELECT ST_Extent(geom) AS box FROM cells) AS grid;

-- name: export_buildings
SELECT key, shells.*,
    jsonb_strip_nulls(to_jsonb(buildings) - '{id,key,cell_id,root_id,footprint}'::text[]) AS facts
FROM buildings, LATERAL (
    SELECT
        array_agg(lod::text ORDER BY lod) AS lods,
        array_agg(ST_AsBinary(geom, 'NDR') ORDER BY lod) AS wkbs,
        array_agg((
            SELECT string_agg(kind, ' ' ORDER BY id) FROM surfaces
            WHERE building_id = solids.building_id AND lod = solids.lod
        ) ORDER BY lod) AS kinds
    FROM solids WHERE building_id = buildings.id
) AS shells
ORDER BY key;

-- name: export_terrain
SELECT id, ST_AsBinary(geom, 'NDR') AS wkb FROM terrain ORDER BY id;

-- name: export_patches
SELECT decode(pa::text, 'hex') AS wkb FROM patches
UNION ALL
SELECT wkb FROM staged_patches;
