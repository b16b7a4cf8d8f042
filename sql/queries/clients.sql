-- What the Python API and the QGIS project read.

-- name: patches_meeting
-- The patches that touch an area.
SELECT patch_wkb(pa) AS wkb FROM patches
WHERE ST_DWithin(geom, ST_GeomFromWKB(:'area', :'srid'), 1e-5)
ORDER BY id;

-- name: terrain_meeting
-- The TINs whose bounding boxes meet an area's.
SELECT ST_AsBinary(geom, 'NDR') AS wkb FROM terrain
WHERE geom && ST_GeomFromWKB(:'area', :'srid')
ORDER BY id;

-- name: map_overview
-- The extent, range of heights and progress that the QGIS project is styled by.
SELECT ST_XMin(box) AS west, ST_YMin(box) AS south, ST_XMax(box) AS east, ST_YMax(box) AS north,
    lowest, highest,
    (SELECT max(lod)::text FROM solids) AS lod,
    EXISTS (SELECT FROM cells WHERE state < 'done' OR error IS NOT NULL) AS is_unfinished,
    EXISTS (SELECT FROM terrain) AS has_terrain,
    EXISTS (SELECT FROM differences) AS has_differences,
    EXISTS (SELECT FROM misses) AS has_misses
FROM (
    SELECT coalesce(ST_Extent(geom), 'BOX(0 0, 1 1)') AS box
    FROM (SELECT geom FROM patches UNION ALL SELECT geom FROM staged_patches) AS points
) AS extent, (
    SELECT coalesce(min(ST_ZMin(geom)), 0) AS lowest, coalesce(max(ST_ZMax(geom)), 0) AS highest
    FROM (SELECT geom FROM terrain WHERE id IN (
        SELECT id FROM terrain ORDER BY hashint8(id) LIMIT 500
    )) AS sample
) AS heights;
