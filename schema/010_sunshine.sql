-- The sunshine on roof faces; sql/sunshine.sql computes it.

CREATE TYPE sky AS (
    east double precision[],
    north double precision[],
    up double precision[],
    diffuse double precision,
    reflected double precision
);
COMMENT ON TYPE sky IS 'A year''s light at one place, scaled so that the best plane gets 1.';
COMMENT ON COLUMN sky.east IS 'Of each beam: a vector towards the sun, as long as the light is strong.';
COMMENT ON COLUMN sky.north IS 'As east, and towards grid north.';
COMMENT ON COLUMN sky.up IS 'As east.';
COMMENT ON COLUMN sky.diffuse IS 'What the rest of the sky sheds on level ground.';
COMMENT ON COLUMN sky.reflected IS 'What level ground reflects.';
