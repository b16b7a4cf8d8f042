-- Declares the format of the patches, which is dataset.pcid. Run again whenever that changes.
--
-- pgpointcloud cannot parse a patch until its format is in pointcloud_formats, and pg_restore does
-- not know that. It loads tables by name or, in parallel, by size, so the patches may come first
-- and be lost. Only definitions are sure to come before all data. So a view holds a copy of the
-- format, and two checks on `patches` lend it to pointcloud_formats while the first row is parsed;
-- COPY remembers it from there. Outside a restore, the format is there and they change nothing.

DO $$
DECLARE
    own pointcloud_formats := (
        SELECT formats FROM pointcloud_formats AS formats JOIN dataset USING (pcid)
    );
BEGIN
    -- PDAL reads a patch column only where it is declared with its pcid.
    EXECUTE format(
        'ALTER TABLE patches ALTER pa TYPE pcpatch(%1$s), ALTER pcid SET DEFAULT %1$s', own.pcid
    );
    EXECUTE format(
        'CREATE OR REPLACE VIEW point_format AS SELECT %s AS pcid, %s AS srid, %L::text AS schema',
        own.pcid, own.srid, own.schema
    );
END
$$;

CREATE OR REPLACE FUNCTION lend_point_format() RETURNS boolean
LANGUAGE plpgsql
SET search_path FROM CURRENT
AS $$
DECLARE
    own point_format := (SELECT point_format FROM point_format);
    known text := (SELECT schema FROM pointcloud_formats WHERE pcid = own.pcid);
    loan text := concat_ws(' ', own.pcid, statement_timestamp());
BEGIN
    IF known <> own.schema THEN
        RAISE 'This database has another point format under the number %.', own.pcid
            USING HINT = 'Restore the dataset into a database of its own.';
    ELSIF known IS NULL AND current_setting('pgcity.last_loan', true) IS DISTINCT FROM loan THEN
        INSERT INTO pointcloud_formats SELECT own.* ON CONFLICT DO NOTHING;
        PERFORM set_config('pgcity.on_loan', FOUND::text, true),
            set_config('pgcity.last_loan', loan, true);
    END IF;
    RETURN true;
END
$$;
COMMENT ON FUNCTION lend_point_format IS 'For pg_restore: puts a missing point format in place, once in a statement.';

CREATE OR REPLACE FUNCTION return_point_format() RETURNS boolean
LANGUAGE plpgsql
SET search_path FROM CURRENT
AS $$
BEGIN
    IF current_setting('pgcity.on_loan', true) = 'true' THEN
        DELETE FROM pointcloud_formats WHERE pcid = (SELECT pcid FROM point_format);
        PERFORM set_config('pgcity.on_loan', 'false', true);
    END IF;
    RETURN true;
END
$$;
COMMENT ON FUNCTION return_point_format IS 'For pg_restore: takes a lent point format out again, to make way for the dump''s own row.';

-- A domain is checked as its column is parsed, and a table once the whole row has been.
ALTER DOMAIN format_number DROP CONSTRAINT IF EXISTS lend;
ALTER DOMAIN format_number ADD CONSTRAINT lend CHECK (lend_point_format());
ALTER TABLE patches DROP CONSTRAINT IF EXISTS take_back;
ALTER TABLE patches ADD CONSTRAINT take_back CHECK (return_point_format());
