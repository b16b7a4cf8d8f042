-- Joining the fragments that cells have found into groups that share a root.

-- name: analyze_fragments
-- Refresh the planner's statistics before fragments are joined.
ANALYZE cells (id, grid_column, grid_row, state), fragments (kind, id, cell_id, root_id);

-- name: analyze_resolved_now
-- Give the planner statistics for the temporary table.
ANALYZE resolved_now;

-- name: reopen_linked_groups
-- Clear the root of every group that a fragment without a root links to.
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
-- Make the table of the fragments that get their root in this transaction.
CREATE TEMPORARY TABLE resolved_now (id bigint, cell_id bigint) ON COMMIT DROP;

-- name: list_unresolved
-- Fill `resolved_now` with the fragments of a kind that have no root.
INSERT INTO resolved_now SELECT id, cell_id FROM fragments WHERE kind = :'kind' AND root_id IS NULL;

-- name: resolve_roots
-- Give a root to every fragment of a kind that has none.
SELECT resolve_roots(:'kind');

-- name: sheets_to_judge
-- The tallies of each newly joined sheet, summed over its fragments.
SELECT root_id, array_agg(total ORDER BY place) AS tallies
FROM (
    SELECT root_id, place, sum(tally)::bigint AS total
    FROM fragments JOIN resolved_now USING (id), unnest(tallies) WITH ORDINALITY AS t (tally, place)
    WHERE kind = 'sheet'
    GROUP BY root_id, place
) AS totals
GROUP BY root_id;

-- name: judge_sheets
-- Store whether each sheet is raised, and note a change where the verdict is new.
-- Where a verdict is overturned, the cells in reach were classified with the wrong one.
WITH judged AS (
    UPDATE fragments SET verdict = sheet.verdict, raised = sheet.verdict > 0
    FROM unnest(:'roots'::bigint[], :'verdicts'::smallint[]) AS sheet (root, verdict)
    WHERE kind = 'sheet' AND root_id = root AND fragments.verdict <> sheet.verdict
    RETURNING cell_id, geom
)
INSERT INTO changes (cell_id, state, area)
SELECT cell_id, 'scanned', judged.geom FROM judged
WHERE (SELECT state FROM cells WHERE id = cell_id) > 'scanned';

-- name: set_back_regrouped
-- Have the cells whose fragments got a new root modelled again.
UPDATE cells SET state = 'split' WHERE state > 'split' AND id IN (SELECT cell_id FROM resolved_now);

-- name: buildings_rooted_in
-- The fragments and bounds of each building whose root lies in a cell.
SELECT root.id AS root_id, grouped.cell_ids, grouped.labels,
    ARRAY[ST_XMin(box), ST_YMin(box), ST_XMax(box), ST_YMax(box)] AS edges
FROM fragments AS root, LATERAL (
    SELECT array_agg(cell_id) AS cell_ids, array_agg(label) AS labels, ST_Extent(geom) AS box
    FROM fragments WHERE kind = 'building' AND root_id = root.id
) AS grouped
WHERE root.cell_id = :'cell' AND root.kind = 'building' AND root.id = root.root_id
ORDER BY root.id;
