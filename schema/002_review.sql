-- What pgcity doubts about each building, and how given footprints compare with the points.

ALTER TABLE buildings
    ADD confidence double precision,
    ADD doubts text[],
    ADD built_share double precision,
    ADD offset_m double precision,
    ADD attributes jsonb;
COMMENT ON COLUMN buildings.confidence IS 'From 0 to 1: the probability that this is a building with about this outline.';
COMMENT ON COLUMN buildings.doubts IS 'Reasons to check it: maybe_vegetation, cut_by_edge, poor_fit, few_points, footprint_mismatch, simplified, no_solid. Empty means none. NULL until it is modelled again after an upgrade.';
COMMENT ON COLUMN buildings.built_share IS 'The share of the given footprint on which the points show no open ground.';
COMMENT ON COLUMN buildings.offset_m IS 'How far the points lie off the given footprint; 0 where they agree.';
COMMENT ON COLUMN buildings.attributes IS 'The other fields of the given footprint, by name.';
COMMENT ON COLUMN buildings.footprint IS 'Its outline, with courtyards as holes. Of a given footprint, the part that stands.';

ALTER TABLE footprints ADD attributes jsonb;
COMMENT ON COLUMN footprints.attributes IS 'Its fields other than the id, by name. NULL where it has none.';

CREATE TABLE unlisted_buildings (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    key text NOT NULL,
    cell_id bigint NOT NULL REFERENCES cells ON DELETE CASCADE,
    area_m2 double precision NOT NULL,
    height_m double precision NOT NULL,
    geom geometry NOT NULL
);
CREATE INDEX ON unlisted_buildings (cell_id);
CREATE INDEX ON unlisted_buildings USING gist (geom);
COMMENT ON TABLE unlisted_buildings IS 'A building in the points that no given footprint covers. With --unlisted it is in buildings too.';
COMMENT ON COLUMN unlisted_buildings.id IS 'The integer key.';
COMMENT ON COLUMN unlisted_buildings.key IS 'The key that it has in buildings, with --unlisted.';
COMMENT ON COLUMN unlisted_buildings.cell_id IS 'The cell whose task found it.';
COMMENT ON COLUMN unlisted_buildings.area_m2 IS 'Of its outline.';
COMMENT ON COLUMN unlisted_buildings.height_m IS 'Of its LoD1.2 block.';
COMMENT ON COLUMN unlisted_buildings.geom IS 'Its outline, as detected.';
