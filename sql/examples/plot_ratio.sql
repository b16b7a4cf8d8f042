-- For each row of your table parcels (id, geom): the share that is built on, and floor area over
-- parcel area. A building that crosses a border is shared out.
SELECT parcels.id,
    round((coalesce(built, 0) / nullif(ST_Area(parcel), 0))::numeric, 2) AS site_cover,
    round((coalesce(floors, 0) / nullif(ST_Area(parcel), 0))::numeric, 2) AS plot_ratio
FROM parcels, ST_MakeValid(in_dataset_crs(geom)) AS parcel, LATERAL (
    SELECT sum(inside) AS built, sum(inside * storeys) AS floors
    FROM buildings, ST_Area(ST_Intersection(footprint, parcel)) AS inside
    WHERE footprint && parcel AND roof_z IS NOT NULL
) AS areas
ORDER BY parcels.id;
