-- Buildings that keep their identity when they are modelled again.

CREATE TABLE staged_buildings (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    cell_id bigint NOT NULL REFERENCES cells ON DELETE CASCADE,
    key text NOT NULL,
    origin text NOT NULL CHECK (origin IN ('detected', 'given', 'drawn')),
    building_id bigint,
    footprint geometry,
    facts json NOT NULL,
    extracted bytea
);
CREATE INDEX ON staged_buildings (cell_id);
COMMENT ON TABLE staged_buildings IS 'A building as its cell modelled it, until it has been matched with the earlier ones. Empty after a run.';
COMMENT ON COLUMN staged_buildings.id IS 'The key.';
COMMENT ON COLUMN staged_buildings.cell_id IS 'The cell whose task modelled it.';
COMMENT ON COLUMN staged_buildings.key IS 'The key that it would have in a fresh dataset.';
COMMENT ON COLUMN staged_buildings.origin IS 'Where its footprint comes from: the points, --footprints, or an edit.';
COMMENT ON COLUMN staged_buildings.building_id IS 'Its row in buildings. NULL until it has been matched.';
COMMENT ON COLUMN staged_buildings.footprint IS 'Its outline.';
COMMENT ON COLUMN staged_buildings.facts IS 'Its other columns of buildings, by name.';
COMMENT ON COLUMN staged_buildings.extracted IS 'Its geometry for extracted_points, if any.';

CREATE TABLE staged_solids (
    staged_id bigint REFERENCES staged_buildings ON DELETE CASCADE,
    lod numeric(2, 1),
    volume_m3 double precision NOT NULL,
    rmse_m double precision,
    wkb bytea NOT NULL,
    kinds text[] NOT NULL,
    areas_m2 double precision[] NOT NULL,
    slopes_deg double precision[] NOT NULL,
    azimuths_deg double precision[] NOT NULL,
    PRIMARY KEY (staged_id, lod)
);
COMMENT ON TABLE staged_solids IS 'A solid of a staged building, with its faces. Empty after a run.';
COMMENT ON COLUMN staged_solids.staged_id IS 'The staged building.';
COMMENT ON COLUMN staged_solids.lod IS 'As in solids.';
COMMENT ON COLUMN staged_solids.volume_m3 IS 'As in solids.';
COMMENT ON COLUMN staged_solids.rmse_m IS 'As in solids.';
COMMENT ON COLUMN staged_solids.wkb IS 'Its geometry, as EWKB.';
COMMENT ON COLUMN staged_solids.kinds IS 'Of each face, as in surfaces.';
COMMENT ON COLUMN staged_solids.areas_m2 IS 'Of each face.';
COMMENT ON COLUMN staged_solids.slopes_deg IS 'Of each face.';
COMMENT ON COLUMN staged_solids.azimuths_deg IS 'Of each face.';

ALTER TABLE cells ADD is_unmatched boolean NOT NULL DEFAULT false;
COMMENT ON COLUMN cells.is_unmatched IS 'Whether it has been modelled since its rows in buildings were written.';

CREATE TABLE retired (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    key text NOT NULL UNIQUE,
    building_id bigint NOT NULL,
    source_id text,
    successor text,
    retired_at timestamptz NOT NULL DEFAULT now(),
    user_values jsonb,
    geom geometry
);
CREATE INDEX ON retired USING gist (geom);
COMMENT ON TABLE retired IS 'A key that has ended. No other building gets it; if the same one returns, it has its key and values again.';
COMMENT ON COLUMN retired.id IS 'The integer key.';
COMMENT ON COLUMN retired.key IS 'The key that the building had.';
COMMENT ON COLUMN retired.building_id IS 'The id that it had.';
COMMENT ON COLUMN retired.source_id IS 'The id of its given footprint, if any.';
COMMENT ON COLUMN retired.successor IS 'The key of the building that took its place, if any.';
COMMENT ON COLUMN retired.retired_at IS 'When it ended.';
COMMENT ON COLUMN retired.user_values IS 'What your own columns of buildings held, by name. NULL where they were empty.';
COMMENT ON COLUMN retired.geom IS 'Its last footprint. NULL where only the key ended, and the building lives on.';

-- A cell that loses its points must not take buildings with it before they have been retired.
ALTER TABLE buildings DROP CONSTRAINT buildings_cell_id_fkey;
CREATE INDEX ON buildings (id) WHERE status = 'gone';
COMMENT ON COLUMN buildings.id IS 'The integer key. A building that is modelled again keeps it.';
COMMENT ON COLUMN buildings.key IS 'The user''s id, or where its southernmost pixel lay when it was first found, in metres. A building that is modelled again keeps it.';
COMMENT ON COLUMN buildings.status IS 'ok; fallback (a simpler solid than asked for); extruded (to the given height); or, with no solid: no_points, invalid_footprint, failed, gone (but a table of yours refers to it).';

ALTER TABLE solids ALTER building_id DROP NOT NULL;
ALTER TABLE surfaces ALTER building_id DROP NOT NULL;
COMMENT ON COLUMN solids.building_id IS 'The building. NULL for an outdated solid, which is kept because you refer to it or wrote on it.';
COMMENT ON COLUMN surfaces.building_id IS 'The building. NULL for an outdated face, which is kept because you refer to it or wrote on it.';
