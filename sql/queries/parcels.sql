-- The user's land parcels.

-- name: delete_parcels
-- Delete all of the user's parcels.
DELETE FROM given_parcels;

-- name: save_parcels_digest
-- Record the hash of the user's parcels; NULL where there are none.
UPDATE dataset SET parcels_digest = :'digest';

-- name: analyze_parcels
-- Let the planner know the parcels, before each block asks for its own.
ANALYZE given_parcels;

-- name: use_of_parcels
-- Whether any parcel lies where there are points, and whether footprints are given too.
SELECT EXISTS (SELECT FROM given_parcels AS lot JOIN patches ON lot.geom && patches.geom)
        OR EXISTS (SELECT FROM given_parcels AS lot JOIN staged_patches ON lot.geom && staged_patches.geom)
        AS meet_points,
    footprints_digest IS NOT NULL AS has_footprints
FROM dataset;

-- name: parcels_in
-- The parts of parcels that lie in an area. The smallest parcel is first, and so wins an overlap.
SELECT ST_AsBinary(ST_CollectionExtract(ST_Intersection(geom, area), 3)) AS wkb
FROM given_parcels, geometry(:'area'::bytea) AS area
WHERE ST_Intersects(geom, area)
ORDER BY ST_Area(geom), id;
