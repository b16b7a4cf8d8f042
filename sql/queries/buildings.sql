-- Storing buildings, and measuring the walls that they share.

-- name: footprints_of_cell
SELECT key, source_id, height_m, note, ST_AsBinary(geom) AS wkb
FROM footprints WHERE cell_id = :'cell' ORDER BY key;

-- name: save_model_extent
UPDATE cells SET model_extent = :'extent'::bytea::geometry WHERE id = :'cell';

-- name: delete_other_buildings
DELETE FROM buildings WHERE cell_id = :'cell' AND key <> ALL (:'keys'::text[]);

-- name: claim_buildings
-- A building that was there before keeps its row, and so its id and whatever users hung on that.
INSERT INTO buildings (key, cell_id, status, point_count)
SELECT key, :'cell', 'failed', 0 FROM unnest(:'keys'::text[]) AS key
ON CONFLICT (key) DO UPDATE SET cell_id = excluded.cell_id
RETURNING key, id;

-- name: describe_buildings
UPDATE buildings SET
    source_id = new.source_id, root_id = new.root_id, status = new.status, note = new.note,
    footprint = new.footprint, ground_z = new.ground_z, roof_z = new.roof_z,
    height_m = new.height_m, area_m2 = new.area_m2, volume_m3 = new.volume_m3,
    point_count = new.point_count, rmse_m = new.rmse_m, roof_type = new.roof_type,
    eave_z = new.eave_z, ridge_z = new.ridge_z, p50_z = new.p50_z, p70_z = new.p70_z,
    p95_z = new.p95_z, roof_area_m2 = new.roof_area_m2, wall_area_m2 = new.wall_area_m2,
    party_wall_m2 = new.party_wall_m2, storeys = new.storeys, density_per_m2 = new.density_per_m2,
    gap_share = new.gap_share, rmse_lod12_m = new.rmse_lod12_m, rmse_lod13_m = new.rmse_lod13_m,
    rmse_lod22_m = new.rmse_lod22_m
FROM json_populate_recordset(NULL::buildings, :'rows'::json) AS new
WHERE buildings.key = new.key;

-- name: delete_solids_and_surfaces
WITH gone AS (DELETE FROM solids WHERE building_id = ANY (:'buildings'))
DELETE FROM surfaces WHERE building_id = ANY (:'buildings');

-- name: delete_extracted_points
DELETE FROM extracted_points WHERE building_id = ANY (:'buildings');

-- name: best_solids
SELECT DISTINCT ON (building_id) building_id, ST_AsBinary(geom, 'NDR') AS wkb, ARRAY(
    SELECT kind FROM surfaces
    WHERE building_id = solids.building_id AND lod = solids.lod ORDER BY id
) AS kinds
FROM solids WHERE building_id = ANY (:'buildings')
ORDER BY building_id, lod DESC;

-- name: forget_party_walls_of_neighbours
UPDATE buildings SET party_wall_m2 = NULL
WHERE party_wall_m2 IS NOT NULL AND id IN (
    SELECT other.id
    FROM buildings AS new JOIN buildings AS other ON ST_DWithin(new.footprint, other.footprint, :'gap')
    WHERE new.party_wall_m2 IS NULL
);

-- name: clear_party_walls_of_detached
UPDATE buildings SET party_wall_m2 = 0
WHERE party_wall_m2 IS NULL AND (volume_m3 IS NULL OR NOT EXISTS (
    SELECT FROM buildings AS other
    WHERE other.id <> buildings.id AND ST_DWithin(buildings.footprint, other.footprint, :'gap')
));

-- name: cells_without_party_walls
SELECT DISTINCT cell_id FROM buildings WHERE party_wall_m2 IS NULL ORDER BY cell_id;

-- name: unmeasured_neighbours
SELECT id, ARRAY(
    SELECT other.id FROM buildings AS other
    WHERE other.id <> own.id AND other.volume_m3 IS NOT NULL
      AND ST_DWithin(own.footprint, other.footprint, :'gap')
    ORDER BY other.key
)
FROM buildings AS own WHERE cell_id = :'cell' AND party_wall_m2 IS NULL;

-- name: save_party_walls
UPDATE buildings SET party_wall_m2 = area
FROM unnest(:'buildings'::bigint[], :'areas'::float8[]) AS measured (building, area)
WHERE id = building;
