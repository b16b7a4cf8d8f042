-- The tables of a dataset, created in the first schema of the search path.
-- SRIDs and the patch format are declared later, by sql/declare.sql, once the input is known.

CREATE TYPE cell_state AS ENUM (
    'loaded', 'scanned', 'classified', 'mapped', 'split', 'modelled', 'done'
);
COMMENT ON TYPE cell_state IS 'How far a cell has come. The values compare in pipeline order.';

CREATE TABLE dataset (
    id integer PRIMARY KEY DEFAULT 1 CHECK (id = 1),
    crs text,
    crs_name text NOT NULL,
    srid integer NOT NULL,
    unit_m double precision NOT NULL,
    z_unit_m double precision NOT NULL,
    cell_size_m integer NOT NULL,
    pcid integer NOT NULL,
    standard_gps_time boolean NOT NULL,
    has_survey_ground boolean NOT NULL DEFAULT false,
    has_survey_buildings boolean NOT NULL DEFAULT false,
    footprints_digest text,
    settings jsonb NOT NULL
);
COMMENT ON TABLE dataset IS 'One row: what was decided once for the whole dataset.';
COMMENT ON COLUMN dataset.id IS 'Always 1, which keeps the table to one row.';
COMMENT ON COLUMN dataset.crs IS 'The CRS as WKT, with its vertical part. NULL for local metres.';
COMMENT ON COLUMN dataset.crs_name IS 'The CRS as people call it.';
COMMENT ON COLUMN dataset.srid IS 'The SRID of all geometry; 0 for local metres.';
COMMENT ON COLUMN dataset.unit_m IS 'Metres in one unit of X and Y.';
COMMENT ON COLUMN dataset.z_unit_m IS 'Metres in one unit of Z.';
COMMENT ON COLUMN dataset.cell_size_m IS 'The side of a cell.';
COMMENT ON COLUMN dataset.pcid IS 'The format of the patches, in pointcloud_formats.';
COMMENT ON COLUMN dataset.standard_gps_time IS 'True for adjusted standard GPS time, false for seconds of the week.';
COMMENT ON COLUMN dataset.has_survey_ground IS 'Whether any tile came with ground points, which --classes auto keeps.';
COMMENT ON COLUMN dataset.has_survey_buildings IS 'Whether any tile came with building points, which --classes auto keeps.';
COMMENT ON COLUMN dataset.footprints_digest IS 'A hash of the given footprints, to notice new ones. NULL where outlines are detected.';
COMMENT ON COLUMN dataset.settings IS 'The options that shaped the results. A later run takes them over.';

CREATE TABLE tiles (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    path text NOT NULL,
    raw_path bytea NOT NULL,
    status text NOT NULL CHECK (status IN ('pending', 'loaded', 'skipped')),
    reason text,
    given_crs text,
    stamp text,
    digest text,
    point_count bigint,
    survey_classes smallint[]
);
CREATE INDEX ON tiles (path);
CREATE INDEX ON tiles (digest);
COMMENT ON TABLE tiles IS 'An input file.';
COMMENT ON COLUMN tiles.id IS 'The key.';
COMMENT ON COLUMN tiles.path IS 'Where the file was when it was read.';
COMMENT ON COLUMN tiles.raw_path IS 'The same as the file system spells it, which need not be UTF-8.';
COMMENT ON COLUMN tiles.status IS 'pending, loaded or skipped. A tile is loaded whole or not at all.';
COMMENT ON COLUMN tiles.reason IS 'Why it was skipped, or a warning about it.';
COMMENT ON COLUMN tiles.given_crs IS 'The --crs that it is read with, if any.';
COMMENT ON COLUMN tiles.stamp IS 'Its size and modification time: while they hold, it is not hashed again.';
COMMENT ON COLUMN tiles.digest IS 'The SHA-256 of its bytes, so that a copy under another name counts once.';
COMMENT ON COLUMN tiles.point_count IS 'The points loaded from it; while pending, those that its header claims.';
COMMENT ON COLUMN tiles.survey_classes IS 'The class codes that its points came with.';

