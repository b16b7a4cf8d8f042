-- Blocks of houses, and the land parcels that part them.

ALTER TABLE dataset ADD parcels_digest text;
COMMENT ON COLUMN dataset.parcels_digest IS 'A hash of the given parcels, to notice new ones. NULL where there are none.';

-- Not `parcels`, which would hide the table of that name that users have for the SQL examples.
CREATE TABLE given_parcels (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    geom geometry NOT NULL
);
CREATE INDEX ON given_parcels USING gist (geom);
COMMENT ON TABLE given_parcels IS 'A polygon given with --parcels, reprojected and repaired.';
COMMENT ON COLUMN given_parcels.id IS 'The key.';
COMMENT ON COLUMN given_parcels.geom IS 'The polygon.';

ALTER TABLE footprints ADD block_key text;
COMMENT ON COLUMN footprints.block_key IS 'The least key among the footprints that it touches, directly or through others, and its own.';

ALTER TABLE buildings ADD block_key text;
COMMENT ON COLUMN buildings.block_key IS 'Shared by the buildings of one block: those that stand wall to wall.';

UPDATE footprints SET block_key = coalesce(named.block_key, key)
FROM (
    SELECT id, min(key COLLATE "C") FILTER (WHERE block IS NOT NULL) OVER (PARTITION BY block)
    FROM (
        SELECT id, key, ST_ClusterDBSCAN(geom, (SELECT 0.2 / unit_m FROM dataset), 1) OVER () AS block
        FROM footprints
    ) AS clustered
) AS named (footprint, block_key)
WHERE id = footprint;

-- A detected building's key is its block's, with a number after it where the block has several.
UPDATE buildings SET block_key = coalesce(
    (SELECT footprints.block_key FROM footprints WHERE footprints.key = buildings.key),
    regexp_replace(buildings.key, '(?<=\.\d)-\d+$', '')
);
CREATE INDEX ON buildings (block_key);
