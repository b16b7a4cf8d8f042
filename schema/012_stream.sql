-- One queue over all stages: a cell moves on while tiles are still being loaded.

CREATE TABLE awaited_tiles (
    tile_id integer PRIMARY KEY REFERENCES tiles ON DELETE CASCADE,
    first_cell bigint NOT NULL,
    geom geometry NOT NULL,
    parts integer NOT NULL DEFAULT 1
);
CREATE INDEX ON awaited_tiles (first_cell);
CREATE INDEX ON awaited_tiles USING gist (geom);
COMMENT ON TABLE awaited_tiles IS 'Where points are yet to come. The cells in reach wait for them. Empty after a run.';
COMMENT ON COLUMN awaited_tiles.tile_id IS 'A tile that is pending, or whose points have no cells yet.';
COMMENT ON COLUMN awaited_tiles.first_cell IS 'The least id of the cells that it may make; 0 where its bounds are unknown.';
COMMENT ON COLUMN awaited_tiles.geom IS 'The bounds that its header claims; the whole plane where it has none to trust.';
COMMENT ON COLUMN awaited_tiles.parts IS 'How many tasks share the loading of it.';
COMMENT ON COLUMN tiles.survey_classes IS 'The class codes that its points came with; while pending, those of its first points.';

INSERT INTO awaited_tiles
SELECT tiles.id, 0, ST_MakeEnvelope(-1e12, -1e12, 1e12, 1e12, srid)
FROM tiles, dataset WHERE status = 'pending';

CREATE TABLE loaded_parts (
    tile_id integer REFERENCES tiles ON DELETE CASCADE,
    part integer,
    point_count bigint NOT NULL,
    survey_classes smallint[] NOT NULL,
    first_gps_time double precision NOT NULL,
    last_gps_time double precision NOT NULL,
    is_whole boolean NOT NULL,
    PRIMARY KEY (tile_id, part)
);
COMMENT ON TABLE loaded_parts IS 'The parts of a pending tile whose patches are staged. Nothing reads those until the last is in. Empty after a run.';
COMMENT ON COLUMN loaded_parts.tile_id IS 'The tile.';
COMMENT ON COLUMN loaded_parts.part IS 'Its place among the tile''s parts, from 0.';
COMMENT ON COLUMN loaded_parts.point_count IS 'As in tiles.';
COMMENT ON COLUMN loaded_parts.survey_classes IS 'As in tiles.';
COMMENT ON COLUMN loaded_parts.first_gps_time IS 'As in tiles; infinite where it has none.';
COMMENT ON COLUMN loaded_parts.last_gps_time IS 'The same for the last.';
COMMENT ON COLUMN loaded_parts.is_whole IS 'Whether all its points lay in the area that was asked for.';

-- PDAL used to write to tables of its own, which a killed run left for the next to drop.
DO $$
DECLARE
    staging regclass;
BEGIN
    FOR staging IN
        SELECT oid FROM pg_class
        WHERE relnamespace = (SELECT relnamespace FROM pg_class WHERE oid = 'tiles'::regclass)
          AND relkind = 'r' AND relname ~ '^pdal_staging_[0-9a-f]{32}$'
    LOOP
        EXECUTE format('DROP TABLE %s', staging);
    END LOOP;
END
$$;

ALTER TABLE dataset ADD last_settled_id bigint NOT NULL DEFAULT 0;
UPDATE dataset SET last_settled_id = (SELECT coalesce(max(id), 0) FROM buildings);
COMMENT ON COLUMN dataset.last_settled_id IS 'A building with a greater id was stored while tiles were still to come. If those change it, it takes the key that it would have had with them.';

CREATE INDEX ON cells (id) WHERE is_unmatched;
CREATE INDEX ON fragments USING gist (geom) WHERE root_id IS NULL;
COMMENT ON COLUMN fragments.root_id IS 'The smallest id in the whole, and so the same on any grid. NULL until the whole is known; -1 for a sheet that is too large to be a roof.';

-- Trees are now set back as buildings are stored. A run that was stopped just after that still owes it.
UPDATE cells SET state = 'modelled'
WHERE state > 'modelled' AND id IN (
    SELECT reached.id
    FROM dataset, cells AS modelled JOIN cells AS reached ON reached.geom && modelled.model_extent
    WHERE modelled.state = 'modelled' AND settings -> 'scene' ? 'trees'
);
