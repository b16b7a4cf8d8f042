-- What `etl status` tells.

-- name: read_one_snapshot
-- Make this transaction read-only, and have all its queries see the same data.
SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY;

-- name: is_locked_by_another
-- Whether another session holds the dataset's lock.
SELECT EXISTS (
    SELECT FROM pg_locks
    WHERE locktype = 'advisory' AND granted AND pid <> pg_backend_pid()
      AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
      AND (classid::bigint << 32 | objid::bigint) = hashtextextended('pgcity run ' || :'dataset', 0)
);

-- name: totals
-- The numbers of points, terrain triangles, failed cells, and unlisted and doubted buildings.
SELECT
    (SELECT coalesce(sum(point_count), 0)::bigint FROM tiles WHERE status = 'loaded') AS points,
    (SELECT coalesce(sum(triangle_count), 0) FROM terrain) AS triangles,
    (SELECT count(*) FROM cells WHERE error IS NOT NULL) AS failed_cells,
    (SELECT count(*) FROM unlisted_buildings) AS unlisted,
    (SELECT count(*) FROM review) AS to_review,
    (SELECT count(*) FROM buildings WHERE doubts IS NULL) AS unjudged;

-- name: scene_totals
-- The numbers of bodies of water, bridges and trees.
SELECT (SELECT count(*) FROM water) AS water, (SELECT count(*) FROM bridges) AS bridges,
    (SELECT count(*) FROM trees) AS trees;

-- name: tiles_by_status
-- How many tiles have each status.
SELECT status, count(*) AS tiles FROM tiles GROUP BY status ORDER BY status;

-- name: cells_by_state
-- How many cells are in each state, in the order of the stages.
SELECT state::text, count(*) AS cells FROM cells GROUP BY state ORDER BY cells.state;

-- name: buildings_by_status
-- How many buildings have each status, the commonest first.
SELECT status, count(*) AS buildings FROM buildings GROUP BY status ORDER BY 2 DESC, 1;

-- name: solids_by_lod
-- How many solids there are at each level of detail.
SELECT lod::text, count(*) AS solids FROM solids WHERE building_id IS NOT NULL GROUP BY lod ORDER BY lod;

-- name: failures
-- The commonest errors of cells, each with a count and one such cell.
SELECT error, count(*) AS cells, min(id) AS example FROM cells WHERE error IS NOT NULL
GROUP BY error ORDER BY 2 DESC, 1 LIMIT :'most';

-- name: skipped_tiles
-- The reasons why the first few skipped tiles were skipped.
SELECT reason FROM tiles WHERE status = 'skipped' ORDER BY path LIMIT :'most';

-- name: tile_warnings
-- The commonest warnings about tiles, each with a count and one such tile.
-- Those that differ only in a number, such as that of a line, are one.
SELECT min(reason) AS reason, count(*) AS tiles, min(path) AS example FROM tiles
WHERE status <> 'skipped' AND reason IS NOT NULL
GROUP BY regexp_replace(reason, '\d+', '', 'g') ORDER BY 2 DESC, 1 LIMIT :'most';
