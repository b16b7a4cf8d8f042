-- The functions that touch patches, for a dataset whose patches are plain bytes.
-- with_pointcloud.sql has the same for one whose patches are pgpointcloud's.

CREATE OR REPLACE FUNCTION patch_wkb(pa bytea) RETURNS bytea
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN pa;
COMMENT ON FUNCTION patch_wkb IS 'A value of patches.pa in pgpointcloud''s binary form.';

CREATE OR REPLACE FUNCTION patch_from_wkb(wkb bytea) RETURNS bytea
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN wkb;
COMMENT ON FUNCTION patch_from_wkb IS 'The reverse of patch_wkb.';

CREATE OR REPLACE FUNCTION points_in(area geometry)
RETURNS TABLE (geom geometry, classification integer, point bytea)
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    RAISE feature_not_supported USING
        MESSAGE = 'Reading points in SQL needs pgpointcloud, and this dataset was made without it.',
        HINT = 'Once the server has that extension, run `etl db convert`. Until then, use'
            ' `etl export points.laz` or the Python API.';
END
$$;
COMMENT ON FUNCTION points_in IS 'Needs pgpointcloud: see `etl db convert`.';

CREATE OR REPLACE FUNCTION points_of(building_id bigint, margin_m double precision DEFAULT 0)
RETURNS TABLE (geom geometry, classification integer, point bytea)
LANGUAGE sql STABLE
SET search_path FROM CURRENT
AS $$ SELECT * FROM points_in(NULL) $$;
COMMENT ON FUNCTION points_of IS 'Needs pgpointcloud: see `etl db convert`.';
