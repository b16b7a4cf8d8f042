-- What LAS tiles say beside their points. Tiles that were loaded before this have none of it.

ALTER TABLE tiles ADD las_header jsonb;
COMMENT ON COLUMN tiles.las_header IS 'Its file source id, project id and system; and its scales and offsets, unless it was reprojected. NULL for other formats.';

CREATE TABLE tile_records (
    tile_id integer NOT NULL REFERENCES tiles ON DELETE CASCADE,
    position integer NOT NULL,
    user_id text NOT NULL,
    record_id integer NOT NULL,
    description text NOT NULL,
    data bytea NOT NULL,
    PRIMARY KEY (tile_id, position)
);
COMMENT ON TABLE tile_records IS 'A variable-length record of a LAS tile. An export repeats those that its tiles agree on.';
COMMENT ON COLUMN tile_records.tile_id IS 'The tile.';
COMMENT ON COLUMN tile_records.position IS 'Its place among the tile''s kept records, from 0.';
COMMENT ON COLUMN tile_records.user_id IS 'Who defined this kind of record.';
COMMENT ON COLUMN tile_records.record_id IS 'Which of their kinds it is.';
COMMENT ON COLUMN tile_records.description IS 'As in the file.';
COMMENT ON COLUMN tile_records.data IS 'Its content.';
