-- What the 3D page reads beyond the queries of export.sql, and with the same filters.

-- name: page_standings
-- Of each selected building: its place in review, its largest change, and each level's measures.
SELECT buildings.key, buildings.id, (SELECT priority FROM review WHERE id = buildings.id),
    coalesce(buildings.ground_z, ground_z(buildings.footprint)) AS floor_z,
    (
        SELECT kind FROM differences
        WHERE geom && ST_Expand(buildings.footprint, 10) AND new_key = buildings.key
        ORDER BY abs(volume_change_m3) DESC, id LIMIT 1
    ) AS difference,
    (
        SELECT jsonb_object_agg(lod, jsonb_strip_nulls(jsonb_build_object(
            'volume_m3', round(volume_m3::numeric, 1), 'rmse_m', round(rmse_m::numeric, 3)
        )))
        FROM solids WHERE building_id = buildings.id
    ) AS levels
FROM buildings
WHERE (:'area'::bytea IS NULL OR ST_Intersects(footprint, :'area'::bytea::geometry))
  AND cell_id = :'cell'::bigint;

-- name: page_trees
-- The foot, height and crown radius of each of a cell's trees in the area.
SELECT ST_X(middle) AS x, ST_Y(middle) AS y, ground_z, height_m, sqrt(crown_area_m2 / pi()) AS radius_m
FROM trees, ST_Centroid(crown) AS middle
WHERE (:'area'::bytea IS NULL OR ST_Intersects(geom, :'area'::bytea::geometry))
  AND cell_id = :'cell'::bigint
ORDER BY id;

-- name: page_losses
-- Each polygon of what was demolished in the area, with the ground under it and its old height.
SELECT kind, ground_z(part.geom) AS floor_z, -height_change_m AS height_m, ST_AsBinary(part.geom) AS wkb
FROM differences, ST_Dump(differences.geom) AS part
WHERE kind IN ('demolished', 'reduced')
  AND (:'area'::bytea IS NULL OR ST_Intersects(differences.geom, :'area'::bytea::geometry))
ORDER BY id, part.path;

-- name: page_sky
-- A year's light, from which the page works out a face's sunshine. NULL in local metres.
SELECT to_jsonb(dataset_sky()) AS sky;
