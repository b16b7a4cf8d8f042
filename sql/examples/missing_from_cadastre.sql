-- Detected buildings of which your table cadastre (id, geom) has less than half: new, or unrecorded.
WITH recorded AS (
    SELECT buildings.id, ST_Area(ST_Union(ST_Intersection(footprint, outline))) AS area
    FROM cadastre, ST_MakeValid(in_dataset_crs(geom)) AS outline, buildings
    WHERE ST_Intersects(footprint, outline)
    GROUP BY buildings.id
)
SELECT key, round(area_m2) AS area_m2, round(height_m::numeric, 1) AS height_m
FROM buildings LEFT JOIN recorded USING (id)
WHERE coalesce(area, 0) < ST_Area(footprint) / 2
ORDER BY area_m2 DESC, key;
