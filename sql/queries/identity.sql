-- Matching newly modelled buildings with the earlier ones, in the order of etl/stages/identity.py.

-- name: disown_buildings
-- Mark the buildings whose cell is no more, so that they are quick to find.
UPDATE buildings SET cell_id = -1
WHERE cell_id <> -1 AND status <> 'gone' AND NOT EXISTS (SELECT FROM cells WHERE id = cell_id);

-- name: cells_of_newcomers
-- The modelled cells that come before any other on the curve; none if a building awaits an heir.
-- Taking them in that order numbers the buildings alike, whichever task ends first.
WITH front AS (
    SELECT least(min(first), (SELECT min(first_cell) FROM awaited_tiles)) AS id
    FROM unnest(enum_range(NULL::cell_state)) AS earlier,
        LATERAL (SELECT min(id) AS first FROM cells WHERE state = earlier) AS of_state
    WHERE earlier < 'modelled'
), unsettled AS (
    SELECT -1 AS id
    UNION ALL
    SELECT id FROM cells WHERE is_unmatched AND id <= (SELECT max(cell_id) FROM buildings)
    UNION ALL
    SELECT id FROM unnest(enum_range(NULL::cell_state)) AS earlier, LATERAL (
        SELECT id FROM cells WHERE state = earlier AND id <= (SELECT max(cell_id) FROM buildings)
    ) AS of_state
    WHERE earlier < 'modelled'
)
SELECT id FROM cells
WHERE is_unmatched AND id < coalesce((SELECT id FROM front), 2 ^ 62)::bigint
  AND NOT EXISTS (SELECT FROM retired)
  AND NOT EXISTS (SELECT FROM unsettled, LATERAL (SELECT FROM buildings WHERE cell_id = unsettled.id LIMIT 1) AS one)
ORDER BY id;

-- name: unmatched_cells
-- The modelled cells whose buildings wait to be matched.
SELECT id FROM cells WHERE is_unmatched AND state >= 'modelled' ORDER BY id;

-- name: create_arrivals
-- List the staged buildings of some cells.
CREATE TEMPORARY TABLE arrivals ON COMMIT DROP AS
SELECT id AS staged_id, cell_id, key, origin, footprint
FROM staged_buildings WHERE cell_id = ANY (:'cells'::bigint[]);

-- name: note_trees_under_buildings
-- Have the trees found again under the arrivals, and under the earlier buildings of some cells.
-- The scene waited only for the buildings of cells within `reach`, so beyond that it may be under way.
INSERT INTO changes (cell_id, state, area)
SELECT DISTINCT under.id, 'modelled'::cell_state, ST_GeomFromText('POLYGON EMPTY', srid)
FROM dataset, (
    SELECT cell_id, footprint FROM arrivals
    UNION ALL
    SELECT cell_id, footprint FROM buildings WHERE cell_id = ANY (:'cells'::bigint[])
) AS placed, LATERAL (
    SELECT ST_Expand(geom, :'reach') ~ footprint AS is_near FROM cells WHERE id = cell_id OFFSET 0
) AS home, LATERAL (SELECT id, state FROM cells WHERE geom && footprint OFFSET 0) AS under
WHERE under.state > 'modelled' OR (under.state = 'modelled' AND NOT is_near);

-- name: create_outgoing
-- List the buildings that those replace: of the same cells, or of a cell that is no more.
CREATE TEMPORARY TABLE outgoing ON COMMIT DROP AS
SELECT buildings.id, buildings.key, buildings.source_id,
    ST_MakeValid(buildings.footprint) AS footprint  -- the user may have written on it
FROM buildings LEFT JOIN cells ON cells.id = buildings.cell_id
WHERE buildings.status <> 'gone' AND (cells.id IS NULL OR (cells.is_unmatched AND cells.state >= 'modelled'));

-- name: index_outgoing
-- Index the outgoing buildings by place.
CREATE INDEX ON outgoing USING gist (footprint);

-- name: analyze_arrivals_and_outgoing
-- Give the planner statistics for the temporary tables.
ANALYZE arrivals, outgoing;

