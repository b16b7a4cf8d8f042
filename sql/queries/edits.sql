-- Applying the user's corrections.

-- name: create_changed_edits
-- List the edits that were added or deleted since the last run. A changed one is both.
CREATE TEMPORARY TABLE changed_edits ON COMMIT DROP AS
WITH wanted AS (SELECT id, action, geom::bytea AS wkb, class FROM edits),
    applied AS (SELECT id, action, geom::bytea AS wkb, class FROM applied_edits)
SELECT id, action, wkb::geometry AS geom, class, is_added FROM (
    SELECT *, true AS is_added FROM (TABLE wanted EXCEPT TABLE applied) AS added
    UNION ALL
    SELECT *, false FROM (TABLE applied EXCEPT TABLE wanted) AS deleted
) AS changed;

-- name: forget_changed_edits
-- Delete the applied edits that are outdated.
DELETE FROM applied_edits WHERE id IN (SELECT id FROM changed_edits);

-- name: apply_changed_edits
-- Record the new edits as applied, and return how many edits changed in any way.
WITH added AS (
    INSERT INTO applied_edits (id, action, geom, class)
    SELECT id, action, geom, class FROM changed_edits WHERE is_added
)
SELECT count(DISTINCT id) FROM changed_edits;

-- name: set_back_edited_buildings
-- Have the cells modelled again that lie under a changed edit of buildings, or whose buildings do.
UPDATE cells SET state = 'split' WHERE state > 'split' AND id IN (
    SELECT cells.id FROM changed_edits AS edit
    JOIN cells ON ST_Intersects(cells.geom, edit.geom) OR ST_Intersects(model_extent, edit.geom)
    WHERE action IN ('remove', 'outline')
);

-- name: set_back_edited_classes
-- Return to a state the cells under a changed edit of classes, and note that their classes change.
WITH touched AS (
    SELECT cells.id, ST_Envelope(ST_Expand(ST_Intersection(cells.geom, edit.geom), 0.01)) AS area
    FROM changed_edits AS edit JOIN cells ON ST_Intersects(cells.geom, edit.geom)
    WHERE action = 'class' AND state >= 'classified'
), noted AS (
    INSERT INTO changes (cell_id, state, area) SELECT id, 'classified', area FROM touched
)
UPDATE cells SET state = :'state' WHERE id IN (SELECT id FROM touched);

-- name: class_edits_in
-- The edits of classes that meet an area, oldest first.
SELECT class AS code, ST_AsBinary(geom) AS wkb FROM applied_edits
WHERE action = 'class' AND geom && :'area'::bytea::geometry ORDER BY id;

-- name: has_building_edits_in
-- Whether any edit removes or outlines buildings in an area.
SELECT EXISTS (
    SELECT FROM applied_edits
    WHERE action IN ('remove', 'outline') AND geom && :'area'::bytea::geometry
);

-- name: outlines_of_cell
-- The drawn outlines that a cell is to model, unless they are over `widest` across.
SELECT edit.id, ST_AsBinary(edit.geom) AS wkb
FROM cells JOIN applied_edits AS edit ON edit.geom && cells.geom,
    ST_PointOnSurface(edit.geom) AS middle
WHERE cells.id = :'cell' AND action = 'outline'
  AND ST_X(middle) >= ST_XMin(cells.geom) AND ST_X(middle) < ST_XMax(cells.geom)
  AND ST_Y(middle) >= ST_YMin(cells.geom) AND ST_Y(middle) < ST_YMax(cells.geom)
  AND ST_Length(ST_BoundingDiagonal(edit.geom)) <= :'widest'
ORDER BY edit.id;

-- name: footprint_after_edits
-- What the edits after a given one leave of a footprint, largest part first.
-- Outlines that cover most of it take its place. Others cut it, and then what is left must be wide
-- enough for a disc of `radius`. A part goes if it lies mostly within edits that remove.
WITH footprint AS (
    SELECT ST_GeomFromWKB(:'footprint', srid) AS geom FROM dataset
), edited AS (
    SELECT ST_Union(edit.geom) FILTER (WHERE action = 'outline') AS outlines,
        ST_Union(edit.geom) FILTER (WHERE action = 'remove') AS removals
    FROM footprint JOIN applied_edits AS edit ON edit.geom && footprint.geom
    WHERE edit.id > :'after'
), cut AS (
    SELECT removals, covered > 1e-4 AS is_cut, CASE
        WHEN covered > 1e-4 THEN ST_Buffer(
            ST_Buffer(ST_Difference(geom, outlines), -:'radius'::float8, 'join=mitre'),
            :'radius', 'join=mitre'
        )
        ELSE geom
    END AS geom
    FROM footprint, edited,
        coalesce(ST_Area(ST_Intersection(geom, outlines)) / ST_Area(geom), 0) AS covered
    WHERE covered <= 0.5
)
SELECT is_cut, ST_AsBinary(part.geom) AS wkb
FROM cut, ST_Dump(cut.geom) AS part
WHERE coalesce(ST_Area(ST_Intersection(part.geom, removals)), 0) <= 0.5 * ST_Area(part.geom)
ORDER BY ST_Area(part.geom) DESC;

-- name: accept_buildings
-- Record the buildings that lie mostly within each new edit that accepts, once they are modelled.
WITH finished AS (
    UPDATE applied_edits AS edit SET is_new = false
    WHERE is_new AND NOT EXISTS (SELECT FROM cells WHERE state < 'modelled' AND geom && edit.geom)
    RETURNING id, action, geom
)
INSERT INTO accepted_buildings (building_id, edit_id, footprint, volume_m3)
SELECT buildings.id, edit.id, buildings.footprint, coalesce(buildings.volume_m3, 0)
FROM finished AS edit JOIN buildings ON buildings.footprint && edit.geom
WHERE edit.action = 'accept'
  AND ST_Area(ST_Intersection(buildings.footprint, edit.geom)) > 0.5 * ST_Area(buildings.footprint);

-- name: idle_edits
-- The edits that lie outside the survey, and the outlines that gave no solid though none overrules them.
SELECT edit.id, is_outside
FROM applied_edits AS edit, LATERAL (
    SELECT NOT EXISTS (SELECT FROM patches WHERE patches.geom && edit.geom)
        AND NOT EXISTS (SELECT FROM staged_patches WHERE staged_patches.geom && edit.geom)
        AND NOT EXISTS (SELECT FROM footprints WHERE footprints.geom && edit.geom) AS is_outside
) AS place
WHERE is_outside OR (action = 'outline' AND NOT is_new AND NOT EXISTS (
    SELECT FROM buildings
    WHERE buildings.volume_m3 IS NOT NULL AND buildings.footprint && edit.geom
      AND ST_Area(ST_Intersection(buildings.footprint, edit.geom)) > 0.5 * ST_Area(edit.geom)
) AND NOT EXISTS (
    SELECT FROM applied_edits AS later
    WHERE later.id > edit.id AND later.action IN ('remove', 'outline')
      AND ST_Relate(later.geom, edit.geom, '2********')
))
ORDER BY edit.id;

-- name: role_may_edit
-- Whether a role can write edits.
SELECT has_table_privilege(:'role', 'edits', 'INSERT, UPDATE, DELETE');
