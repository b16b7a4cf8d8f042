-- Finding, creating and locking a dataset.

-- name: set_search_path
-- Search the dataset's schema, and then those of the extensions.
SELECT set_config('search_path', concat_ws(', ', quote_ident(:'dataset'), (
    SELECT string_agg(DISTINCT extnamespace::regnamespace::text, ', ')
    FROM pg_extension WHERE extname = ANY (:'extensions')
)), false);

-- name: installed_extensions
-- The names of the extensions created in this database.
SELECT extname FROM pg_extension;

-- name: offers_extension
-- Whether the server has an extension that this database has not created yet.
SELECT installed_version IS NULL FROM pg_available_extensions WHERE name = :'name';

-- name: datasets
-- The names of all datasets in this database.
SELECT nspname AS name
FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
WHERE relname = 'pgcity_format'
ORDER BY 1;

-- name: is_dataset
-- Whether a schema holds a dataset.
SELECT to_regclass(format('%I.pgcity_format', :'dataset'::text)) IS NOT NULL;

-- name: schema_contents
-- How many relations a schema holds; no row where it does not exist.
SELECT (SELECT count(*) FROM pg_class WHERE relnamespace = pg_namespace.oid)
FROM pg_namespace WHERE nspname = :'dataset';

-- name: format_version
-- The number of the last migration applied to the dataset.
SELECT max(version) FROM pgcity_format;

-- name: record_format_version
-- Record that a migration has been applied.
INSERT INTO pgcity_format VALUES (:'version');

-- name: dataset
-- The dataset's row and point format.
SELECT dataset.*, own.schema AS layout FROM dataset JOIN point_format AS own USING (pcid);

-- name: patches_are_pcpatch
-- Whether the dataset's patches are pgpointcloud's, and not plain bytes.
SELECT atttypid <> 'bytea'::regtype FROM pg_attribute
WHERE attrelid = 'patches'::regclass AND attname = 'pa';

-- name: point_format_is_known
-- Whether pointcloud_formats agrees with the dataset's point format. No row if it lacks the number.
SELECT own.schema = known.schema
FROM point_format AS own JOIN pointcloud_formats AS known USING (pcid);

-- name: restore_point_format
-- Put the dataset's point format back into pointcloud_formats.
-- A dump of the dataset's schema alone leaves this row behind.
INSERT INTO pointcloud_formats SELECT * FROM point_format;

-- name: insert_dataset
-- Write the one row that describes a new dataset.
INSERT INTO dataset (
    crs, crs_name, srid, unit_m, z_unit_m, cell_size_m, pcid, standard_gps_time, settings
) VALUES (
    :'crs', :'crs_name', :'srid', :'unit_m', :'z_unit_m', :'cell_size_m', :'pcid',
    :'standard_gps_time', :'settings'
);

-- name: save_settings
-- Replace the dataset's stored settings.
UPDATE dataset SET settings = :'settings';

-- name: save_pcid
-- Record the id of the dataset's point format.
UPDATE dataset SET pcid = :'pcid';

-- name: lock_dataset
-- Wait for the dataset's advisory lock, and hold it until the session ends.
SELECT pg_advisory_lock(hashtextextended('pgcity run ' || :'dataset', 0));

-- name: known_srid
-- The SRID that PostGIS has for a CRS, by its code or its WKT.
SELECT srid FROM spatial_ref_sys
WHERE (auth_name = :'authority' AND auth_srid::text = :'code') OR srtext = :'wkt'
ORDER BY srid LIMIT 1;

-- name: insert_srid
-- Register a CRS under the next free SRID.
-- PostGIS leaves these numbers to users, and pg_dump keeps their rows.
INSERT INTO spatial_ref_sys (srid, auth_name, auth_srid, srtext, proj4text)
SELECT srid, 'pgcity', srid, :'wkt', :'proj'
FROM (
    SELECT coalesce(max(srid), 910000) + 1 AS srid
    FROM spatial_ref_sys WHERE srid BETWEEN 910000 AND 998998
) AS next
RETURNING srid;

-- name: search_path_with_public
-- The current search path, with public added for a user's own queries.
SELECT current_setting('search_path')
    || CASE WHEN 'public' = ANY (current_schemas(false)) THEN '' ELSE ', public' END;

-- name: record_relations
-- Record as ours the tables and views whose catalogue rows this transaction wrote.
UPDATE pgcity_format SET relations = ARRAY(
    SELECT relname FROM pg_class
    WHERE relnamespace = quote_ident(:'dataset')::regnamespace AND relkind IN ('r', 'p', 'v')
      AND age(xmin) <= 0
)
WHERE version = (SELECT max(version) FROM pgcity_format);

-- name: users_relations
-- Tables and views that we did not make, but that lie in the dataset's schema or are built on it.
WITH inside AS (
    SELECT oid, relname FROM pg_class
    WHERE relnamespace = quote_ident(:'dataset')::regnamespace
      AND relkind IN ('r', 'p', 'v', 'm', 'f')
)
SELECT oid::regclass::text AS name FROM inside
WHERE relname NOT IN (SELECT unnest(relations) FROM pgcity_format)
  AND NOT starts_with(relname, 'pdal_staging_')
UNION
SELECT ev_class::regclass::text
FROM pg_depend JOIN pg_rewrite ON classid = 'pg_rewrite'::regclass AND pg_rewrite.oid = objid
WHERE refobjid IN (SELECT oid FROM inside) AND ev_class NOT IN (SELECT oid FROM inside)
ORDER BY 1;

-- name: role_may_write
-- Whether a role can change the buildings.
-- No row where there is no such role.
SELECT has_table_privilege(oid, 'buildings', 'INSERT, UPDATE, DELETE, TRUNCATE')
FROM pg_roles WHERE rolname = :'role';

-- name: role_may_read
-- Whether a role can read the buildings, and the point formats if the dataset uses them.
-- A GRANT by someone without the right to give it only warns.
SELECT bool_and(has_table_privilege(:'role', relation, 'SELECT'))
FROM unnest(ARRAY['buildings'::regclass, (
    SELECT to_regclass('pointcloud_formats') FROM dataset WHERE pcid <> 0
)]) AS relation;
