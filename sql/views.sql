-- Views over a dataset's tables. Running this again is harmless.

CREATE OR REPLACE VIEW segments AS
SELECT id, cell_id, root_id, geom FROM fragments WHERE kind = 'building';
COMMENT ON VIEW segments IS 'A cell''s piece of a building.';
COMMENT ON COLUMN segments.id IS 'The key.';
COMMENT ON COLUMN segments.cell_id IS 'The cell.';
COMMENT ON COLUMN segments.root_id IS 'Shared by all pieces of one building, and found in buildings.root_id.';
COMMENT ON COLUMN segments.geom IS 'Its bounding rectangle.';