-- name: create_claims
-- List each earlier building that an arrival could be, the strongest claim first.
-- A given footprint is its id. Any other is what it mostly overlaps, or else a retired building with
-- nearly the same outline. An id of the user's passes only to a footprint that they drew, and a key that
-- is not settled yet only if they refer to it.
CREATE TEMPORARY TABLE claims ON COMMIT DROP AS
WITH ended AS NOT MATERIALIZED (
    SELECT * FROM retired
    WHERE NOT EXISTS (SELECT FROM buildings WHERE id = retired.building_id AND status <> 'gone')
), candidates AS (
    SELECT new.staged_id, old.id AS building_id, key, true AS is_given, 1 AS tier, 0 AS shared
    FROM arrivals AS new JOIN buildings AS old USING (key) WHERE new.origin = 'given'
    UNION ALL
    SELECT staged_id, building_id, key, true, 1, 0
    FROM arrivals JOIN ended USING (key) WHERE origin = 'given'
    UNION ALL
    SELECT staged_id, old.id, old.key, old.source_id IS NOT NULL, 2, shared
    FROM arrivals AS new JOIN outgoing AS old ON old.footprint && new.footprint,
        ST_Area(ST_Intersection(old.footprint, new.footprint)) AS shared
    WHERE shared > 0.5 * least(ST_Area(old.footprint), ST_Area(new.footprint))
    UNION ALL
    SELECT staged_id, old.building_id, old.key, old.source_id IS NOT NULL, 3, shared
    FROM arrivals AS new JOIN ended AS old ON old.geom && new.footprint,
        ST_Area(ST_Intersection(ST_MakeValid(old.geom), new.footprint)) AS shared
    WHERE shared > 0.8 * (ST_Area(old.geom) + ST_Area(new.footprint) - shared)
    UNION ALL  -- one that failed before it had an outline has only its key
    SELECT staged_id, old.id, key, old.source_id IS NOT NULL, 4, 0
    FROM arrivals AS new JOIN outgoing AS old USING (key)
    WHERE old.footprint IS NULL OR new.footprint IS NULL
)
SELECT staged_id, old.building_id, old.key AS old_key,
    origin = 'drawn' OR old.key = new.key OR (origin = 'detected' AND NOT is_given AND (
        old.building_id <= (SELECT last_settled_id FROM dataset) OR old.building_id IN (
            SELECT referenced_rows('buildings', ARRAY(SELECT id FROM outgoing), 'key')
        )
    )) AS keeps_key,
    row_number() OVER (ORDER BY tier, shared DESC, old.key, new.key) AS rank
FROM candidates AS old JOIN arrivals AS new USING (staged_id);

-- name: analyze_claims
-- Give the planner statistics for the temporary table.
ANALYZE claims;

-- name: create_heirs
-- Make the table that says which row of `buildings` each arrival gets.
CREATE TEMPORARY TABLE heirs (
    staged_id bigint UNIQUE,  -- NULL for a building that is gone, and whose row must stay
    building_id bigint PRIMARY KEY,
    old_key text,
    key text
) ON COMMIT DROP;

-- name: grant_claims
-- Grant the claims that are the strongest left on both sides. Run it until it grants none.
-- A key that a user's table refers to cannot change.
INSERT INTO heirs
SELECT staged_id, building_id, old_key, CASE WHEN keeps_key THEN old_key END
FROM (
    SELECT *, min(rank) OVER (PARTITION BY staged_id) AS best_of_new,
        min(rank) OVER (PARTITION BY building_id) AS best_of_old
    FROM claims
    WHERE NOT EXISTS (SELECT FROM heirs WHERE staged_id = claims.staged_id)
      AND NOT EXISTS (SELECT FROM heirs WHERE building_id = claims.building_id)
      AND (keeps_key OR building_id NOT IN (SELECT referenced_rows(
          'buildings', ARRAY(SELECT building_id FROM claims WHERE NOT keeps_key), 'key'
      )))
) AS open
WHERE rank = best_of_new AND rank = best_of_old;

