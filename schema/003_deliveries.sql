-- Loading part of a tile, and telling the strips of one survey from a second survey.

ALTER TABLE tiles
    ADD area geometry,
    ADD first_gps_time double precision,
    ADD last_gps_time double precision,
    ADD is_compared boolean NOT NULL DEFAULT true;
COMMENT ON COLUMN tiles.area IS 'From --bbox and --area: only its points there are loaded. NULL where all are.';
COMMENT ON COLUMN tiles.first_gps_time IS 'The earliest GpsTime of its points. NULL where that is not known.';
COMMENT ON COLUMN tiles.last_gps_time IS 'The latest.';
COMMENT ON COLUMN tiles.is_compared IS 'Whether it has been checked for overlap with other tiles.';
