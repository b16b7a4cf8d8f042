-- Cell states: who is ready, who failed, and who must start again.

-- name: ready_cells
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
SELECT count(*) FROM cells WHERE state = :'state';

-- name: cells_in_state
SELECT id FROM cells WHERE state = :'state' ORDER BY id;

-- name: furthest_state
SELECT max(state)::text FROM cells;

-- name: advance_cell
-- A task's first statement. It locks the row, so a task that is run twice works only once.
UPDATE cells SET state = :'gives', error = NULL
WHERE id = :'cell' AND state = :'needs'
RETURNING (SELECT coalesce(sum(point_count), 0) FROM patches WHERE cell_id = cells.id)
    + (SELECT coalesce(sum(point_count), 0) FROM staged_patches WHERE cell_id = cells.id);

-- name: record_failure
UPDATE cells SET error = coalesce(error, :'error') WHERE id = :'cell';

-- name: retry_failures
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
INSERT INTO changes (cell_id, state, area) VALUES (:'cell', :'state', :'area'::bytea::geometry);

-- name: has_changes
SELECT EXISTS (SELECT FROM changes);

-- name: changed_states
SELECT DISTINCT state::text FROM changes;

-- name: new_cell_ids
SELECT DISTINCT cell_id FROM changes
WHERE NOT EXISTS (SELECT FROM cells WHERE cells.id = changes.cell_id);

-- name: new_cells_in_halo
SELECT DISTINCT x, y
FROM (SELECT ST_Expand(area, :'halo') AS near FROM changes WHERE state = 'loaded') AS places,
    (SELECT cell_size_m / unit_m AS side FROM dataset) AS grid,
    generate_series(floor(ST_XMin(near) / side)::integer, floor(ST_XMax(near) / side)::integer) AS x,
    generate_series(floor(ST_YMin(near) / side)::integer, floor(ST_YMax(near) / side)::integer) AS y
WHERE NOT EXISTS (SELECT FROM cells WHERE grid_column = x AND grid_row = y);

-- name: insert_cells
INSERT INTO cells (id, grid_column, grid_row, geom)
SELECT new.id, x, y, ST_MakeEnvelope(x * side, y * side, (x + 1) * side, (y + 1) * side, srid)
FROM unnest(:'ids'::bigint[], :'columns'::integer[], :'rows'::integer[]) AS new (id, x, y),
    (SELECT srid, cell_size_m / unit_m AS side FROM dataset) AS grid;

-- name: analyze_cells_and_changes
ANALYZE cells, changes;

-- name: set_back_near_changes
UPDATE cells SET state = :'state'
WHERE state > :'state' AND id IN (
    SELECT cells.id FROM changes JOIN cells ON geom && ST_Expand(area, :'reach')
    WHERE changes.state = :'changed' AND cells.state > :'state'
    UNION
    SELECT cells.id FROM changes JOIN cells ON model_extent && ST_Expand(area, :'extent_reach')
    WHERE changes.state = :'changed' AND cells.state > :'state'
);

-- name: set_back_all
UPDATE cells SET state = :'state' WHERE state > :'state';

-- name: drop_stale_fragments
-- A cell that was set back finds its fragments anew, and all that they were part of is reopened.
WITH stale AS (
    DELETE FROM fragments USING cells
    WHERE cells.id = cell_id
      AND state < CASE kind WHEN 'sheet' THEN 'scanned' ELSE 'split' END::cell_state
    RETURNING kind, cell_id, root_id
)
UPDATE fragments SET root_id = NULL
WHERE (kind, root_id) IN (SELECT kind, root_id FROM stale)
  AND (kind, cell_id) NOT IN (SELECT kind, cell_id FROM stale);

-- name: drop_empty_cells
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
DELETE FROM changes;
