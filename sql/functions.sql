-- Questions about one place. Each keeps its own search path, so it works from any schema.
-- JIT is off, since the planner's guesses for unpacked points and triangles would set it going.
-- Running this again is harmless.

CREATE OR REPLACE FUNCTION in_dataset_crs(shape geometry) RETURNS geometry
LANGUAGE sql STABLE STRICT PARALLEL SAFE
SET search_path FROM CURRENT
AS $$
    SELECT CASE
        WHEN ST_SRID(shape) IN (0, srid) OR srid = 0 THEN ST_SetSRID(ST_Force2D(shape), srid)
        ELSE ST_Transform(ST_Force2D(shape), srid)
    END
    FROM dataset
$$;
COMMENT ON FUNCTION in_dataset_crs IS 'A geometry in 2D and in the dataset''s CRS. One without an SRID is taken to be in it already.';

CREATE OR REPLACE FUNCTION triangle_z(triangle geometry, place geometry) RETURNS double precision
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
SET search_path FROM CURRENT
AS $$
    SELECT ST_Z(a) + (
        (ST_Z(b) - ST_Z(a)) * (px * cy - py * cx) + (ST_Z(c) - ST_Z(a)) * (bx * py - by * px)
    ) / nullif(bx * cy - by * cx, 0)
    FROM ST_ExteriorRing(triangle) AS ring,
        ST_PointN(ring, 1) AS a, ST_PointN(ring, 2) AS b, ST_PointN(ring, 3) AS c,
        LATERAL (VALUES (
            ST_X(b) - ST_X(a), ST_Y(b) - ST_Y(a), ST_X(c) - ST_X(a), ST_Y(c) - ST_Y(a),
            ST_X(place) - ST_X(a), ST_Y(place) - ST_Y(a)
        )) AS from_a (bx, by, cx, cy, px, py)
$$;
COMMENT ON FUNCTION triangle_z IS 'The elevation of a triangle''s plane at a point.';

CREATE OR REPLACE FUNCTION ground_z(place geometry) RETURNS double precision
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE
SET search_path FROM CURRENT
SET jit = off
AS $$
DECLARE
    spot geometry := ST_PointOnSurface(in_dataset_crs(place));
BEGIN
    RETURN (
        SELECT triangle_z(triangle.geom, spot)
        FROM terrain, ST_Dump(terrain.geom) AS triangle
        WHERE terrain.geom && spot
          AND triangle.geom && spot AND ST_Intersects(ST_ForceSFS(triangle.geom), spot)
        LIMIT 1
    );
END
$$;
COMMENT ON FUNCTION ground_z(geometry) IS 'The terrain''s elevation at a point, in the unit of the geometry''s Z; NULL where there is no terrain. For a line or polygon, at one point on it.';

CREATE OR REPLACE FUNCTION ground_z(x double precision, y double precision) RETURNS double precision
LANGUAGE sql STABLE STRICT PARALLEL SAFE
SET search_path FROM CURRENT
AS $$ SELECT ground_z(ST_MakePoint(x, y)) $$;
COMMENT ON FUNCTION ground_z(double precision, double precision) IS 'The terrain''s elevation at X and Y of the dataset''s CRS.';

CREATE OR REPLACE FUNCTION profile(line geometry, step_m double precision DEFAULT 1)
RETURNS TABLE (
    distance_m double precision, geom geometry, ground_z double precision,
    roof_z double precision, building_id bigint
)
LANGUAGE plpgsql STABLE STRICT
SET search_path FROM CURRENT
SET jit = off
AS $$
DECLARE
    route geometry := ST_GeometryN(ST_Multi(in_dataset_crs(line)), 1);
    units dataset := (SELECT dataset FROM dataset);
    length_m double precision := ST_Length(route) * units.unit_m;
BEGIN
    IF ST_Dimension(line) <> 1 OR ST_NumGeometries(line) <> 1 OR NOT length_m > 0 THEN
        RAISE invalid_parameter_value USING MESSAGE = 'A profile needs one line of some length.';
    ELSIF NOT step_m > 0 THEN
        RAISE invalid_parameter_value USING MESSAGE = 'A profile needs a step of more than 0 m.';
    END IF;
    RETURN QUERY
    WITH stations AS MATERIALIZED (
        SELECT along, ST_LineInterpolatePoint(route, along / length_m) AS spot
        FROM generate_series(0, ceil(length_m / step_m - 1e-6)::integer) AS steps,
            least(steps * step_m, length_m) AS along
    ), ground AS (
        -- Cell by cell, so that each TIN is unpacked once and meets only its own stations.
        SELECT along, min(z) AS z
        FROM terrain, LATERAL (
            WITH crossed AS MATERIALIZED (
                SELECT face FROM ST_Dump(terrain.geom) AS triangle, ST_ForceSFS(triangle.geom) AS face
                WHERE triangle.geom && route AND ST_Intersects(route, face)
            ), own AS MATERIALIZED (
                SELECT * FROM stations WHERE spot && (SELECT ST_Envelope(terrain.geom))
            )
            SELECT along, triangle_z(face, spot) AS z
            FROM own JOIN crossed ON face && spot AND ST_DWithin(face, spot, 1e-6)
        ) AS heights
        WHERE terrain.geom && route AND ST_Intersects(route, ST_Envelope(terrain.geom))
        GROUP BY along
    )
    SELECT along, spot, ground.z, roof.z, roof.building_id
    FROM stations LEFT JOIN ground USING (along) LEFT JOIN LATERAL (
        SELECT face.building_id,
            ST_Z(corner) - tand(slope_deg) * units.unit_m / units.z_unit_m * (
                (ST_X(spot) - ST_X(corner)) * sind(coalesce(azimuth_deg, 0))
                + (ST_Y(spot) - ST_Y(corner)) * cosd(coalesce(azimuth_deg, 0))
            ) AS z
        FROM surfaces AS face, ST_PointN(ST_ExteriorRing(face.geom), 1) AS corner
        WHERE kind = 'roof' AND ST_Intersects(face.geom, spot)
        ORDER BY lod DESC, z DESC LIMIT 1
    ) AS roof ON true
    ORDER BY along;
END
$$;
COMMENT ON FUNCTION profile IS 'The elevation of the terrain, and of any roof, at every step along a line and at its end.';
