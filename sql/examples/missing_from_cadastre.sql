-- Buildings of which your table cadastre (id, geom) has less than half: new, or unrecorded.
-- After a run with --footprints, they include those that no footprint covered.
WITH found AS (
    SELECT key, footprint, area_m2, height_m FROM buildings WHERE point_count > 0
    UNION ALL
    SELECT key, geom, area_m2, height_m FROM unlisted_buildings AS unlisted
    WHERE NOT EXISTS (SELECT FROM buildings WHERE buildings.key = unlisted.key)
), outlines AS (
    SELECT ST_MakeValid(in_dataset_crs(geom)) AS outline FROM cadastre
), shared AS (
    SELECT buildings.key, ST_Intersection(footprint, outline) AS part
    FROM outlines JOIN buildings ON ST_Intersects(footprint, outline)
    UNION ALL
    SELECT key, ST_Intersection(geom, outline)
    FROM outlines JOIN unlisted_buildings ON ST_Intersects(geom, outline)
), recorded AS (
    SELECT key, ST_Area(ST_Union(part)) AS area FROM shared GROUP BY key
)
SELECT key, round(area_m2) AS area_m2, round(height_m::numeric, 1) AS height_m
FROM found LEFT JOIN recorded USING (key)
WHERE coalesce(area, 0) < ST_Area(footprint) / 2
ORDER BY area_m2 DESC, key;
