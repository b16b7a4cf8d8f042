-- The ten tallest buildings, from the floor to the top of the roof.
SELECT key, roof_type, storeys,
    round(((coalesce(ridge_z, roof_z) - ground_z) * z_unit_m)::numeric, 1) AS top_m,
    round(area_m2) AS area_m2
FROM buildings, dataset
WHERE roof_z IS NOT NULL
ORDER BY top_m DESC, key
LIMIT 10;
