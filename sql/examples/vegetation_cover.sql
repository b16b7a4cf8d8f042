-- For each row of your table parcels (id, geom): the share under shrubs and trees. It counts squares
-- of 1 m and not points, of which a crown returns more than the ground does.
SELECT parcels.id, cover
FROM dataset, parcels, LATERAL (
    SELECT round(avg(is_green::integer), 2) AS cover
    FROM (
        SELECT bool_or(classification IN (4, 5)) AS is_green
        FROM points_in(parcels.geom) AS points
        GROUP BY floor(ST_X(points.geom) * unit_m), floor(ST_Y(points.geom) * unit_m)
    ) AS squares
) AS shares
ORDER BY parcels.id;
