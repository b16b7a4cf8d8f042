-- The union-find in rows. Running this again is harmless.

CREATE OR REPLACE FUNCTION unresolved_groups(of_kind text)
RETURNS TABLE (fragment_id bigint, least_id bigint)
LANGUAGE plpgsql STABLE
SET search_path FROM CURRENT
SET work_mem = '32MB'
AS $$
DECLARE
    -- A fragment is known by its place in this array, so the least place is the least id.
    ids bigint[] := ARRAY(SELECT id FROM fragments WHERE kind = of_kind AND root_id IS NULL ORDER BY id);
    parent integer[] := ARRAY(SELECT generate_series(1, cardinality(ids)));
    a integer;
    b integer;
BEGIN
    FOR a, b IN
        SELECT DISTINCT min(place), max(place)
        FROM (
            SELECT row_number() OVER (ORDER BY id) AS place, links
            FROM fragments WHERE kind = of_kind AND root_id IS NULL
        ) AS numbered, unnest(links) AS link
        GROUP BY link
        HAVING count(*) > 1
    LOOP
        WHILE parent[a] <> a LOOP
            parent[a] := parent[parent[a]];  -- halves the path for the next search
            a := parent[a];
        END LOOP;
        WHILE parent[b] <> b LOOP
            parent[b] := parent[parent[b]];
            b := parent[b];
        END LOOP;
        parent[greatest(a, b)] := least(a, b);
    END LOOP;

    -- A parent comes before its children, so it has always found its root already.
    FOR place IN 1..cardinality(ids) LOOP
        parent[place] := parent[parent[place]];
        fragment_id := ids[place];
        least_id := ids[parent[place]];
        RETURN NEXT;
    END LOOP;
END
$$;
COMMENT ON FUNCTION unresolved_groups IS 'Each fragment without a root, and the smallest id among those without one that it is linked to, however indirectly.';

CREATE OR REPLACE FUNCTION resolve_roots(of_kind text) RETURNS void
LANGUAGE sql
SET search_path FROM CURRENT
AS $$
    UPDATE fragments SET root_id = least_id
    FROM unresolved_groups(of_kind) WHERE kind = of_kind AND id = fragment_id
$$;
COMMENT ON FUNCTION resolve_roots IS 'Gives each fragment without a root the smallest id among those that it is linked to, whether or not more may come.';
