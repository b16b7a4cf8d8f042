-- Roof area for solar panels: pitched faces that look within 45 degrees of south, and flat ones.
-- South of the equator, pass -v facing=0.
\if :{?facing} \else \set facing 180 \endif

SELECT key,
    round(coalesce(sum(area_m2) FILTER (WHERE slope_deg >= 10), 0)) AS facing_m2,
    round(coalesce(sum(area_m2) FILTER (WHERE slope_deg < 10), 0)) AS flat_m2
FROM roof_faces
WHERE lod = 2.2  -- the simpler levels make every roof flat
  AND area_m2 >= 5
  AND (slope_deg < 10 OR slope_deg <= 60 AND cosd(azimuth_deg - :facing) >= cosd(45))
GROUP BY key
ORDER BY facing_m2 DESC, flat_m2 DESC, key;
