-- Joining the fragments that cells have found into wholes.

-- name: analyze_fragments
ANALYZE cells (id, grid_column, grid_row, state), fragments (kind, id, cell_id, root_id);

-- name: analyze_resolved_now
ANALYZE resolved_now;

-- name: reopen_linked_wholes
-- A whole is open again once a fragment without a root links to it.
WITH open_cells AS (
    SELECT DISTINCT cell_id FROM fragments WHERE kind = :'kind' AND root_id IS NULL
), beside AS (
    SELECT DISTINCT neighbour.id
    FROM open_cells
    JOIN cells ON cells.id = cell_id
    CROSS JOIN (VALUES (0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)) AS step (east, north)
    JOIN cells AS neighbour
        ON neighbour.grid_column = cells.grid_column + east
        AND neighbour.grid_row = cells.grid_row + north
), reached AS (
    SELECT min(root_id) AS root_id
    FROM fragments, unnest(links) AS link
    WHERE kind = :'kind' AND cell_id IN (SELECT id FROM beside)
    GROUP BY link
    HAVING count(*) > count(root_id)
)
UPDATE fragments SET root_id = NULL
WHERE kind = :'kind' AND root_id IN (SELECT root_id FROM reached);

-- name: create_resolved_now
CREATE TEMPORARY TABLE resolved_now (id bigint, cell_id bigint) ON COMMIT DROP;

-- name: list_unresolved
INSERT INTO resolved_now SELECT id, cell_id FROM fragments WHERE kind = :'kind' AND root_id IS NULL;

-- name: resolve_roots
SELECT resolve_roots(:'kind');

-- name: sheets_to_judge
SELECT root_id, array_agg(total ORDER BY place) AS tallies
FROM (
    SELECT root_id, place, sum(tally)::bigint AS total
    FROM fragments JOIN resolved_now USING (id), unnest(tallies) WITH ORDINALITY AS t (tally, place)
    WHERE kind = 'sheet'
    GROUP BY root_id, place
) AS totals
GROUP BY root_id;

-- name: judge_sheets
-- Where a verdict is overturned, the cells in reach were classified with the wrong one.
WITH judged AS (
    UPDATE fragments SET raised = verdict
    FROM unnest(:'roots'::bigint[], :'verdicts'::boolean[]) AS whole (root, verdict)
    WHERE kind = 'sheet' AND root_id = root AND raised <> verdict
    RETURNING cell_id, geom
)
INSERT INTO changes (cell_id, state, area)
SELECT cell_id, 'scanned', judged.geom FROM judged
WHERE (SELECT state FROM cells WHERE id = cell_id) > 'scanned';

-- name: set_back_regrouped
UPDATE cells SET state = 'split' WHERE state > 'split' AND id IN (SELECT cell_id FROM resolved_now);

-- name: buildings_rooted_in
SELECT root.id AS root_id, whole.cell_ids, whole.labels,
    ARRAY[ST_XMin(box), ST_YMin(box), ST_XMax(box), ST_YMax(box)] AS edges
FROM fragments AS root, LATERAL (
    SELECT array_agg(cell_id) AS cell_ids, array_agg(label) AS labels, ST_Extent(geom) AS box
    FROM fragments WHERE kind = 'building' AND root_id = root.id
) AS whole
WHERE root.cell_id = :'cell' AND root.kind = 'building' AND root.id = root.root_id
ORDER BY root.id;
