-- Views over a dataset's tables. Every upgrade runs this file again, under users' own views and
-- beside their own columns. So never drop a view, add a column only at a view's end, and qualify
-- every column in a join.

CREATE OR REPLACE VIEW segments AS
SELECT id, cell_id, root_id, geom FROM fragments WHERE kind = 'building';
COMMENT ON VIEW segments IS 'A cell''s piece of a building.';
COMMENT ON COLUMN segments.id IS 'The key.';
COMMENT ON COLUMN segments.cell_id IS 'The cell.';
COMMENT ON COLUMN segments.root_id IS 'Shared by all pieces of one building, and found in buildings.root_id.';
COMMENT ON COLUMN segments.geom IS 'Its bounding rectangle.';

CREATE OR REPLACE VIEW cell_progress AS
SELECT id, geom, CASE WHEN error IS NULL THEN state::text ELSE 'failed' END AS state, error
FROM cells;
COMMENT ON VIEW cell_progress IS 'The cells as a map layer, to watch a run.';
COMMENT ON COLUMN cell_progress.id IS 'The cell.';
COMMENT ON COLUMN cell_progress.geom IS 'Its square.';
COMMENT ON COLUMN cell_progress.state IS 'The last stage that it has passed, or failed.';
COMMENT ON COLUMN cell_progress.error IS 'Why its next stage kept failing.';

CREATE OR REPLACE VIEW roof_faces AS
SELECT face.id, face.geom, face.building_id, buildings.key, face.lod, face.area_m2, face.slope_deg,
    face.azimuth_deg,
    sunshine_share(face.slope_deg, face.azimuth_deg, (SELECT dataset_sky())) AS sunshine_share
FROM surfaces AS face JOIN buildings ON buildings.id = face.building_id
WHERE face.kind = 'roof' AND NOT EXISTS (
    SELECT FROM solids WHERE solids.building_id = face.building_id AND solids.lod > face.lod
);
COMMENT ON VIEW roof_faces IS 'A roof face of a building''s most detailed solid, so that each roof counts once.';
COMMENT ON COLUMN roof_faces.id IS 'The key, as in surfaces.';
COMMENT ON COLUMN roof_faces.geom IS 'Anticlockwise, seen from above.';
COMMENT ON COLUMN roof_faces.building_id IS 'The building.';
COMMENT ON COLUMN roof_faces.key IS 'The building''s key.';
COMMENT ON COLUMN roof_faces.lod IS 'The level of detail of that solid.';
COMMENT ON COLUMN roof_faces.area_m2 IS 'Measured along the slope.';
COMMENT ON COLUMN roof_faces.slope_deg IS '0 is level and 90 is upright.';
COMMENT ON COLUMN roof_faces.azimuth_deg IS 'The way that it faces, clockwise from grid north. NULL where it is level.';
COMMENT ON COLUMN roof_faces.sunshine_share IS 'Its yearly sunshine per square metre, as a share of the best possible here. Nothing shades it. NULL in local metres.';

CREATE OR REPLACE VIEW review AS
SELECT id, key, footprint AS geom, confidence, doubts,
    sqrt(coalesce(area_m2, 0)) * (coalesce(cardinality(doubts), 0) + coalesce(1 - confidence, 0))
        AS priority,
    status, note
FROM buildings
WHERE (doubts <> '{}' OR confidence < 0.5) AND NOT EXISTS (
    SELECT FROM accepted_buildings AS accepted
    WHERE accepted.building_id = buildings.id
      AND ST_HausdorffDistance(accepted.footprint, buildings.footprint) < 0.1
      AND abs(accepted.volume_m3 - coalesce(buildings.volume_m3, 0)) <= 0.01 * accepted.volume_m3
);
COMMENT ON VIEW review IS 'A building to check: it has a doubt, or a confidence under 0.5, and no edit has accepted it as it is.';
COMMENT ON COLUMN review.id IS 'The building.';
COMMENT ON COLUMN review.key IS 'The building''s key.';
COMMENT ON COLUMN review.geom IS 'Its footprint.';
COMMENT ON COLUMN review.confidence IS 'The probability that it is a building with about this outline.';
COMMENT ON COLUMN review.doubts IS 'The reasons to check it.';
COMMENT ON COLUMN review.priority IS 'Check the highest first. It grows with the building''s size and with the doubt.';
COMMENT ON COLUMN review.status IS 'As in buildings.';
COMMENT ON COLUMN review.note IS 'What was found or repaired, in words.';

