-- The union-find in rows. Running this again is harmless.

CREATE OR REPLACE FUNCTION resolve_roots(of_kind text) RETURNS void
LANGUAGE plpgsql
SET search_path FROM CURRENT
SET client_min_messages = warning
SET work_mem = '32MB'
SET enable_hashjoin = on
SET enable_mergejoin = on
AS $$
BEGIN
    DROP TABLE IF EXISTS pg_temp.edges, pg_temp.hooks, pg_temp.parents, pg_temp.resolved, pg_temp.named;
    CREATE TEMPORARY TABLE parents (child bigint, parent bigint, round integer) ON COMMIT DROP;
    CREATE TEMPORARY TABLE edges ON COMMIT DROP AS
        SELECT DISTINCT min(id) AS a, max(id) AS b
        FROM fragments, unnest(links) AS link
        WHERE kind = of_kind AND root_id IS NULL
        GROUP BY link
        HAVING count(*) > 1;

    -- Each round tosses a coin for every node, and hangs tails under neighbouring heads. That
    -- removes a steady share of the nodes, so all rounds together cost a few passes over the edges,
    -- however long a chain they form.
    FOR toss IN 1..1000 LOOP
        EXIT WHEN NOT EXISTS (SELECT FROM edges);
        CREATE TEMPORARY TABLE hooks AS
            SELECT tail AS child, min(head) AS parent
            FROM edges, LATERAL (VALUES (a, b), (b, a)) AS way (tail, head)
            WHERE hashint8extended(tail, toss) < 0 AND hashint8extended(head, toss) >= 0
            GROUP BY tail;
        INSERT INTO parents SELECT child, parent, toss FROM hooks;
        CREATE TEMPORARY TABLE contracted AS
            SELECT DISTINCT least(new_a, new_b) AS a, greatest(new_a, new_b) AS b
            FROM (
                SELECT coalesce(of_a.parent, a) AS new_a, coalesce(of_b.parent, b) AS new_b
                FROM edges
                LEFT JOIN hooks AS of_a ON of_a.child = a
                LEFT JOIN hooks AS of_b ON of_b.child = b
            ) AS moved
            WHERE new_a <> new_b;
        DROP TABLE edges, hooks;
        ALTER TABLE contracted RENAME TO edges;
    END LOOP;

    -- Going back through the rounds, a node's parent has always found its top already.
    CREATE INDEX ON parents (round);
    CREATE TEMPORARY TABLE resolved (id bigint, top bigint) ON COMMIT DROP;
    FOR toss IN REVERSE (SELECT coalesce(max(round), 0) FROM parents)..1 LOOP
        EXECUTE 'INSERT INTO resolved
                 SELECT child, coalesce(top, parent)
                 FROM parents LEFT JOIN resolved ON id = parent
                 WHERE round = $1' USING toss;
    END LOOP;

    CREATE TEMPORARY TABLE named AS
        SELECT fragments.ctid AS place, min(id) OVER (PARTITION BY coalesce(top, id)) AS root
        FROM fragments LEFT JOIN resolved USING (id)
        WHERE kind = of_kind AND root_id IS NULL
        ORDER BY place;
    -- In the order that the rows lie in, which is along the curve. Any other join would scatter the
    -- writes over a table and indexes that outgrow the cache.
    SET LOCAL enable_hashjoin = off;
    SET LOCAL enable_mergejoin = off;
    UPDATE fragments SET root_id = root FROM named WHERE fragments.ctid = place;
    DROP TABLE edges, parents, resolved, named;
END
$$;
COMMENT ON FUNCTION resolve_roots IS 'Gives each fragment without a root the smallest id among those that it is linked to, however indirectly.';