CREATE TABLE cells (
    id bigint PRIMARY KEY,
    grid_column integer NOT NULL,
    grid_row integer NOT NULL,
    state cell_state NOT NULL DEFAULT 'loaded',
    error text,
    geom geometry NOT NULL,
    model_extent geometry,
    UNIQUE (grid_column, grid_row)
);
CREATE INDEX ON cells (state, id);
CREATE INDEX ON cells USING gist (geom);
CREATE INDEX ON cells USING gist (model_extent) WHERE model_extent IS NOT NULL;
COMMENT ON TABLE cells IS 'A square of the grid anchored at the CRS origin, and the unit of work. There are rows only where points or footprints are, or points come within 4 m.';
COMMENT ON COLUMN cells.id IS 'Its place along a Z-order curve, so that near ids are near cells.';
COMMENT ON COLUMN cells.grid_column IS 'Cells east of the CRS origin.';
COMMENT ON COLUMN cells.grid_row IS 'Cells north of the CRS origin.';
COMMENT ON COLUMN cells.state IS 'The last stage that it has passed.';
COMMENT ON COLUMN cells.error IS 'Why its next stage kept failing. The next run tries again.';
COMMENT ON COLUMN cells.geom IS 'Its square.';
COMMENT ON COLUMN cells.model_extent IS 'All that its buildings were modelled from; a change there has them modelled again.';

CREATE TABLE changes (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    cell_id bigint NOT NULL,
    state cell_state NOT NULL,
    area geometry NOT NULL
);
COMMENT ON TABLE changes IS 'Places whose data have changed, until the cells in reach have been set back.';
COMMENT ON COLUMN changes.id IS 'The key.';
COMMENT ON COLUMN changes.cell_id IS 'The cell there, which may not have a row yet.';
COMMENT ON COLUMN changes.state IS 'What changed: the results that cells in this state hold.';
COMMENT ON COLUMN changes.area IS 'Where.';

CREATE TABLE staged_patches (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    cell_id bigint NOT NULL,
    tile_id integer NOT NULL REFERENCES tiles ON DELETE CASCADE,
    point_count integer NOT NULL,
    geom geometry NOT NULL,
    wkb bytea NOT NULL
);
ALTER TABLE staged_patches ALTER wkb SET STORAGE EXTERNAL;
-- Its rows all come before any goes, and a run ends by truncating it, so a vacuum gains nothing.
ALTER TABLE staged_patches SET (autovacuum_enabled = off, toast.autovacuum_enabled = off);
CREATE INDEX ON staged_patches (cell_id);
CREATE INDEX ON staged_patches (tile_id);
CREATE INDEX ON staged_patches USING gist (geom);
COMMENT ON TABLE staged_patches IS 'Patches that wait for their classes, as plain bytes: the server unpacks each pcpatch that it is given, so it is given each only once. Empty after a run.';
COMMENT ON COLUMN staged_patches.id IS 'The key, which the patch keeps in patches.';
COMMENT ON COLUMN staged_patches.cell_id IS 'The cell that holds its points.';
COMMENT ON COLUMN staged_patches.tile_id IS 'The file that they came from.';
COMMENT ON COLUMN staged_patches.point_count IS 'How many they are.';
COMMENT ON COLUMN staged_patches.geom IS 'Their bounding rectangle.';
COMMENT ON COLUMN staged_patches.wkb IS 'The patch in pgpointcloud''s binary form.';

CREATE DOMAIN format_number AS integer;
COMMENT ON DOMAIN format_number IS 'A pcid. Its check lets pg_restore load patches before their format.';

CREATE TABLE patches (
    id bigint PRIMARY KEY,
    cell_id bigint NOT NULL REFERENCES cells,
    tile_id integer NOT NULL REFERENCES tiles ON DELETE CASCADE,
    point_count integer NOT NULL,
    geom geometry NOT NULL,
    pcid format_number NOT NULL,
    pa pcpatch NOT NULL
);
CREATE INDEX ON patches (cell_id);
CREATE INDEX ON patches (tile_id);
CREATE INDEX ON patches USING gist (geom);
COMMENT ON TABLE patches IS 'Some thousands of neighbouring points of one cell and one tile.';
COMMENT ON COLUMN patches.id IS 'The key.';
COMMENT ON COLUMN patches.cell_id IS 'The cell that holds its points.';
COMMENT ON COLUMN patches.tile_id IS 'The file that they came from.';
COMMENT ON COLUMN patches.point_count IS 'How many they are; summing this reads no patch.';
COMMENT ON COLUMN patches.geom IS 'Their bounding rectangle. Search by this, which has the index.';
COMMENT ON COLUMN patches.pcid IS 'The format of pa. It must come before pa: see sql/point_format.sql.';
COMMENT ON COLUMN patches.pa IS 'The points, with PDAL''s dimension names. Classification is ours; SurveyClassification is the file''s.';

