-- Gives every geometry column its type and the dataset's SRID, which a GIS needs to list it.
-- Every upgrade runs this again. It passes over columns that are typed, as views depend on those.
DO $$
DECLARE
    item record;
BEGIN
    FOR item IN
        SELECT relation, name, shape, dataset.srid
        FROM dataset, (VALUES
            ('tiles', 'area', 'MultiPolygon'),
            ('awaited_tiles', 'geom', 'Polygon'),
            ('cells', 'geom', 'Polygon'),
            ('cells', 'model_extent', 'Polygon'),
            ('changes', 'area', 'Polygon'),
            ('staged_patches', 'geom', 'Polygon'),
            ('patches', 'geom', 'Polygon'),
            ('fragments', 'geom', 'Polygon'),
            ('footprints', 'geom', 'Polygon'),
            ('given_parcels', 'geom', 'Polygon'),
            ('buildings', 'footprint', 'Polygon'),
            ('unlisted_buildings', 'geom', 'Polygon'),
            ('staged_buildings', 'footprint', 'Polygon'),
            ('retired', 'geom', 'Polygon'),
            ('edits', 'geom', 'Polygon'),
            ('applied_edits', 'geom', 'Polygon'),
            ('accepted_buildings', 'footprint', 'Polygon'),
            ('solids', 'geom', 'PolyhedralSurfaceZ'),
            ('surfaces', 'geom', 'PolygonZ'),
            ('extracted_points', 'geom', 'MultiPointZ'),
            ('terrain', 'geom', 'TINZ'),
            ('water', 'geom', 'Polygon'),
            ('bridges', 'geom', 'Polygon'),
            ('trees', 'geom', 'PointZ'),
            ('trees', 'crown', 'Polygon'),
            ('differences', 'geom', 'MultiPolygon'),
            ('misses', 'geom', 'MultiPolygon')
        ) AS columns (relation, name, shape)
        JOIN pg_attribute ON attrelid = relation::regclass AND attname = name
        WHERE atttypmod < 0
    LOOP
        EXECUTE format(
            'ALTER TABLE %I ALTER %I TYPE geometry(%s, %s)',
            item.relation, item.name, item.shape, item.srid
        );
    END LOOP;
END
$$;

COMMENT ON VIEW point_format IS 'The format of the patches. With pgpointcloud, a copy of their row in pointcloud_formats, which a dump of this schema carries along.';
COMMENT ON COLUMN point_format.pcid IS 'The number of the format.';
COMMENT ON COLUMN point_format.srid IS 'The SRID of the points.';
COMMENT ON COLUMN point_format.schema IS 'The dimensions of a point, as pgpointcloud''s XML.';
