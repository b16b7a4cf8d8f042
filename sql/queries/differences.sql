-- What `etl diff` does in the new dataset: the points say where heights changed, and the
-- footprints of both surveys say what that means.

-- name: standing_footprints
-- The footprint and mean height of each building that the points show.
SELECT key, volume_m3 / area_m2 AS height_m, ST_AsBinary(footprint) AS wkb
FROM buildings WHERE point_count > 0 AND volume_m3 > 0;

-- name: create_compared_footprints
-- Make the table for the footprints of both surveys, in the new one's CRS.
CREATE TEMPORARY TABLE compared_footprints (
    is_new boolean, key text, height_m float8, geom geometry, PRIMARY KEY (is_new, key)
) ON COMMIT DROP;

-- name: index_compared_footprints
-- Index those footprints by place.
CREATE INDEX ON compared_footprints USING gist (geom);

-- name: analyze_compared_footprints
-- Give the planner statistics for the temporary table.
ANALYZE compared_footprints;

-- name: create_changed_pieces
-- Make the table for the parts of buildings that are higher in one survey than in the other.
CREATE TEMPORARY TABLE changed_pieces (
    is_new boolean,  -- whether the new survey is the higher
    key text,  -- the building in the higher survey
    other_key text,  -- the building under it in the other survey, if any
    pixels bigint,
    height_sum float8,
    geom geometry
) ON COMMIT DROP;

-- name: cells_to_compare
-- The cells in which either survey has a building, in Z-order.
SELECT id FROM cells
WHERE EXISTS (SELECT FROM compared_footprints WHERE compared_footprints.geom && cells.geom)
ORDER BY id;

-- name: add_changed_pieces
-- Join a cell's changed pixels, which are `side` wide, by the footprints that they lie in.
INSERT INTO changed_pieces
SELECT higher.is_new, higher.key, under.key, count(*), sum(height),
    ST_Union(ST_MakeEnvelope(x * side, y * side, (x + 1) * side, (y + 1) * side, srid))
FROM unnest(:'columns'::integer[], :'rows'::integer[], :'heights'::float8[]) AS pixel (x, y, height)
CROSS JOIN (SELECT srid, :'side'::float8 AS side FROM dataset) AS grid
CROSS JOIN ST_SetSRID(ST_MakePoint((x + 0.5) * side, (y + 0.5) * side), srid) AS centre
JOIN compared_footprints AS higher
    ON higher.is_new = (height > 0) AND ST_Intersects(higher.geom, centre)
LEFT JOIN compared_footprints AS under
    ON under.is_new <> (height > 0) AND ST_Intersects(under.geom, centre)
GROUP BY 1, 2, 3;

-- name: forget_differences
-- Delete what the last comparison found.
DELETE FROM differences;

-- name: find_differences
-- Name each change that covers `area` square metres, and in which a disc of `radius` fits.
-- Both directions are one case: `own` is the building in the survey that is higher there.
WITH counterparts AS (
    SELECT own.is_new, own.key, other.key AS other_key, shared
    FROM compared_footprints AS own
    JOIN compared_footprints AS other ON other.is_new <> own.is_new AND other.geom && own.geom
    CROSS JOIN ST_Area(ST_Intersection(own.geom, other.geom)) AS shared
    WHERE (own.is_new, own.key) IN (SELECT is_new, key FROM changed_pieces)
      AND shared > 0.3 * least(ST_Area(own.geom), ST_Area(other.geom))
), chief_counterparts AS (
    SELECT DISTINCT ON (is_new, key) is_new, key, other_key FROM counterparts
    ORDER BY is_new, key, shared DESC, other_key
), joined AS (
    SELECT is_new, key, under.other_key AS under_key, sum(height_sum) / sum(pixels) AS height,
        ST_Union(geom) AS geom
    FROM changed_pieces LEFT JOIN counterparts AS under USING (is_new, key, other_key)
    GROUP BY 1, 2, 3
), trimmed AS (
    SELECT is_new, key, under_key, height, own.height_m, own.geom AS footprint, (
        SELECT ST_Collect(part.geom)
        FROM ST_Dump(ST_Intersection(own.geom, ST_Buffer(
            -- Closing first fills the pinholes that stray points leave.
            ST_Buffer(ST_Buffer(joined.geom, :'radius' / 2), -1.5 * :'radius'),
            :'radius', 'join=mitre mitre_limit=2'
        ))) AS part
        WHERE ST_Area(part.geom) * (SELECT unit_m ^ 2 FROM dataset) >= :'area'
    ) AS geom
    FROM joined JOIN compared_footprints AS own USING (is_new, key)
), named AS (
    SELECT is_new, key, coalesce(under_key, other_key) AS other_key, height, footprint, geom, CASE
        WHEN under_key IS NOT NULL THEN 'storey'
        WHEN other_key IS NOT NULL THEN 'wing'
        -- Without a counterpart it may still have stood there, and been missed.
        WHEN abs(height) < 0.5 * height_m THEN 'storey'
        WHEN ST_Area(geom) < 0.4 * ST_Area(footprint) THEN 'wing'
        ELSE 'whole'
    END AS part
    FROM trimmed LEFT JOIN chief_counterparts USING (is_new, key)
    WHERE geom IS NOT NULL
)
INSERT INTO differences (kind, old_key, new_key, area_m2, height_change_m, volume_change_m3, geom)
SELECT kind, CASE WHEN is_new THEN other_key ELSE key END,
    CASE WHEN is_new THEN key ELSE other_key END, area, height, area * height, shape
FROM named
JOIN (VALUES
    ('whole', true, 'new'), ('whole', false, 'demolished'),
    ('storey', true, 'raised'), ('storey', false, 'lowered'),
    ('wing', true, 'extended'), ('wing', false, 'reduced')
) AS kinds (part, is_new, kind) USING (part, is_new)
CROSS JOIN ST_Multi(CASE part WHEN 'whole' THEN footprint ELSE geom END) AS shape
CROSS JOIN LATERAL (SELECT ST_Area(shape) * unit_m ^ 2 AS area FROM dataset) AS measured
ORDER BY 1, 2, 3;

-- name: difference_totals
-- The number, area and volume of the changes of each kind.
SELECT kind, count(*) AS changes, sum(area_m2) AS area_m2, sum(volume_change_m3) AS volume_m3
FROM differences GROUP BY kind;