CREATE TABLE rasters (
    cell_id bigint NOT NULL REFERENCES cells ON DELETE CASCADE,
    name text NOT NULL,
    data bytea NOT NULL,
    PRIMARY KEY (cell_id, name)
);
ALTER TABLE rasters ALTER data SET STORAGE EXTERNAL;
COMMENT ON TABLE rasters IS 'What one stage leaves of a cell for later ones, so that they can look far without reading points.';
COMMENT ON COLUMN rasters.cell_id IS 'The cell.';
COMMENT ON COLUMN rasters.name IS 'The layer.';
COMMENT ON COLUMN rasters.data IS 'A JSON line with position, shape and type, then the pixels, sorted by byte and deflated.';

CREATE UNLOGGED TABLE staged_rasters (LIKE rasters INCLUDING ALL);
COMMENT ON TABLE staged_rasters IS 'Rasters that are too large to keep, and can be made again from the points. Empty after a run.';

CREATE TABLE fragments (
    kind text NOT NULL CHECK (kind IN ('sheet', 'building')),
    id bigint NOT NULL,
    cell_id bigint NOT NULL REFERENCES cells ON DELETE CASCADE,
    root_id bigint,
    label integer NOT NULL,
    links bigint[] NOT NULL,
    tallies bigint[] NOT NULL,
    raised boolean NOT NULL DEFAULT false,
    geom geometry NOT NULL,
    PRIMARY KEY (kind, id)
);
CREATE INDEX ON fragments (cell_id, kind);
CREATE INDEX ON fragments (kind, root_id);
CREATE INDEX ON fragments USING gist (geom) WHERE kind = 'building';
COMMENT ON TABLE fragments IS 'The union-find in rows: a cell''s piece of something that may go on in other cells.';
COMMENT ON COLUMN fragments.kind IS 'sheet: of the lowest smooth surface, which is ground or a roof. building: of a building.';
COMMENT ON COLUMN fragments.id IS 'The number of its first pixel, row by row from the south-west.';
COMMENT ON COLUMN fragments.cell_id IS 'The cell.';
COMMENT ON COLUMN fragments.root_id IS 'The smallest id in the whole, and so the same on any grid. NULL until resolved.';
COMMENT ON COLUMN fragments.label IS 'Its value in the cell''s raster of this kind.';
COMMENT ON COLUMN fragments.links IS 'Its joins across the cell''s border. Fragments that share one are one whole.';
COMMENT ON COLUMN fragments.tallies IS 'Counts that add up over the whole; the first is its pixels.';
COMMENT ON COLUMN fragments.raised IS 'For a sheet: whether the whole stands above its surroundings, as a roof does.';
COMMENT ON COLUMN fragments.geom IS 'Its bounding rectangle.';

CREATE TABLE footprints (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    key text NOT NULL UNIQUE,
    source_id text NOT NULL,
    cell_id bigint NOT NULL,
    height_m double precision,
    note text,
    geom geometry
);
CREATE INDEX ON footprints (cell_id);
CREATE INDEX ON footprints USING gist (geom);
COMMENT ON TABLE footprints IS 'A polygon given with --footprints, reprojected and repaired.';
COMMENT ON COLUMN footprints.id IS 'The key.';
COMMENT ON COLUMN footprints.key IS 'The user''s id, with a part number where the feature has several polygons.';
COMMENT ON COLUMN footprints.source_id IS 'The user''s id.';
COMMENT ON COLUMN footprints.cell_id IS 'The cell whose task models it.';
COMMENT ON COLUMN footprints.height_m IS 'From --footprint-height; used where it holds no points.';
COMMENT ON COLUMN footprints.note IS 'What was repaired, or why it could not be.';
COMMENT ON COLUMN footprints.geom IS 'The polygon; NULL where nothing of it was usable.';