-- name: number_newcomers
-- Give each arrival that inherits nothing a new id.
INSERT INTO heirs (staged_id, building_id)
SELECT staged_id, nextval(pg_get_serial_sequence('buildings', 'id'))
FROM (
    SELECT staged_id FROM arrivals
    WHERE NOT EXISTS (SELECT FROM heirs WHERE staged_id = arrivals.staged_id)
    ORDER BY cell_id, key
) AS newcomers;

-- name: analyze_heirs
-- Give the planner statistics for the temporary table.
ANALYZE heirs;

-- name: name_newcomers
-- Give each arrival that inherits no key its own; with ~2, ~3 and so on if another has had that.
UPDATE heirs SET key = CASE WHEN origin = 'given' THEN arrivals.key ELSE (
    WITH RECURSIVE tried (number, key) AS (
        SELECT 1, arrivals.key
        UNION ALL
        SELECT number + 1, arrivals.key || '~' || number + 1 FROM tried
        WHERE EXISTS (SELECT FROM buildings WHERE key = tried.key AND id <> heirs.building_id)
           OR EXISTS (SELECT FROM retired WHERE key = tried.key AND building_id <> heirs.building_id)
    )
    SELECT key FROM tried ORDER BY number DESC LIMIT 1
) END
FROM arrivals WHERE arrivals.staged_id = heirs.staged_id AND heirs.key IS NULL;

-- name: spare_outgoing_near_failures
-- Leave for a later run the unclaimed buildings within `reach` of a cell that is not modelled.
-- That cell may now hold their root. Having no cell keeps them outgoing.
WITH spared AS (
    DELETE FROM outgoing
    WHERE NOT EXISTS (SELECT FROM heirs WHERE building_id = outgoing.id)
      AND EXISTS (
          SELECT FROM cells WHERE state < 'modelled' AND geom && ST_Expand(footprint, :'reach')
      )
    RETURNING id
)
UPDATE buildings SET cell_id = -1 WHERE id IN (SELECT id FROM spared);

-- name: retire_keys
-- Record each key that ends, with what the user's columns hold. Returns how many had such values.
-- A building that is gone but still has its row may have been written on since.
WITH ending AS (
    SELECT id FROM outgoing
    UNION ALL
    SELECT id FROM buildings WHERE status = 'gone'
), successors AS (
    SELECT DISTINCT ON (claims.building_id) claims.building_id, heirs.key
    FROM claims JOIN heirs USING (staged_id) ORDER BY claims.building_id, rank
), recorded AS (
    INSERT INTO retired (key, building_id, source_id, successor, user_values, geom)
    SELECT old.key, old.id, old.source_id, coalesce(heirs.key, successors.key), (
        SELECT jsonb_object_agg(name, value)
        FROM jsonb_each(to_jsonb(old.*) - :'own_columns'::text[]) AS field (name, value)
        WHERE value <> 'null'
    ), CASE WHEN heirs.key IS NULL THEN old.footprint END
    FROM ending JOIN buildings AS old USING (id)
    LEFT JOIN heirs ON heirs.building_id = old.id
    LEFT JOIN successors ON successors.building_id = old.id
    WHERE heirs.key IS DISTINCT FROM old.key
    ORDER BY old.key
    ON CONFLICT (key) DO UPDATE SET user_values = excluded.user_values,
        geom = coalesce(excluded.geom, retired.geom)
    RETURNING building_id, user_values, geom
)
SELECT count(user_values) FROM recorded
WHERE geom IS NOT NULL AND building_id IN (SELECT id FROM outgoing);

-- name: forget_party_walls_of_outgoing
-- Mark as unmeasured the party walls within `gap` of an outgoing building.
UPDATE buildings SET party_wall_m2 = NULL WHERE party_wall_m2 > 0 AND id IN (
    SELECT other.id
    FROM outgoing JOIN buildings AS other ON ST_DWithin(outgoing.footprint, other.footprint, :'gap')
);

-- name: ended_buildings
-- The ids of the buildings that nothing inherits.
SELECT id FROM outgoing
UNION
SELECT id FROM buildings WHERE status = 'gone'
EXCEPT
SELECT building_id FROM heirs;

