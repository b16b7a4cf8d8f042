-- What keeps a user's own columns and foreign keys safe from a run. Running this again is harmless.

CREATE OR REPLACE FUNCTION referenced_rows(relation regclass, ids bigint[], by_column name = NULL)
RETURNS SETOF bigint
LANGUAGE plpgsql
SET search_path FROM CURRENT
AS $$
DECLARE
    link record;
BEGIN
    FOR link IN
        SELECT conrelid::regclass AS referrer,
            string_agg(format('theirs.%I = ours.%I', theirs.attname, ours.attname), ' AND ') AS test
        FROM pg_constraint
        JOIN pg_class ON pg_class.oid = conrelid
        CROSS JOIN unnest(conkey, confkey) AS pair (their_number, our_number)
        JOIN pg_attribute AS theirs ON (theirs.attrelid, theirs.attnum) = (conrelid, their_number)
        JOIN pg_attribute AS ours ON (ours.attrelid, ours.attnum) = (confrelid, our_number)
        WHERE confrelid = relation AND cardinality(ids) > 0 AND NOT (
            relnamespace = (SELECT relnamespace FROM pg_class WHERE oid = relation)
            AND relname IN (SELECT unnest(relations) FROM pgcity_format)
        )
        GROUP BY pg_constraint.oid, conrelid
        HAVING by_column IS NULL OR bool_or(ours.attname = by_column)
    LOOP
        -- The lock keeps a new reference from arriving before the caller has acted on the answer.
        EXECUTE format('SELECT FROM %s WHERE id = ANY ($1) FOR UPDATE', relation) USING ids;
        BEGIN
            RETURN QUERY EXECUTE format(
                'SELECT id FROM %s AS ours WHERE id = ANY ($1) AND EXISTS (SELECT FROM %s AS theirs WHERE %s)',
                relation, link.referrer, link.test
            ) USING ids;
        EXCEPTION WHEN insufficient_privilege THEN
            RETURN QUERY SELECT unnest(ids);  -- a table that we may not read could refer to any
        END;
    END LOOP;
END
$$;
COMMENT ON FUNCTION referenced_rows IS 'Those of some rows that a foreign key of yours refers to.';

CREATE OR REPLACE FUNCTION discard_rows(relation regclass, ids bigint[], own_columns text[])
RETURNS void
LANGUAGE plpgsql
SET search_path FROM CURRENT
AS $$
DECLARE
    has_values text := (
        SELECT string_agg(format(
            '%I::text IS DISTINCT FROM (%s)::%s::text', attname,
            coalesce(pg_get_expr(adbin, adrelid), 'NULL'), format_type(atttypid, atttypmod)
        ), ' OR ')
        FROM pg_attribute LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
        WHERE attrelid = relation AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
          AND attname <> ALL (own_columns)
    );
BEGIN
    IF cardinality(ids) > 0 THEN
        EXECUTE format(
            'DELETE FROM %s WHERE id = ANY ($1) AND id <> ALL ($2) AND NOT (%s)',
            relation, coalesce(has_values, 'false')
        ) USING ids, ARRAY(SELECT referenced_rows(relation, ids));
        EXECUTE format(
            'UPDATE %s SET building_id = NULL WHERE id = ANY ($1) AND building_id IS NOT NULL', relation
        ) USING ids;
    END IF;
END
$$;
COMMENT ON FUNCTION discard_rows IS 'Deletes outdated solids or surfaces. One that you refer to or wrote on only loses its building.';

CREATE OR REPLACE FUNCTION restore_values(building bigint, user_values jsonb) RETURNS boolean
LANGUAGE plpgsql
SET search_path FROM CURRENT
AS $$
DECLARE
    settings text := (
        SELECT string_agg(format('%1$I = kept.%1$I', attname), ', ') FROM pg_attribute
        WHERE attrelid = 'buildings'::regclass AND user_values ? attname AND attgenerated = ''
    );
BEGIN
    IF settings IS NOT NULL THEN
        EXECUTE format(
            'UPDATE buildings SET %s FROM jsonb_populate_record(NULL::buildings, $2) AS kept'
            ' WHERE buildings.id = $1', settings
        ) USING building, user_values;
    END IF;
    RETURN true;
EXCEPTION WHEN data_exception OR integrity_constraint_violation OR generated_always THEN
    RETURN false;
END
$$;
COMMENT ON FUNCTION restore_values IS 'Writes values from retired into a building''s own columns. False if they no longer fit.';
