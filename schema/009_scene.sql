-- The rest of the scene: water, bridges and trees.

ALTER TYPE cell_state ADD VALUE 'furnished' BEFORE 'done';

-- A dataset that exists already gains them only when its user asks.
UPDATE dataset SET settings = settings || '{"scene": []}';

ALTER TABLE fragments
    DROP CONSTRAINT fragments_kind_check,
    ADD CONSTRAINT fragments_kind_check CHECK (kind IN ('sheet', 'building', 'void'));
COMMENT ON COLUMN fragments.kind IS 'sheet: of the lowest smooth surface, which is ground or a roof. building: of a building. void: of what may be water or a bridge.';
COMMENT ON TABLE cells IS 'A square of the grid anchored at the CRS origin, and the unit of work. There are rows only where points or footprints are, where points come within 4 m, and in gaps that may be water.';

CREATE TABLE void_pieces (
    fragment_id bigint PRIMARY KEY,
    kind text NOT NULL DEFAULT 'void',
    outlines bytea[] NOT NULL,
    samples bytea NOT NULL,
    FOREIGN KEY (kind, fragment_id) REFERENCES fragments ON DELETE CASCADE
);
COMMENT ON TABLE void_pieces IS 'What a cell found of possible water and decks that go on in another cell.';
COMMENT ON COLUMN void_pieces.fragment_id IS 'The fragment.';
COMMENT ON COLUMN void_pieces.kind IS 'Its kind, which is part of its key.';
COMMENT ON COLUMN void_pieces.outlines IS 'Of the water, the decks, and the decks over water, as WKB in metres.';
COMMENT ON COLUMN void_pieces.samples IS 'The elevations of its banks, echoes and decks.';

CREATE TABLE deck_patches (
    patch_id bigint PRIMARY KEY,
    tile_id integer NOT NULL REFERENCES tiles ON DELETE CASCADE,
    cell_id bigint NOT NULL,
    classes bytea NOT NULL
);
CREATE INDEX ON deck_patches (cell_id);
CREATE INDEX ON deck_patches (tile_id);
COMMENT ON TABLE deck_patches IS 'A patch in which points on a bridge were given class 17.';
COMMENT ON COLUMN deck_patches.patch_id IS 'The patch.';
COMMENT ON COLUMN deck_patches.tile_id IS 'The file that its points came from.';
COMMENT ON COLUMN deck_patches.cell_id IS 'The cell that holds them.';
COMMENT ON COLUMN deck_patches.classes IS 'The class that each had before, which the stages go on reading.';

CREATE TABLE water (
    id bigint PRIMARY KEY,
    level_z double precision NOT NULL,
    area_m2 double precision NOT NULL,
    geom geometry NOT NULL,
    root_id bigint
);
CREATE INDEX ON water USING gist (geom);
COMMENT ON TABLE water IS 'A level body of water. A river that falls has a row for each level reach.';
COMMENT ON COLUMN water.id IS 'The key, made from its place.';
COMMENT ON COLUMN water.level_z IS 'The elevation of its surface, in the dataset''s unit of Z.';
COMMENT ON COLUMN water.area_m2 IS 'Without islands.';
COMMENT ON COLUMN water.geom IS 'Its outline, with islands as holes. It runs on under bridges.';
COMMENT ON COLUMN water.root_id IS 'The root of the fragments that it was found in.';

CREATE TABLE bridges (
    id bigint PRIMARY KEY,
    deck_z double precision NOT NULL,
    area_m2 double precision NOT NULL,
    geom geometry NOT NULL,
    root_id bigint,
    deck double precision[] NOT NULL DEFAULT '{}',
    beneath double precision[] NOT NULL DEFAULT '{}'
);
CREATE INDEX ON bridges USING gist (geom);
COMMENT ON TABLE bridges IS 'The deck of a bridge. The terrain passes beneath it.';
COMMENT ON COLUMN bridges.id IS 'The key, made from its place.';
COMMENT ON COLUMN bridges.deck_z IS 'The median elevation of the deck, in the dataset''s unit of Z.';
COMMENT ON COLUMN bridges.area_m2 IS 'Of its outline.';
COMMENT ON COLUMN bridges.geom IS 'Its outline.';
COMMENT ON COLUMN bridges.root_id IS 'The root of the fragments that it was found in.';
COMMENT ON COLUMN bridges.deck IS 'X, Y and Z of places on the deck, some 3 m apart.';
COMMENT ON COLUMN bridges.beneath IS 'The same of the land under it. Empty over water.';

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
