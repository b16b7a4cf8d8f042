-- The rest of the scene: water, bridges and trees.

CREATE TABLE water (
    id bigint PRIMARY KEY,
    level_z double precision NOT NULL,
    area_m2 double precision NOT NULL,
    geom geometry NOT NULL
);
CREATE INDEX ON water USING gist (geom);
COMMENT ON TABLE water IS 'A level body of water. A river that falls has a row for each level reach.';
COMMENT ON COLUMN water.id IS 'The key, made from its place.';
COMMENT ON COLUMN water.level_z IS 'The elevation of its surface, in the dataset''s unit of Z.';
COMMENT ON COLUMN water.area_m2 IS 'Without islands.';
COMMENT ON COLUMN water.geom IS 'Its outline, with islands as holes. It runs on under bridges.';

CREATE TABLE bridges (
    id bigint PRIMARY KEY,
    deck_z double precision NOT NULL,
    area_m2 double precision NOT NULL,
    geom geometry NOT NULL
);
CREATE INDEX ON bridges USING gist (geom);
COMMENT ON TABLE bridges IS 'The deck of a bridge. The terrain passes beneath it.';
COMMENT ON COLUMN bridges.id IS 'The key, made from its place.';
COMMENT ON COLUMN bridges.deck_z IS 'The median elevation of the deck, in the dataset''s unit of Z.';
COMMENT ON COLUMN bridges.area_m2 IS 'Of its outline.';
COMMENT ON COLUMN bridges.geom IS 'Its outline.';

CREATE TABLE trees (
    id bigint PRIMARY KEY,
    cell_id bigint NOT NULL REFERENCES cells ON DELETE CASCADE,
    ground_z double precision NOT NULL,
    height_m double precision NOT NULL,
    crown_area_m2 double precision NOT NULL,
    geom geometry NOT NULL,
    crown geometry NOT NULL
);
CREATE INDEX ON trees (cell_id);
CREATE INDEX ON trees USING gist (geom);
CREATE INDEX ON trees USING gist (crown);
COMMENT ON TABLE trees IS 'A tree over 3 m high.';
COMMENT ON COLUMN trees.id IS 'The key, made from its place.';
COMMENT ON COLUMN trees.cell_id IS 'The cell that holds its top.';
COMMENT ON COLUMN trees.ground_z IS 'The elevation of the ground under its top, in the unit of the geometry''s Z.';
COMMENT ON COLUMN trees.height_m IS 'From ground_z to its top.';
COMMENT ON COLUMN trees.crown_area_m2 IS 'Of the crown''s outline.';
COMMENT ON COLUMN trees.geom IS 'Its top, with Z.';
COMMENT ON COLUMN trees.crown IS 'The outline of its crown, seen from above.';
