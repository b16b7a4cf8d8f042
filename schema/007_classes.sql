-- Learnt verdicts on sheets, and what classifying finds out about the survey itself.

ALTER TABLE dataset ADD classifier_format smallint NOT NULL DEFAULT 2;
UPDATE dataset SET classifier_format = 1 WHERE EXISTS (SELECT FROM cells WHERE state > 'loaded');
COMMENT ON COLUMN dataset.classifier_format IS 'The format whose default classifier made the classes. New tiles get the same one, until --from classify.';

ALTER TABLE fragments ADD verdict smallint NOT NULL DEFAULT -3;
UPDATE fragments SET verdict = 3 WHERE raised;
COMMENT ON COLUMN fragments.verdict IS 'For a sheet: from -3, surely land, to 3, surely a roof; 4 for the deck of a bridge.';

CREATE TABLE ground_checks (
    cell_id bigint NOT NULL REFERENCES cells ON DELETE CASCADE,
    tile_id integer NOT NULL REFERENCES tiles ON DELETE CASCADE,
    labelled integer NOT NULL,
    standing integer NOT NULL,
    PRIMARY KEY (cell_id, tile_id)
);
CREATE INDEX ON ground_checks (tile_id);
COMMENT ON TABLE ground_checks IS 'With --classes auto, how well the survey''s class 2 agrees with the prediction.';
COMMENT ON COLUMN ground_checks.cell_id IS 'The cell.';
COMMENT ON COLUMN ground_checks.tile_id IS 'The file that the points came from.';
COMMENT ON COLUMN ground_checks.labelled IS 'Its points of class 2 in the cell.';
COMMENT ON COLUMN ground_checks.standing IS 'Those of them that seem to be roofs or trees.';

CREATE TABLE mislabelled_tiles (tile_id integer PRIMARY KEY REFERENCES tiles ON DELETE CASCADE);
COMMENT ON TABLE mislabelled_tiles IS 'Files whose class 2 is plainly not the ground. --classes auto predicts all their classes.';
COMMENT ON COLUMN mislabelled_tiles.tile_id IS 'The file.';

CREATE TABLE flight_offsets (
    cell_id bigint PRIMARY KEY REFERENCES cells ON DELETE CASCADE,
    offset_m double precision NOT NULL,
    area_m2 double precision NOT NULL,
    x double precision NOT NULL,
    y double precision NOT NULL
);
COMMENT ON TABLE flight_offsets IS 'Cells whose ground was scanned in two layers, by flights that disagree in height.';
COMMENT ON COLUMN flight_offsets.cell_id IS 'The cell.';
COMMENT ON COLUMN flight_offsets.offset_m IS 'The median distance between the layers.';
COMMENT ON COLUMN flight_offsets.area_m2 IS 'Roughly how much of the cell shows both.';
COMMENT ON COLUMN flight_offsets.x IS 'A place that does, in the CRS.';
COMMENT ON COLUMN flight_offsets.y IS 'The same place''s northing.';
