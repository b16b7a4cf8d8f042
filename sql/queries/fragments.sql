-- Joining the fragments that cells have found into groups that share a root.

-- name: reopen_linked_groups
-- Clear the root of every group that a fragment without a root links to, and note it as changed.
-- An outgrown group stays as it is. Returns the fragments that link to one.
WITH beside AS (
    SELECT DISTINCT neighbour.id
    FROM (SELECT DISTINCT cell_id FROM fragments WHERE kind = :'kind' AND root_id IS NULL) AS open
    CROSS JOIN LATERAL (SELECT grid_column, grid_row FROM cells WHERE id = cell_id OFFSET 0) AS cell
    CROSS JOIN (VALUES (0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)) AS step (east, north)
    CROSS JOIN LATERAL (
        SELECT id FROM cells
        WHERE grid_column = cell.grid_column + east AND grid_row = cell.grid_row + north OFFSET 0
    ) AS neighbour
), joins AS (
    SELECT min(root_id) AS root_id, min(fragment.id) FILTER (WHERE root_id IS NULL) AS open_id
    FROM beside, LATERAL (
        SELECT id, root_id, unnest(links) AS link
        FROM fragments WHERE cell_id = beside.id AND kind = :'kind'
    ) AS fragment
    GROUP BY link
    HAVING count(*) = 2 AND count(root_id) = 1
), reopened AS (
    UPDATE fragments SET root_id = NULL
    WHERE kind = :'kind' AND root_id = ANY (ARRAY(SELECT root_id FROM joins WHERE root_id <> -1))
    RETURNING cell_id, geom
), noted AS (
    INSERT INTO changes (cell_id, state, area) SELECT cell_id, :'found_in', geom FROM reopened
)
SELECT ARRAY(SELECT DISTINCT open_id FROM joins WHERE root_id = -1) AS outgrown,
    EXISTS (SELECT FROM reopened) AS has_reopened;

-- name: close_groups
-- Give its root to each group that can grow no more, and list those with their fragments.
-- One can while it touches a cell that is yet to find its fragments. All that have outgrown
-- `most` pixels, or that link to such a one, need not wait, and share the root -1.
WITH groups AS (
    SELECT least_id, array_agg(fragment_id) AS ids, array_agg(cell_id) AS cell_ids,
        sum(pixels) > :'most' OR bool_or(fragment_id = ANY (:'outgrown'::bigint[])) AS is_outgrown,
        bool_or((
            SELECT min(state) FROM (SELECT state FROM cells WHERE geom && fragment.geom OFFSET 0) AS near
        ) < :'found_in') AS is_open
    FROM unresolved_groups(:'kind'), LATERAL (
        SELECT cell_id, tallies[1] AS pixels, geom
        FROM fragments WHERE kind = :'kind' AND id = fragment_id OFFSET 0
    ) AS fragment
    GROUP BY least_id
), closed AS (
    SELECT CASE WHEN is_outgrown THEN -1 ELSE least_id END AS root_id, ids, cell_ids
    FROM groups WHERE is_outgrown OR NOT is_open
), rooted AS (
    UPDATE fragments SET root_id = member.root_id
    FROM (SELECT root_id, unnest(ids) AS id FROM closed) AS member
    WHERE kind = :'kind' AND fragments.id = member.id
)
SELECT * FROM closed ORDER BY root_id;

-- name: sheet_tallies
-- The tallies of some sheets, each summed over its fragments.
SELECT root_id, array_agg(total ORDER BY place) AS tallies
FROM (
    SELECT root_id, place, sum(tally)::bigint AS total
    FROM fragments, unnest(tallies) WITH ORDINALITY AS t (tally, place)
    WHERE kind = 'sheet' AND root_id = ANY (:'roots'::bigint[])
    GROUP BY root_id, place
) AS totals
GROUP BY root_id;

-- name: judge_sheets
-- Store the verdicts on some fragments of sheets, and note a change where that overturns one.
-- The cells in reach of it were classified with the wrong one.
WITH judged AS (
    UPDATE fragments SET verdict = new.verdict, raised = new.verdict > 0
    FROM unnest(:'ids'::bigint[], :'verdicts'::smallint[]) AS new (id, verdict)
    WHERE kind = 'sheet' AND fragments.id = new.id AND fragments.verdict <> new.verdict
    RETURNING cell_id, geom
)
INSERT INTO changes (cell_id, state, area)
SELECT cell_id, 'scanned', judged.geom FROM judged
WHERE (SELECT state FROM cells WHERE id = cell_id) > 'scanned';

-- name: rescanned_cells
-- Of some cells, those that were scanned again after being classified, and whose sheets have roots.
SELECT id FROM cells
WHERE id = ANY (:'cells') AND state = 'scanned'
  AND EXISTS (SELECT FROM rasters WHERE cell_id = cells.id AND name = 'raised')
  AND NOT EXISTS (SELECT FROM fragments WHERE cell_id = cells.id AND kind = 'sheet' AND root_id IS NULL)
ORDER BY id;

-- name: note_sheets_read_before
-- Note as changed those of some fragments that a classified cell has in reach, where their own cell
-- never was classified. It then has no record of the verdict that the other read.
INSERT INTO changes (cell_id, state, area)
SELECT cell_id, 'scanned', sheet.geom FROM fragments AS sheet
WHERE kind = 'sheet' AND id = ANY (:'ids')
  AND NOT EXISTS (SELECT FROM rasters WHERE cell_id = sheet.cell_id AND name = 'raised')
  AND (
      SELECT max(state) FROM (
          SELECT state FROM cells WHERE ST_Intersects(geom, ST_Expand(sheet.geom, :'reach')) OFFSET 0
      ) AS near
  ) > 'scanned';

-- name: note_regrouped
-- Of some cells whose fragments got a new root, have those modelled again that already were.
INSERT INTO changes (cell_id, state, area)
SELECT cells.id, 'split', ST_GeomFromText('POLYGON EMPTY', srid)
FROM cells, dataset WHERE cells.id = ANY (:'cells') AND state > 'split';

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
