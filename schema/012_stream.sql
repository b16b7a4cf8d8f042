-- One queue over all stages: a cell moves on while tiles are still being loaded.

CREATE TABLE awaited_tiles (
    tile_id integer PRIMARY KEY REFERENCES tiles ON DELETE CASCADE,
    first_cell bigint NOT NULL,
    geom geometry NOT NULL
);
CREATE INDEX ON awaited_tiles (first_cell);
CREATE INDEX ON awaited_tiles USING gist (geom);
COMMENT ON TABLE awaited_tiles IS 'Where points are yet to come. The cells in reach wait for them. Empty after a run.';
COMMENT ON COLUMN awaited_tiles.tile_id IS 'A tile that is pending, or whose points have no cells yet.';
COMMENT ON COLUMN awaited_tiles.first_cell IS 'The least id of the cells that it may make; 0 where its bounds are unknown.';
COMMENT ON COLUMN awaited_tiles.geom IS 'The bounds that its header claims; the whole plane where it has none to trust.';
COMMENT ON COLUMN tiles.survey_classes IS 'The class codes that its points came with; while pending, those of its first points.';

INSERT INTO awaited_tiles
SELECT tiles.id, 0, ST_MakeEnvelope(-1e12, -1e12, 1e12, 1e12, srid)
FROM tiles, dataset WHERE status = 'pending';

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