-- ST_Intersects rejects a PolyhedralSurface, and a GIS calls it to identify features. So these
-- views give plain polygons. Each has an index on the very expression that it shows.
CREATE OR REPLACE FUNCTION refresh_layers() RETURNS void
LANGUAGE plpgsql
SET search_path FROM CURRENT
SET client_min_messages = warning
AS $$
DECLARE
    srid integer := (SELECT srid FROM dataset);
    as_polygons text := '(ST_CollectionExtract(ST_ForceSFS(%I.geom), 3)::geometry(MultiPolygonZ, %s))';
    terrain_polygons text := format(as_polygons, 'terrain', srid);
    solid_polygons text := format(as_polygons, 'solids', srid);
    outline text := format(
        '(ST_Force3D(footprint, coalesce(ground_z, 0))::geometry(PolygonZ, %s))', srid
    );
    -- Our columns of `buildings` that the layers show, ahead of a user's own.
    facts text[] := ARRAY[
        'key', 'source_id', 'status', 'note', 'ground_z', 'roof_z', 'height_m', 'area_m2',
        'volume_m3', 'point_count', 'rmse_m', 'roof_type', 'eave_z', 'ridge_z', 'p50_z', 'p70_z',
        'p95_z', 'roof_area_m2', 'wall_area_m2', 'party_wall_m2', 'storeys', 'density_per_m2',
        'gap_share', 'rmse_lod12_m', 'rmse_lod13_m', 'rmse_lod22_m', 'confidence', 'doubts',
        'built_share', 'offset_m', 'attributes', 'block_key'
    ];
    identifier text := '("(?:[^"]|"")+"|\w+)';
    layer record;
    renamed text[];
    shown text[];
    fact text;
BEGIN
    EXECUTE format('CREATE INDEX IF NOT EXISTS terrain_polygons ON terrain USING gist (%s)', terrain_polygons);
    EXECUTE format('CREATE INDEX IF NOT EXISTS solid_polygons ON solids USING gist (%s)', solid_polygons);
    EXECUTE format('CREATE INDEX IF NOT EXISTS outlines ON buildings USING gist (%s)', outline);
    EXECUTE format(
        'CREATE OR REPLACE VIEW terrain_mesh AS SELECT id, %s AS geom, triangle_count FROM terrain',
        terrain_polygons
    );
    FOR layer IN
        SELECT * FROM (VALUES
            ('buildings_lod0', NULL, 'its footprint, at the height of its floor'),
            ('buildings_lod12', 1.2, 'its LoD1.2 block'),
            ('buildings_lod13', 1.3, 'its LoD1.3 solid, with flat roofs at several heights'),
            ('buildings_lod22', 2.2, 'its LoD2.2 solid, with real roofs')
        ) AS layers (name, lod, shape)
    LOOP
        -- A view keeps the old name of a column that the user has renamed.
        FOR renamed IN SELECT regexp_matches(
            pg_get_viewdef(to_regclass(layer.name)),
            format('buildings\.%1$s AS %1$s', identifier), 'g'
        ) LOOP
            EXECUTE format('ALTER VIEW %I RENAME %s TO %s', layer.name, renamed[2], renamed[1]);
        END LOOP;
        -- What the view shows already must keep its place.
        shown := ARRAY(
            SELECT own.attname FROM pg_attribute AS own
            LEFT JOIN pg_attribute AS seen
                ON (seen.attrelid, seen.attname) = (to_regclass(layer.name), own.attname)
            WHERE own.attrelid = 'buildings'::regclass AND own.attnum > 0 AND NOT own.attisdropped
              AND own.attname NOT IN ('id', 'geom', 'root_id', 'cell_id')
              AND own.atttypid <> 'geometry'::regtype
            ORDER BY seen.attnum, array_position(facts, own.attname::text), own.attnum
        );
        EXECUTE format(
            'CREATE OR REPLACE VIEW %I AS SELECT buildings.id, %s AS geom, %s FROM buildings %s',
            layer.name,
            CASE WHEN layer.lod IS NULL THEN outline ELSE solid_polygons END,
            (SELECT string_agg(format('buildings.%I', name), ', ') FROM unnest(shown) AS name),
            'JOIN solids ON solids.building_id = buildings.id AND solids.lod = ' || layer.lod
        );
        EXECUTE format('COMMENT ON VIEW %I IS %L', layer.name, 'For a GIS: a building as ' || layer.shape || '.');
        EXECUTE format('COMMENT ON COLUMN %I.geom IS %L', layer.name, 'Polygons with Z.');
        FOREACH fact IN ARRAY shown || '{id}' LOOP
            EXECUTE format('COMMENT ON COLUMN %I.%I IS %L', layer.name, fact, (
                SELECT col_description(attrelid, attnum) FROM pg_attribute
                WHERE attrelid = 'buildings'::regclass AND attname = fact
            ));
        END LOOP;
    END LOOP;
END
$$;
COMMENT ON FUNCTION refresh_layers IS 'Makes the GIS views again, with your own columns of buildings. Any etl command calls it if need be.';
SELECT refresh_layers();
COMMENT ON VIEW terrain_mesh IS 'For a GIS: a cell''s terrain as plain polygons.';
COMMENT ON COLUMN terrain_mesh.id IS 'The cell.';
COMMENT ON COLUMN terrain_mesh.geom IS 'Its triangles, with Z.';
COMMENT ON COLUMN terrain_mesh.triangle_count IS 'How many they are.';