CREATE TABLE buildings (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    key text NOT NULL UNIQUE,
    source_id text,
    root_id bigint,
    cell_id bigint NOT NULL REFERENCES cells ON DELETE CASCADE,
    status text NOT NULL,
    note text,
    footprint geometry,
    ground_z double precision,
    roof_z double precision,
    height_m double precision,
    area_m2 double precision,
    volume_m3 double precision,
    point_count integer NOT NULL,
    rmse_m double precision,
    roof_type text,
    eave_z double precision,
    ridge_z double precision,
    p50_z double precision,
    p70_z double precision,
    p95_z double precision,
    roof_area_m2 double precision,
    wall_area_m2 double precision,
    party_wall_m2 double precision,
    storeys integer,
    density_per_m2 double precision,
    gap_share double precision,
    rmse_lod12_m double precision,
    rmse_lod13_m double precision,
    rmse_lod22_m double precision
);
CREATE INDEX ON buildings (cell_id);
CREATE INDEX ON buildings (cell_id) WHERE party_wall_m2 IS NULL;
CREATE INDEX ON buildings USING gist (footprint);
COMMENT ON TABLE buildings IS 'A building. Detected ones that share a wall are one row; given footprints are a row each.';
COMMENT ON COLUMN buildings.id IS 'The integer key. A building keeps it for as long as it keeps its key.';
COMMENT ON COLUMN buildings.key IS 'The same in every run: the user''s id, or where the building''s southernmost pixel lies, in metres.';
COMMENT ON COLUMN buildings.source_id IS 'The id of the given footprint, if any.';
COMMENT ON COLUMN buildings.root_id IS 'The root of its rows in segments, if it was detected.';
COMMENT ON COLUMN buildings.cell_id IS 'The cell whose task modelled it.';
COMMENT ON COLUMN buildings.status IS 'ok; fallback (a simpler solid than asked for); extruded (to the given height); or, with no solid: no_points, invalid_footprint, failed.';
COMMENT ON COLUMN buildings.note IS 'The reason for that status, and any repair.';
COMMENT ON COLUMN buildings.footprint IS 'Its outline, with courtyards as holes.';
COMMENT ON COLUMN buildings.ground_z IS 'The elevation of its floor, in the unit of the geometry''s Z.';
COMMENT ON COLUMN buildings.roof_z IS 'The elevation of its LoD1.2 roof, in the unit of the geometry''s Z.';
COMMENT ON COLUMN buildings.height_m IS 'From ground_z to roof_z.';
COMMENT ON COLUMN buildings.area_m2 IS 'Of the footprint, without courtyards.';
COMMENT ON COLUMN buildings.volume_m3 IS 'Of its most detailed solid.';
COMMENT ON COLUMN buildings.point_count IS 'The building points inside the footprint.';
COMMENT ON COLUMN buildings.rmse_m IS 'The root mean square distance from those points to its most detailed solid.';
COMMENT ON COLUMN buildings.roof_type IS 'flat, shed, gable, hip and so on. NULL without an LoD2.2 roof.';
COMMENT ON COLUMN buildings.eave_z IS 'The elevation of its main roof''s low edge, in the unit of the geometry''s Z.';
COMMENT ON COLUMN buildings.ridge_z IS 'The elevation of its roof''s top, in the unit of the geometry''s Z.';
COMMENT ON COLUMN buildings.p50_z IS 'The median elevation of its points, in the unit of the geometry''s Z.';
COMMENT ON COLUMN buildings.p70_z IS 'Their 70th percentile.';
COMMENT ON COLUMN buildings.p95_z IS 'Their 95th percentile.';
COMMENT ON COLUMN buildings.roof_area_m2 IS 'Of its most detailed solid, along the slopes.';
COMMENT ON COLUMN buildings.wall_area_m2 IS 'Of its most detailed solid, party walls included.';
COMMENT ON COLUMN buildings.party_wall_m2 IS 'The wall that it shares with other rows, as only given footprints do. NULL until its neighbours are modelled.';
COMMENT ON COLUMN buildings.storeys IS 'Estimated from its height.';
COMMENT ON COLUMN buildings.density_per_m2 IS 'Its points per square metre. The fewer, the less detail a roof can have.';
COMMENT ON COLUMN buildings.gap_share IS 'The share of the footprint without points, where the roof is a guess.';
COMMENT ON COLUMN buildings.rmse_lod12_m IS 'As rmse_m, to its LoD1.2 solid.';
COMMENT ON COLUMN buildings.rmse_lod13_m IS 'As rmse_m, to its LoD1.3 solid.';
COMMENT ON COLUMN buildings.rmse_lod22_m IS 'As rmse_m, to its LoD2.2 solid.';

