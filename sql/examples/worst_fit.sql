-- The ten models that lie farthest from their points, with what may explain it.
SELECT key, round(rmse_m::numeric, 2) AS rmse_m, status, note,
    round(density_per_m2::numeric, 1) AS density_per_m2, round(gap_share::numeric, 2) AS gap_share
FROM buildings
WHERE rmse_m IS NOT NULL
ORDER BY buildings.rmse_m DESC, key
LIMIT 10;
