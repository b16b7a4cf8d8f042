-- Cell states: who is ready, who failed, and who must start again.

-- name: plan_for_few_rows
-- Turn off sequential scans and synchronous commit for one transaction.
-- The tables grow faster than their statistics, and a task only ever wants a few rows of them.
-- A commit that a crash loses takes all later ones with it, so it need not wait for the disk.
SELECT set_config(name, 'off', true) FROM unnest(ARRAY['enable_seqscan', 'synchronous_commit']) AS name;

-- name: use_one_snapshot
-- Have all of this transaction's queries see the same data, whatever others commit meanwhile.
SET TRANSACTION ISOLATION LEVEL REPEATABLE READ;

-- name: holdups
-- For each of some cells in a state, a cell or a tile that it waits for; NULL if it is ready.
-- A tile's id is negative. This is the only rule for handing out work. A cell waits for:
--   tiles that may put points within `lead` of it;
--   the cells within so many `rings` that have yet to reach the `states` whose results it reads;
--   the fragments of a `kind` within `reach` that have no root;
--   and, to be modelled, for all that its buildings were last found to need.
-- A place without a cell holds no points, and so holds nobody up.
SELECT id, coalesce(
    (SELECT -max(tile_id) FROM (
        SELECT tile_id FROM awaited_tiles
        WHERE geom && ST_Expand(cell.geom, :'lead') OR geom && ST_Expand(needed, :'halo') OFFSET 0
    ) AS near),
    (SELECT max(other.id)
     FROM unnest(:'states'::cell_state[], :'rings'::integer[]) AS input (state, rings),
        generate_series(cell.grid_column - rings, cell.grid_column + rings) AS x,
        LATERAL (
            SELECT id, state, is_unmatched FROM cells
            WHERE grid_column = x AND grid_row BETWEEN cell.grid_row - rings AND cell.grid_row + rings
            OFFSET 0
        ) AS other
     WHERE other.state < input.state OR (input.state = 'modelled' AND is_unmatched)),
    (SELECT max(cell_id) FROM (
        SELECT kind, cell_id FROM fragments
        WHERE root_id IS NULL AND geom && ST_Expand(cell.geom, :'reach') OFFSET 0
    ) AS near WHERE kind = :'kind'),
    (SELECT max(id) FROM (SELECT id, state FROM cells WHERE geom && needed OFFSET 0) AS near
     WHERE state < 'split')
) AS holdup
FROM cells AS cell, LATERAL (SELECT CASE WHEN state = 'split' THEN model_extent END AS needed) AS own
WHERE id = ANY (:'cells') AND state = :'needs' AND error IS NULL;

-- name: is_unsettled
-- Whether points may yet come to an area, or a cell there has yet to be split.
SELECT EXISTS (SELECT FROM awaited_tiles WHERE geom && ST_Expand(:'area'::bytea::geometry, :'halo'))
    OR EXISTS (
        SELECT FROM (SELECT state FROM cells WHERE geom && :'area'::bytea::geometry OFFSET 0) AS near
        WHERE state < 'split'
    );

-- name: note_needed_area
-- Record the area that a cell's buildings wait for.
UPDATE cells SET model_extent = :'area'::bytea::geometry WHERE id = :'cell' AND state = 'split';

-- name: cells_in_state
-- The ids of the cells in a state, in Z-order.
SELECT ARRAY(SELECT id FROM cells WHERE state = :'state' ORDER BY id);

-- name: furthest_state
-- The latest state that any cell has reached.
SELECT max(state)::text FROM cells;

-- name: advance_cell
-- Move a cell to its next state, and return its point count. No row if it has moved on.
-- A task's first statement. It locks the row, so a task that is run twice works only once.
UPDATE cells SET state = :'gives', error = NULL
WHERE id = :'cell' AND state = :'needs'
RETURNING (SELECT coalesce(sum(point_count), 0) FROM patches WHERE cell_id = cells.id)
    + (SELECT coalesce(sum(point_count), 0) FROM staged_patches WHERE cell_id = cells.id);

