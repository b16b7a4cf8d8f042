-- Scoring buildings against a reference. It lies in temporary tables, so it may be of any size.

-- name: create_reference_outlines
-- Make the table of the reference's building outlines.
CREATE TEMPORARY TABLE reference_outlines (key text, geom geometry) ON COMMIT DROP;

-- name: create_reference_fragments
-- Make the table of each cell's parts of the outlines that are drawn from labels.
CREATE TEMPORARY TABLE reference_fragments (id bigserial, cell_id bigint, geom geometry) ON COMMIT DROP;

-- name: create_reference_area
-- Make the table of the area in which the reference holds every building.
CREATE TEMPORARY TABLE reference_area (geom geometry) ON COMMIT DROP;

-- name: index_reference_outlines
-- Index the reference's outlines by place.
CREATE INDEX ON reference_outlines USING gist (geom);

-- name: index_reference_fragments
-- Index the reference's fragments by place.
CREATE INDEX ON reference_fragments USING gist (geom);

-- name: index_reference_area
-- Index the reference's area by place.
CREATE INDEX ON reference_area USING gist (geom);

-- name: join_reference_fragments
-- Merge the fragments that touch across cell borders into outlines.
WITH RECURSIVE links AS (
    SELECT one.id, other.id AS other
    FROM reference_fragments AS one JOIN reference_fragments AS other
        ON one.cell_id <> other.cell_id AND ST_Intersects(one.geom, other.geom)
), reached AS (
    SELECT id, id AS other FROM reference_fragments
    UNION
    SELECT reached.id, links.other FROM reached JOIN links ON links.id = reached.other
)
INSERT INTO reference_outlines (geom)
SELECT ST_Simplify(ST_Union(geom), 0)
FROM reference_fragments JOIN (SELECT id, min(other) AS root FROM reached GROUP BY id) AS grouped USING (id)
GROUP BY root;

-- name: drop_unsurveyed_outlines
-- Delete the reference's outlines that lie where the dataset has no points.
DELETE FROM reference_outlines AS outline
WHERE NOT EXISTS (SELECT FROM patches WHERE geom && ST_PointOnSurface(outline.geom));

-- name: take_hull_as_reference_area
-- Take the outlines' convex hull as the reference's area. No row if there are none.
INSERT INTO reference_area
SELECT ST_ConvexHull(ST_Collect(hull))
FROM (
    SELECT ST_ConvexHull(ST_Collect(geom)) AS hull FROM reference_outlines
    GROUP BY hashtext(key) % 256
) AS hulls
HAVING count(*) > 0
RETURNING true;

-- name: forget_misses
-- Delete the misses of the last evaluation.
DELETE FROM misses;

-- name: score_buildings
-- Match buildings with the reference's, fill `misses`, and return counts and areas.
-- `kind` is what an outline is called if the other side covers less than half of it.
WITH found AS NOT MATERIALIZED (
    SELECT key, footprint AS geom FROM buildings WHERE point_count > 0
), measured AS (
    SELECT 'missed' AS kind, key, geom, ST_Area(geom) AS in_scope, (
        SELECT ST_Area(ST_Intersection(outline.geom, ST_Union(geom)))
        FROM found WHERE geom && outline.geom
    ) AS covered
    FROM reference_outlines AS outline
    UNION ALL
    SELECT 'false', key, geom, (
        SELECT ST_Area(ST_Intersection(found.geom, ST_Union(geom)))
        FROM reference_area WHERE geom && found.geom
    ), (
        SELECT ST_Area(ST_Intersection(found.geom, ST_Union(geom)))
        FROM reference_outlines WHERE geom && found.geom
    )
    FROM found
), judged AS (
    SELECT measured.*, area_m2, share, area_m2 >= :'smallest' AND in_scope >= area / 2 AS counts
    FROM measured, ST_Area(geom) AS area, LATERAL (
        SELECT area * unit_m ^ 2 AS area_m2, coalesce(covered, 0) / area AS share FROM dataset
    ) AS sizes
), noted AS (
    INSERT INTO misses (kind, key, area_m2, covered_share, geom)
    SELECT kind, key, area_m2, share, ST_Multi(geom) FROM judged
    WHERE counts AND share < 0.5
    ORDER BY area_m2 DESC
)
SELECT
    count(*) FILTER (WHERE counts AND kind = 'missed') AS reference,
    count(*) FILTER (WHERE counts AND kind = 'missed' AND share < 0.5) AS missed,
    count(*) FILTER (WHERE counts AND kind = 'false') AS found,
    count(*) FILTER (WHERE counts AND kind = 'false' AND share < 0.5) AS false,
    coalesce(sum(covered) FILTER (WHERE kind = 'missed'), 0) AS shared_area,
    coalesce(sum(in_scope), 0) AS both_areas
FROM judged;

-- name: modelled_near
-- Every building with a solid that can be the nearest to some place in a rectangle.
WITH place AS (SELECT :'area'::bytea::geometry AS area), modelled AS NOT MATERIALIZED (
    SELECT id, footprint FROM buildings WHERE volume_m3 IS NOT NULL
)
SELECT id, ST_AsBinary(footprint) AS wkb
FROM place, modelled
WHERE ST_DWithin(footprint, area, ST_Length(ST_BoundingDiagonal(area)) + (
    SELECT ST_Distance(footprint, :'area'::bytea::geometry) FROM modelled
    ORDER BY footprint <-> :'area'::bytea::geometry LIMIT 1
));

-- name: least_state
-- The earliest state that any cell is in. One whose buildings are still staged is not modelled.
SELECT least(min(state), (
    SELECT 'split'::cell_state WHERE bool_or(is_unmatched) OR EXISTS (SELECT FROM staged_buildings)
))::text
FROM cells;
