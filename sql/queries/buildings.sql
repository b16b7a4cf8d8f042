-- Storing buildings, and measuring the walls that they share.

-- name: footprints_of_cell
-- The user's footprints that a cell is to model.
SELECT key, block_key, source_id, height_m, note, attributes, ST_AsBinary(geom) AS wkb
FROM footprints WHERE cell_id = :'cell' ORDER BY key;

-- name: footprints_in
-- The user's footprints whose bounding rectangles meet any of some areas.
SELECT key, block_key, source_id, height_m, note, NULL AS attributes, ST_AsBinary(geom) AS wkb
FROM footprints WHERE id IN (
    SELECT id FROM unnest(:'areas'::bytea[]) AS area JOIN footprints ON geom && area::geometry
)
ORDER BY key;

-- name: replace_unlisted
-- Replace a cell's buildings that no footprint covers, from a JSON array of rows of `buildings`.
WITH gone AS (DELETE FROM unlisted_buildings WHERE cell_id = :'cell')
INSERT INTO unlisted_buildings (key, cell_id, area_m2, height_m, geom)
SELECT new.key, :'cell', new.area_m2, new.height_m, new.footprint
FROM json_populate_recordset(NULL::buildings, :'rows'::json) AS new;

-- name: save_model_extent
-- Record the area that a cell's buildings were made from, and that they are yet to be matched.
UPDATE cells SET model_extent = :'extent'::bytea::geometry, is_unmatched = true WHERE id = :'cell';

-- name: delete_staged_buildings
-- Delete a cell's staged buildings, and with them their solids.
DELETE FROM staged_buildings WHERE cell_id = :'cell';

-- name: staged_ids
-- The key and id of each of a cell's staged buildings.
SELECT key, id FROM staged_buildings WHERE cell_id = :'cell';

-- name: describe_buildings
-- Set the status, footprint and facts of the `heirs` from their staged buildings.
-- To the doubts that the points raised, it adds those that follow from the facts.
UPDATE buildings SET
    key = heirs.key, cell_id = coalesce(staged.cell_id, buildings.cell_id),
    source_id = new.source_id, root_id = new.root_id, status = new.status, note = new.note,
    footprint = staged.footprint, ground_z = new.ground_z, roof_z = new.roof_z,
    height_m = new.height_m, area_m2 = new.area_m2, volume_m3 = new.volume_m3,
    point_count = new.point_count, rmse_m = new.rmse_m, roof_type = new.roof_type,
    eave_z = new.eave_z, ridge_z = new.ridge_z, p50_z = new.p50_z, p70_z = new.p70_z,
    p95_z = new.p95_z, roof_area_m2 = new.roof_area_m2, wall_area_m2 = new.wall_area_m2,
    party_wall_m2 = new.party_wall_m2, storeys = new.storeys, density_per_m2 = new.density_per_m2,
    gap_share = new.gap_share, rmse_lod12_m = new.rmse_lod12_m, rmse_lod13_m = new.rmse_lod13_m,
    rmse_lod22_m = new.rmse_lod22_m, confidence = new.confidence, built_share = new.built_share,
    offset_m = new.offset_m, attributes = new.attributes, block_key = new.block_key,
    doubts = ARRAY(
        SELECT unnest(new.doubts)
        UNION
        SELECT doubt FROM (VALUES
            -- An LoD1.2 block is not meant to follow the roof, so only LoD2.2 is judged.
            ('poor_fit', new.rmse_lod22_m > 1),
            ('few_points', new.status = 'extruded' OR new.point_count > 0
                AND (new.point_count < 15 OR new.density_per_m2 < 0.5 OR new.gap_share > 0.4)),
            ('footprint_mismatch', new.built_share < 0.9 OR new.offset_m >= 1),
            ('simplified', new.status = 'fallback'),
            ('no_solid', new.volume_m3 IS NULL)
        ) AS rules (doubt, applies)
        WHERE applies
        ORDER BY 1
    )
FROM heirs LEFT JOIN staged_buildings AS staged ON staged.id = heirs.staged_id,
    json_populate_record(NULL::buildings, coalesce(staged.facts, '{
        "status": "gone", "point_count": 0, "party_wall_m2": 0,
        "note": "it is no longer there, but a table of yours refers to it"
    }')) AS new
WHERE buildings.id = heirs.building_id;

-- name: best_solids
-- The most detailed solid of each given building, with the kind of each face.
SELECT DISTINCT ON (building_id) building_id, ST_AsBinary(geom, 'NDR') AS wkb, ARRAY(
    SELECT kind FROM surfaces
    WHERE building_id = solids.building_id AND lod = solids.lod ORDER BY id
) AS kinds
FROM solids WHERE building_id = ANY (:'buildings')
ORDER BY building_id, lod DESC;

-- name: forget_party_walls_of_neighbours
-- Mark as unmeasured the party walls of buildings beside a newly modelled one.
UPDATE buildings SET party_wall_m2 = NULL
WHERE party_wall_m2 IS NOT NULL AND id IN (
    SELECT other.id
    FROM buildings AS new JOIN buildings AS other ON ST_DWithin(new.footprint, other.footprint, :'gap')
    WHERE new.party_wall_m2 IS NULL
);

-- name: clear_party_walls_of_detached
-- Give a party wall of 0 to unmeasured buildings with no solid or no neighbour.
UPDATE buildings SET party_wall_m2 = 0
WHERE party_wall_m2 IS NULL AND (volume_m3 IS NULL OR NOT EXISTS (
    SELECT FROM buildings AS other
    WHERE other.id <> buildings.id AND ST_DWithin(buildings.footprint, other.footprint, :'gap')
));

-- name: cells_without_party_walls
-- The cells that hold a building whose party walls are still to be measured.
SELECT DISTINCT cell_id FROM buildings WHERE party_wall_m2 IS NULL ORDER BY cell_id;

-- name: unmeasured_neighbours
-- Each of a cell's unmeasured buildings, with the neighbours that have a solid.
SELECT id, ARRAY(
    SELECT other.id FROM buildings AS other
    WHERE other.id <> own.id AND other.volume_m3 IS NOT NULL
      AND ST_DWithin(own.footprint, other.footprint, :'gap')
    ORDER BY other.key
)
FROM buildings AS own WHERE cell_id = :'cell' AND party_wall_m2 IS NULL;

-- name: save_party_walls
-- Store the measured party wall area of some buildings.
UPDATE buildings SET party_wall_m2 = area
FROM unnest(:'buildings'::bigint[], :'areas'::float8[]) AS measured (building, area)
WHERE id = building;