-- name: record_failure
-- Record a cell's error, unless it already has one.
UPDATE cells SET error = coalesce(error, :'error') WHERE id = :'cell';

-- name: retry_failures
-- Clear the cells' errors, and note the places round them as changed.
-- Earlier releases went on within reach of a failed cell, and what they computed there lacked it.
WITH failed AS (
    UPDATE cells SET error = NULL WHERE error IS NOT NULL RETURNING grid_column, grid_row
)
INSERT INTO changes (cell_id, state, area)
SELECT DISTINCT id, state, geom
FROM failed JOIN cells
    ON cells.grid_column BETWEEN failed.grid_column - 2 AND failed.grid_column + 2
    AND cells.grid_row BETWEEN failed.grid_row - 2 AND failed.grid_row + 2
WHERE state < 'split';

-- name: note_change
-- Note that what a state left in some area has changed.
INSERT INTO changes (cell_id, state, area) VALUES (:'cell', :'state', :'area'::bytea::geometry);

-- name: has_changes
-- Whether any change is waiting to be applied.
SELECT EXISTS (SELECT FROM changes);

-- name: has_unforeseen_changes
-- Whether any change is other than new points within the bounds of an awaited tile.
SELECT EXISTS (
    SELECT FROM changes
    WHERE state <> 'loaded' OR NOT EXISTS (SELECT FROM awaited_tiles WHERE geom ~ area)
);

-- name: changed_states
-- The states whose results have changed somewhere.
SELECT DISTINCT state::text FROM changes;

-- name: new_cell_ids
-- The ids that changes name, and that have no cell yet.
SELECT DISTINCT cell_id FROM changes
WHERE NOT EXISTS (SELECT FROM cells WHERE cells.id = changes.cell_id);

-- name: new_cells_in_halo
-- The columns and rows that have no cell yet, and lie near newly loaded points.
SELECT DISTINCT x, y
FROM (SELECT ST_Expand(area, :'halo') AS near FROM changes WHERE state = 'loaded') AS places,
    (SELECT cell_size_m / unit_m AS side FROM dataset) AS grid,
    generate_series(floor(ST_XMin(near) / side)::integer, floor(ST_XMax(near) / side)::integer) AS x,
    generate_series(floor(ST_YMin(near) / side)::integer, floor(ST_YMax(near) / side)::integer) AS y
WHERE NOT EXISTS (SELECT FROM cells WHERE grid_column = x AND grid_row = y);

-- name: insert_cells
-- Create cells from their ids, columns and rows.
INSERT INTO cells (id, grid_column, grid_row, geom)
SELECT new.id, x, y, ST_MakeEnvelope(x * side, y * side, (x + 1) * side, (y + 1) * side, srid)
FROM unnest(:'ids'::bigint[], :'columns'::integer[], :'rows'::integer[]) AS new (id, x, y),
    (SELECT srid, cell_size_m / unit_m AS side FROM dataset) AS grid;

-- name: analyze_cells_and_changes
-- Refresh the planner's statistics before changes are joined to cells.
ANALYZE cells (id, grid_column, grid_row, state), changes, fragments (kind, id, cell_id, root_id);

-- name: cells_near_changes
-- The cells beyond a state that lie near a change, or, beyond `split`, whose buildings do.
SELECT DISTINCT cell.id
FROM changes, LATERAL (
    SELECT id, state FROM cells
    WHERE geom && ST_Expand(area, :'reach') OR id = changes.cell_id
       OR model_extent && CASE WHEN :'state'::cell_state = 'split' THEN ST_Expand(area, :'reach') END
    OFFSET 0
) AS cell
WHERE changes.state = :'changed' AND cell.state > :'state'::cell_state;

-- name: set_back_cells
-- Set back some cells to a state, if they have passed it.
UPDATE cells SET state = :'state' WHERE id = ANY (:'cells') AND state > :'state';

-- name: set_back_all
-- Set back to a state every cell that has passed it.
UPDATE cells SET state = :'state' WHERE state > :'state';

