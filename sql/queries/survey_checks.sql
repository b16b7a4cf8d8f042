-- What classifying finds out about the survey: wrong labels, and flights that disagree.

-- name: renew_classifier
-- Take up this release's classifier, and give every file's labels a new hearing.
WITH checks AS (DELETE FROM ground_checks), tiles AS (DELETE FROM mislabelled_tiles)
UPDATE dataset SET classifier_format = DEFAULT;

-- name: mislabelled_tiles
-- The files whose labels are set aside, by name.
SELECT id, path FROM tiles JOIN mislabelled_tiles ON tile_id = id ORDER BY path;

-- name: save_ground_checks
-- Record, for each tile with ground labels in a cell, how many of those seem to be wrong.
INSERT INTO ground_checks (cell_id, tile_id, labelled, standing)
SELECT :'cell', * FROM unnest(:'tiles'::integer[], :'labelled'::integer[], :'standing'::integer[])
ON CONFLICT (cell_id, tile_id) DO UPDATE
SET labelled = excluded.labelled, standing = excluded.standing;

-- name: suspect_tiles
-- Of the files with labels in some cells, or in any, those with too many wrong ones so far.
-- The count is complete once all of a file's cells are classified.
SELECT tile_id, NOT EXISTS (SELECT FROM staged_patches WHERE tile_id = checks.tile_id) AND NOT EXISTS (
    SELECT FROM patches JOIN cells ON cells.id = cell_id
    WHERE tile_id = checks.tile_id AND state < 'classified'
) AS is_complete
FROM ground_checks AS checks
WHERE tile_id IN (
        SELECT tile_id FROM ground_checks WHERE cell_id = ANY (:'cells'::bigint[])
        UNION
        SELECT id FROM tiles WHERE :'cells'::bigint[] IS NULL
    )
  AND NOT EXISTS (SELECT FROM mislabelled_tiles WHERE tile_id = checks.tile_id)
GROUP BY tile_id
HAVING sum(standing) > greatest(:'share' * sum(labelled), :'fewest');

-- name: set_labels_aside
-- List some files as mislabelled, and note their places as changed.
WITH wrong AS (INSERT INTO mislabelled_tiles SELECT unnest(:'tiles'::integer[]) RETURNING tile_id)
INSERT INTO changes (cell_id, state, area)
SELECT cell_id, 'scanned', geom FROM patches JOIN wrong USING (tile_id);

-- name: delete_flight_offset
-- Forget what a cell showed when it was last classified.
DELETE FROM flight_offsets WHERE cell_id = :'cell';

-- name: insert_flight_offset
-- Record that a cell's ground lies in two layers.
INSERT INTO flight_offsets (cell_id, offset_m, area_m2, x, y)
VALUES (:'cell', :'offset_m', :'area_m2', :'x', :'y');

-- name: widest_flight_offset
-- The cell with the most doubled ground, and the number of cells that have any.
SELECT offset_m, x, y, count(*) OVER () AS cells
FROM flight_offsets ORDER BY area_m2 DESC, cell_id LIMIT 1;
