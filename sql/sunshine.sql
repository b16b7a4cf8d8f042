-- The yearly sunshine on a plane that nothing shades. docs/sunshine.md states the method.
-- Running this again is harmless.

CREATE OR REPLACE FUNCTION sunshine_share(slope_deg double precision, azimuth_deg double precision, sky sky)
RETURNS double precision
LANGUAGE sql IMMUTABLE PARALLEL SAFE
AS $$
    SELECT sum(greatest(normal.east * beam.east + normal.north * beam.north + normal.up * beam.up, 0))
        + sky.diffuse * (1 + cosd(slope_deg)) / 2 + sky.reflected * (1 - cosd(slope_deg)) / 2
    FROM (
        SELECT sind(slope_deg) * sind(coalesce(azimuth_deg, 0)),
            sind(slope_deg) * cosd(coalesce(azimuth_deg, 0)), cosd(slope_deg)
        OFFSET 0  -- or these would be computed for every beam
    ) AS normal (east, north, up), unnest(sky.east, sky.north, sky.up) AS beam (east, north, up)
$$;
COMMENT ON FUNCTION sunshine_share IS 'The yearly sunshine on a plane, as a share of that on the best plane under the same sky.';

CREATE OR REPLACE FUNCTION sky_at(latitude_deg double precision, north_deg double precision DEFAULT 0)
RETURNS sky
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
SET search_path FROM CURRENT
AS $$
    WITH sun AS (
        -- Every half hour of six days from solstice to solstice; the other half year repeats them.
        SELECT -cosd(declination) * sind(hour_angle) AS east,
            cosd(latitude_deg) * sind(declination)
                - sind(latitude_deg) * cosd(declination) * cosd(hour_angle) AS north,
            sind(latitude_deg) * sind(declination)
                + cosd(latitude_deg) * cosd(declination) * cosd(hour_angle) AS up
        FROM generate_series(-75, 75, 30) AS season, asind(sind(23.44) * sind(season)) AS declination,
            generate_series(-176.25, 180, 7.5) AS hour_angle
    ), beams AS (
        -- The air dims a low sun. Its mass is 1 at the zenith, and 38 at the horizon.
        SELECT strength * (east * cosd(north_deg) + north * sind(north_deg)) AS east,
            strength * (north * cosd(north_deg) - east * sind(north_deg)) AS north,
            strength * up AS up
        FROM sun, power(0.7, power(1 / greatest(up, 1 / 38.0), 0.678)) AS strength
        WHERE up > 0
    ), unscaled AS (
        -- Level ground gets half as much again from the whole sky, and reflects a fifth of all.
        SELECT (
            array_agg(east), array_agg(north), array_agg(up), 0.5 * sum(up), 0.2 * 1.5 * sum(up)
        )::sky AS sky
        FROM beams
    ), best AS (
        -- A negative slope faces the other way, for the southern hemisphere.
        SELECT max(sunshine_share(slope, north_deg + 180, sky)) AS light
        FROM unscaled, generate_series(-60, 60) AS slope
    )
    SELECT (
        array_agg(east / light), array_agg(north / light), array_agg(up / light),
        min((sky).diffuse / light), min((sky).reflected / light)
    )::sky
    FROM beams, unscaled, best
$$;
COMMENT ON FUNCTION sky_at IS 'A year''s light at a latitude, on a map whose true north lies north_deg clockwise from grid north.';

CREATE OR REPLACE FUNCTION dataset_sky() RETURNS sky
LANGUAGE plpgsql STABLE
SET search_path FROM CURRENT
AS $$
DECLARE
    srid integer := (SELECT srid FROM dataset);
    middle geometry := (SELECT ST_SetSRID(ST_Centroid(ST_Extent(geom)), srid) FROM cells);
    on_globe geometry;
BEGIN
    IF srid = 0 THEN
        RETURN NULL;
    END IF;
    on_globe := ST_Transform(middle, 4326);
    RETURN sky_at(
        ST_Y(on_globe),
        degrees(ST_Azimuth(middle, ST_Transform(ST_Translate(on_globe, 0, 0.001), srid)))
    );
EXCEPTION WHEN internal_error THEN  -- PostGIS cannot place this CRS on the globe
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION dataset_sky IS 'A year''s light at the middle of the dataset. NULL where its CRS has no place on the globe.';
