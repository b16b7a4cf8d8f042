-- Cell states: who is ready, who failed, and who must start again.

-- name: ready_cells
-- The next page of cells in a state that their eight neighbours have also reached.
-- The one-ring rule. A place without a cell holds no points, and so holds nobody up.
SELECT id FROM cells AS cell
WHERE state = :'needs' AND id > :'after' AND (
    SELECT min(neighbour.state)
    FROM cells AS neighbour
    WHERE neighbour.grid_column IN (cell.grid_column - 1, cell.grid_column, cell.grid_column + 1)
      AND neighbour.grid_row IN (cell.grid_row - 1, cell.grid_row, cell.grid_row + 1)
) >= :'needs'
ORDER BY id
LIMIT :'page';

-- name: count_cells_in_state
-- How many cells are in a state.
SELECT count(*) FROM cells WHERE state = :'state';

-- name: cells_in_state
-- The ids of the cells in a state, in Z-order.
SELECT id FROM cells WHERE state = :'state' ORDER BY id;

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
-- What was computed within reach of a failed cell, or of those that waited for it, lacked them.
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
ANALYZE cells, changes;

-- name: set_back_near_changes
-- Set back to a state the cells that lie near a change, or whose buildings do.
UPDATE cells SET state = :'state'
WHERE state > :'state' AND id IN (
    SELECT cells.id FROM changes JOIN cells ON geom && ST_Expand(area, :'reach')
    WHERE changes.state = :'changed' AND cells.state > :'state'
    UNION
    SELECT cells.id FROM changes JOIN cells ON model_extent && ST_Expand(area, :'extent_reach')
    WHERE changes.state = :'changed' AND cells.state > :'state'
);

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

-- name: clear_changes
-- Forget the changes, once they have been applied.
DELETE FROM changes;