-- name: drop_stale_fragments
-- Delete the fragments of cells that were set back, and clear their groups' roots.
-- A cell that was set back finds its fragments anew, and all that they were part of is reopened.
WITH stale AS (
    DELETE FROM fragments USING cells
    WHERE cells.id = cell_id
      AND state < CASE kind
          WHEN 'sheet' THEN 'scanned' WHEN 'building' THEN 'split' ELSE 'furnished'
      END::cell_state
    RETURNING kind, cell_id, root_id
)
UPDATE fragments SET root_id = NULL
WHERE (kind, root_id) IN (SELECT kind, root_id FROM stale)
  AND (kind, cell_id) NOT IN (SELECT kind, cell_id FROM stale);

-- name: drop_empty_cells
-- Delete the changed cells that have no points nearby and no footprints.
DELETE FROM cells
WHERE id IN (
        SELECT cell_id FROM changes
        UNION
        SELECT cells.id FROM changes JOIN cells ON geom && ST_Expand(area, :'halo')
    )
  AND NOT EXISTS (SELECT FROM patches WHERE ST_Intersects(geom, ST_Expand(cells.geom, :'halo')))
  AND NOT EXISTS (SELECT FROM staged_patches WHERE ST_Intersects(geom, ST_Expand(cells.geom, :'halo')))
  AND NOT EXISTS (SELECT FROM footprints WHERE cell_id = cells.id);

-- name: renew_gap_cells
-- List the places in a gap that have no cell: near the changes, or else `everywhere`. In that case,
-- also delete the cells without points that are in no gap.
-- A gap is a run of at most `most` squares, between two cells with points in a row or a column.
WITH sought AS (
    SELECT id FROM cells WHERE :'everywhere'
    UNION
    SELECT near.id FROM changes, dataset, LATERAL (
        SELECT id FROM cells WHERE geom && ST_Expand(area, (:'most' + 2) * cell_size_m / unit_m) OFFSET 0
    ) AS near
    WHERE NOT :'everywhere'
), surveyed AS MATERIALIZED (
    SELECT id, grid_column AS x, grid_row AS y FROM sought JOIN cells USING (id)
    WHERE EXISTS (SELECT FROM patches WHERE ST_Intersects(geom, ST_Expand(cells.geom, :'halo')))
       OR EXISTS (SELECT FROM staged_patches WHERE ST_Intersects(geom, ST_Expand(cells.geom, :'halo')))
       OR EXISTS (SELECT FROM footprints WHERE cell_id = cells.id)
), neighbours AS (
    SELECT x, y,
        lead(x) OVER (PARTITION BY y ORDER BY x) AS next_x,
        lead(y) OVER (PARTITION BY x ORDER BY y) AS next_y
    FROM surveyed
), gaps AS (
    SELECT generate_series(x + 1, next_x - 1) AS x, y FROM neighbours WHERE next_x - x - 1 <= :'most'
    UNION
    SELECT x, generate_series(y + 1, next_y - 1) FROM neighbours WHERE next_y - y - 1 <= :'most'
), dropped AS (
    DELETE FROM cells
    WHERE :'everywhere' AND NOT EXISTS (SELECT FROM surveyed WHERE surveyed.id = cells.id)
      AND NOT EXISTS (SELECT FROM gaps WHERE (x, y) = (grid_column, grid_row))
      AND NOT EXISTS (SELECT FROM buildings WHERE cell_id = cells.id)
)
SELECT x, y FROM gaps WHERE NOT EXISTS (SELECT FROM cells WHERE (grid_column, grid_row) = (x, y));

-- name: has_cells_before
-- Whether any cell has yet to reach a state.
SELECT EXISTS (SELECT FROM cells WHERE state < :'state');

-- name: release_tiles
-- Stop waiting for the tiles that are no longer pending, and list them.
DELETE FROM awaited_tiles
WHERE tile_id = ANY (:'tiles') AND (SELECT status FROM tiles WHERE id = tile_id) <> 'pending'
RETURNING tile_id;

-- name: clear_changes
-- Forget the changes, once they have been applied.
DELETE FROM changes;
