-- Buildings whose floor lies below a water level, in metres above the datum: -v level=2.5
-- It does not ask whether the water can get there.
\if :{?level} \else \set level 1 \endif

SELECT key, round(depth_m::numeric, 2) AS depth_m, round(area_m2) AS area_m2
FROM buildings, dataset, LATERAL (SELECT :level - ground_z * z_unit_m AS depth_m) AS water
WHERE water.depth_m > 0
ORDER BY water.depth_m DESC, key;