CREATE TABLE solids (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    building_id bigint NOT NULL REFERENCES buildings ON DELETE CASCADE,
    lod numeric(2, 1) NOT NULL,
    volume_m3 double precision NOT NULL,
    rmse_m double precision,
    geom geometry NOT NULL,
    UNIQUE (building_id, lod)
);
CREATE INDEX ON solids USING gist (geom);
COMMENT ON TABLE solids IS 'A building at one level of detail.';
COMMENT ON COLUMN solids.id IS 'The key.';
COMMENT ON COLUMN solids.building_id IS 'The building.';
COMMENT ON COLUMN solids.lod IS '1.2: one flat roof. 1.3: flat roofs at several heights. 2.2: real roofs.';
COMMENT ON COLUMN solids.volume_m3 IS 'What it encloses.';
COMMENT ON COLUMN solids.rmse_m IS 'The root mean square distance from the building''s points to it.';
COMMENT ON COLUMN solids.geom IS 'A closed, manifold shell whose faces turn outward, rounded to 0.0001 units.';

CREATE TABLE surfaces (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    building_id bigint NOT NULL REFERENCES buildings ON DELETE CASCADE,
    lod numeric(2, 1) NOT NULL,
    kind text NOT NULL CHECK (kind IN ('roof', 'wall', 'floor')),
    area_m2 double precision NOT NULL,
    slope_deg double precision NOT NULL,
    azimuth_deg double precision,
    geom geometry NOT NULL
);
CREATE INDEX ON surfaces (building_id);
CREATE INDEX ON surfaces USING gist (geom);
COMMENT ON TABLE surfaces IS 'A face of a solid.';
COMMENT ON COLUMN surfaces.id IS 'The key. It rises in the order of the solid''s faces.';
COMMENT ON COLUMN surfaces.building_id IS 'The building.';
COMMENT ON COLUMN surfaces.lod IS 'The level of detail of the solid. Filter on it, or each building counts several times.';
COMMENT ON COLUMN surfaces.kind IS 'roof, wall or floor.';
COMMENT ON COLUMN surfaces.area_m2 IS 'Measured in its own plane.';
COMMENT ON COLUMN surfaces.slope_deg IS '0 is level and 90 is upright.';
COMMENT ON COLUMN surfaces.azimuth_deg IS 'The way that it faces, clockwise from grid north. NULL where it is level.';
COMMENT ON COLUMN surfaces.geom IS 'Anticlockwise, seen from outside.';

CREATE TABLE extracted_points (
    building_id bigint PRIMARY KEY REFERENCES buildings ON DELETE CASCADE,
    geom geometry NOT NULL
);
CREATE INDEX ON extracted_points USING gist (geom);
COMMENT ON TABLE extracted_points IS 'A building''s own points, with its facades, as --detector voxel extracts them. Empty with other detectors.';
COMMENT ON COLUMN extracted_points.building_id IS 'The building, and the key.';
COMMENT ON COLUMN extracted_points.geom IS 'The points.';

CREATE TABLE terrain (
    id bigint PRIMARY KEY REFERENCES cells ON DELETE CASCADE,
    triangle_count integer NOT NULL,
    geom geometry NOT NULL
);
CREATE INDEX ON terrain USING gist (geom);
COMMENT ON TABLE terrain IS 'A cell''s terrain, filled in under buildings. It meets its neighbours vertex for vertex.';
COMMENT ON COLUMN terrain.id IS 'The cell.';
COMMENT ON COLUMN terrain.triangle_count IS 'The triangles in it.';
COMMENT ON COLUMN terrain.geom IS 'The triangles, anticlockwise from above.';

CREATE TABLE misses (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind text NOT NULL CHECK (kind IN ('missed', 'false')),
    key text,
    area_m2 double precision NOT NULL,
    covered_share double precision NOT NULL,
    geom geometry NOT NULL
);
CREATE INDEX ON misses USING gist (geom);
COMMENT ON TABLE misses IS 'Where the last `etl evaluate` found the buildings and the reference to disagree.';
COMMENT ON COLUMN misses.id IS 'The key.';
COMMENT ON COLUMN misses.kind IS 'missed: only in the reference. false: only in buildings.';
COMMENT ON COLUMN misses.key IS 'The building''s key, or the reference footprint''s id. NULL for an outline drawn from labelled points.';
COMMENT ON COLUMN misses.area_m2 IS 'Of its outline.';
COMMENT ON COLUMN misses.covered_share IS 'How much of it the other side has: under a half.';
COMMENT ON COLUMN misses.geom IS 'Its outline.';
