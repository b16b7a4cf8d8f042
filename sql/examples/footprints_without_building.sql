-- Rows of your table cadastre (id, geom) that were scanned, but of which less than half is built
-- on: demolished, or not built yet.
SELECT cadastre.id, round(ST_Area(outline) * unit_m ^ 2) AS area_m2
FROM dataset, cadastre, ST_MakeValid(in_dataset_crs(geom)) AS outline
WHERE EXISTS (SELECT FROM patches WHERE patches.geom && ST_PointOnSurface(outline))
  AND ST_Area(outline) / 2 > (
    SELECT coalesce(sum(ST_Area(ST_Intersection(footprint, outline))), 0)
    FROM buildings
    WHERE footprint && outline AND point_count > 0
  )
ORDER BY area_m2 DESC, cadastre.id;
