-- The solids that are not closed; none, unless you have changed them. ST_IsClosed overlooks the
-- holes in a face, so this counts edges: a closed solid has each as often forwards as backwards.
SELECT key, lod
FROM solids JOIN buildings ON buildings.id = building_id
WHERE EXISTS (
    SELECT
    FROM ST_Dump(solids.geom) AS face, ST_DumpSegments(face.geom) AS edge,
        ST_AsBinary(ST_StartPoint(edge.geom)) AS tail, ST_AsBinary(ST_EndPoint(edge.geom)) AS head
    GROUP BY least(tail, head), greatest(tail, head)
    HAVING count(*) FILTER (WHERE tail < head) <> count(*) FILTER (WHERE tail > head)
)
ORDER BY key, lod;
