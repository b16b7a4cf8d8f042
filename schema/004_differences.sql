-- What changed between two surveys.

CREATE TABLE differences (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind text NOT NULL
        CHECK (kind IN ('new', 'demolished', 'raised', 'lowered', 'extended', 'reduced')),
    old_key text,
    new_key text,
    area_m2 double precision NOT NULL,
    height_change_m double precision NOT NULL,
    volume_change_m3 double precision NOT NULL,
    geom geometry NOT NULL
);
CREATE INDEX ON differences USING gist (geom);
COMMENT ON TABLE differences IS 'A change to a building since an older survey, as the last `etl diff` found it.';
COMMENT ON COLUMN differences.id IS 'The key.';
COMMENT ON COLUMN differences.kind IS 'new or demolished: a whole building. raised or lowered: its roof, or part of that. extended or reduced: its footprint.';
COMMENT ON COLUMN differences.old_key IS 'The building in the older dataset, if that has one there.';
COMMENT ON COLUMN differences.new_key IS 'The building in this dataset, if it has one there.';
COMMENT ON COLUMN differences.area_m2 IS 'Of the part that changed.';
COMMENT ON COLUMN differences.height_change_m IS 'The mean over that part; negative where it is lower now.';
COMMENT ON COLUMN differences.volume_change_m3 IS 'The area times that height.';
COMMENT ON COLUMN differences.geom IS 'The part that changed.';