-- name: discard_solids_of_ended
-- Discard the solids and faces of some buildings, and those kept earlier that nobody needs now.
WITH points AS (DELETE FROM extracted_points WHERE building_id = ANY (:'buildings'))
SELECT discard_rows('surfaces', ARRAY(
    SELECT id FROM surfaces WHERE building_id = ANY (:'buildings') OR building_id IS NULL
), :'surface_columns') AS surfaces, discard_rows('solids', ARRAY(
    SELECT id FROM solids WHERE building_id = ANY (:'buildings') OR building_id IS NULL
), :'solid_columns') AS solids;

-- name: delete_ended_buildings
-- Delete some buildings. One that a user's table refers to stays, and is listed among the heirs.
WITH kept AS (
    INSERT INTO heirs (building_id, key)
    SELECT id, key FROM buildings WHERE id IN (SELECT referenced_rows('buildings', :'buildings'))
    RETURNING building_id
)
DELETE FROM buildings WHERE id = ANY (:'buildings') AND id NOT IN (SELECT building_id FROM kept);

-- name: insert_heirs
-- Give a row to each heir that has none. Its status marks it until it is described.
INSERT INTO buildings (id, key, cell_id, status, point_count) OVERRIDING SYSTEM VALUE
SELECT building_id, key, (SELECT cell_id FROM staged_buildings WHERE id = staged_id), 'inserted', 0
FROM heirs
WHERE staged_id IS NOT NULL
  AND (old_key IS NULL OR NOT EXISTS (SELECT FROM buildings WHERE id = heirs.building_id))
ORDER BY building_id;

-- name: unretire_keys
-- Forget that the keys which are in use again had ended, and restore their values.
-- A row whose values no longer fit the user's columns stays.
WITH returned AS MATERIALIZED (
    SELECT retired.id, retired.key = heirs.key AS is_in_use, CASE
        WHEN retired.key = heirs.old_key AND buildings.status = 'inserted'
        THEN restore_values(buildings.id, retired.user_values) ELSE true
    END AS is_restored
    FROM heirs JOIN buildings ON buildings.id = heirs.building_id
    JOIN retired ON retired.key IN (heirs.key, heirs.old_key)
    WHERE heirs.staged_id IS NOT NULL
)
DELETE FROM retired WHERE id IN (SELECT id FROM returned WHERE is_in_use AND is_restored);

-- name: finish_matching
-- Tell the staged buildings their rows, and the list of unlisted ones their keys.
WITH matched AS (
    UPDATE staged_buildings SET building_id = heirs.building_id FROM heirs WHERE id = staged_id
), renamed AS (
    UPDATE unlisted_buildings AS unlisted SET key = heirs.key
    FROM arrivals JOIN heirs USING (staged_id)
    WHERE (unlisted.cell_id, unlisted.key) = (arrivals.cell_id, arrivals.key)
      AND heirs.key <> arrivals.key
)
UPDATE cells SET is_unmatched = false WHERE id = ANY (:'cells'::bigint[]);

-- name: settle_keys
-- Record that all buildings so far keep their keys from now on.
UPDATE dataset SET last_settled_id = (SELECT max(id) FROM buildings)
WHERE last_settled_id < (SELECT max(id) FROM buildings);

-- name: cells_with_matched_buildings
-- The cells whose staged buildings have their rows, and wait to hand over their solids.
-- One that has failed to is left for the next run.
SELECT DISTINCT cell_id FROM staged_buildings JOIN cells ON cells.id = cell_id
WHERE building_id IS NOT NULL AND error IS NULL ORDER BY cell_id;

-- name: lock_matched_buildings
-- Lock a cell's matched buildings, so that a task that is run twice works only once.
SELECT staged.id FROM staged_buildings AS staged JOIN buildings ON buildings.id = staged.building_id
WHERE staged.cell_id = :'cell' FOR UPDATE OF staged;

