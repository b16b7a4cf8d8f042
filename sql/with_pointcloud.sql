-- The functions that touch patches, for a dataset whose patches are pgpointcloud's.
-- without_pointcloud.sql has the same for one whose patches are plain bytes.

CREATE OR REPLACE FUNCTION patch_wkb(pa pcpatch) RETURNS bytea
LANGUAGE sql STABLE PARALLEL SAFE
RETURN decode(pa::text, 'hex');
COMMENT ON FUNCTION patch_wkb IS 'A value of patches.pa in pgpointcloud''s binary form.';

CREATE OR REPLACE FUNCTION patch_from_wkb(wkb bytea) RETURNS pcpatch
LANGUAGE sql STABLE PARALLEL SAFE
RETURN encode(wkb, 'hex')::pcpatch;
COMMENT ON FUNCTION patch_from_wkb IS 'The reverse of patch_wkb.';

CREATE OR REPLACE FUNCTION points_in(area geometry)
RETURNS TABLE (geom geometry, classification integer, point pcpoint)
LANGUAGE plpgsql STABLE STRICT ROWS 10000
SET search_path FROM CURRENT
SET jit = off
AS $$
DECLARE
    shape geometry := in_dataset_crs(area);
    box geometry := ST_Expand(shape, 1e-5);  -- PC_FilterBetween leaves its limits out
    srid integer := ST_SRID(shape);
BEGIN
    RETURN QUERY
    -- Each OFFSET keeps the planner from repeating a step wherever its result is used.
    SELECT place, PC_Get(pt, 'Classification')::integer, pt
    FROM (
        SELECT pt, ST_SetSRID(ST_MakePoint(xyz[1], xyz[2], xyz[3]), srid) AS place
        FROM (
            SELECT pt, PC_Get(pt) AS xyz
            FROM patches,
                PC_FilterBetween(pa, 'X', ST_XMin(box), ST_XMax(box)) AS strip,
                PC_Explode(PC_FilterBetween(strip, 'Y', ST_YMin(box), ST_YMax(box))) AS pt
            WHERE ST_DWithin(patches.geom, shape, 1e-5)
            OFFSET 0
        ) AS unpacked
        OFFSET 0
    ) AS placed
    WHERE ST_Intersects(shape, place);
END
$$;
COMMENT ON FUNCTION points_in IS 'The points in a polygon or on its edge, each with its class. PC_Get(point, ''Intensity'') reads any other attribute.';

CREATE OR REPLACE FUNCTION points_of(building_id bigint, margin_m double precision DEFAULT 0)
RETURNS TABLE (geom geometry, classification integer, point pcpoint)
LANGUAGE sql STABLE STRICT ROWS 1000
SET search_path FROM CURRENT
AS $$
    SELECT points.*
    FROM buildings,
        points_in(ST_Buffer(footprint, margin_m / (SELECT unit_m FROM dataset))) AS points
    WHERE buildings.id = points_of.building_id AND points.classification = 6
$$;
COMMENT ON FUNCTION points_of IS 'The building points inside a building''s footprint. A margin takes in those on its walls too.';