-- name: discard_outdated_solids
-- Discard the faces of the solids that come out differently, and the solids that do not come at all.
WITH compared AS (
    SELECT solids.id, solids.building_id, solids.lod, new.wkb IS NULL AS is_lost
    FROM staged_buildings AS staged JOIN solids ON solids.building_id = staged.building_id
    LEFT JOIN staged_solids AS new ON (new.staged_id, new.lod) = (staged.id, solids.lod)
    WHERE staged.id = ANY (:'staged') AND new.wkb IS DISTINCT FROM ST_AsEWKB(solids.geom, 'NDR')
)
SELECT discard_rows('surfaces', ARRAY(
    SELECT surfaces.id FROM compared JOIN surfaces USING (building_id, lod)
), :'surface_columns') AS surfaces, discard_rows('solids', ARRAY(
    SELECT id FROM compared WHERE is_lost
), :'solid_columns') AS solids;

-- name: publish_surfaces
-- Store the faces of some staged buildings' solids, where those have none.
INSERT INTO surfaces (building_id, lod, kind, area_m2, slope_deg, azimuth_deg, geom)
SELECT building_id, lod, kinds[path[1]], areas_m2[path[1]], slopes_deg[path[1]],
    azimuths_deg[path[1]], face.geom
FROM staged_buildings AS staged JOIN staged_solids AS new ON staged_id = staged.id,
    ST_Dump(wkb::geometry) AS face
WHERE staged.id = ANY (:'staged')
  AND NOT EXISTS (SELECT FROM surfaces WHERE building_id = staged.building_id AND lod = new.lod)
ORDER BY building_id, lod, path;

-- name: publish_solids
-- Store the solids of some staged buildings, each in the row that it had.
INSERT INTO solids (building_id, lod, volume_m3, rmse_m, geom)
SELECT building_id, lod, volume_m3, rmse_m, wkb::geometry
FROM staged_buildings AS staged JOIN staged_solids ON staged_id = staged.id
WHERE staged.id = ANY (:'staged')
ORDER BY building_id, lod
ON CONFLICT (building_id, lod) DO UPDATE
SET volume_m3 = excluded.volume_m3, rmse_m = excluded.rmse_m, geom = excluded.geom;

-- name: publish_extracted_points
-- Replace the points that a detector extracted for some staged buildings.
WITH new AS (
    SELECT building_id, extracted FROM staged_buildings WHERE id = ANY (:'staged')
), dropped AS (
    DELETE FROM extracted_points
    WHERE building_id IN (SELECT building_id FROM new WHERE extracted IS NULL)
)
INSERT INTO extracted_points (building_id, geom)
SELECT building_id, extracted::geometry FROM new WHERE extracted IS NOT NULL
ON CONFLICT (building_id) DO UPDATE SET geom = excluded.geom;

-- name: delete_published_buildings
-- Delete some staged buildings, and with them their staged solids.
DELETE FROM staged_buildings WHERE id = ANY (:'staged');

-- name: kept_for_the_user
-- What is outdated, and stays only because the user refers to it or wrote on it.
SELECT count(*) AS buildings, min(key) AS example,
    (SELECT count(*) FROM solids WHERE building_id IS NULL)
        + (SELECT count(*) FROM surfaces WHERE building_id IS NULL) AS parts
FROM buildings WHERE status = 'gone';

-- name: layers_are_outdated
-- Whether the GIS views lack a column that the user has added to `buildings`, and may be replaced.
SELECT EXISTS (
    SELECT FROM pg_attribute AS own JOIN pg_class ON pg_class.oid = own.attrelid,
        unnest('{buildings_lod0, buildings_lod12, buildings_lod13, buildings_lod22}'::text[]) AS layer
    WHERE own.attrelid = 'buildings'::regclass AND own.attnum > 0 AND NOT own.attisdropped
      AND own.attname NOT IN ('geom', 'root_id', 'cell_id') AND own.atttypid <> 'geometry'::regtype
      AND pg_has_role(relowner, 'USAGE') AND NOT EXISTS (
          SELECT FROM pg_attribute
          WHERE attrelid = to_regclass(format('%s.%I', relnamespace::regnamespace, layer))
            AND attname = own.attname
      )
);

-- name: refresh_layers
-- Make the GIS views again, with the user's own columns.
SELECT refresh_layers();
