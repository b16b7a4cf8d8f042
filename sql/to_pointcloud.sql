-- Makes pgpointcloud's patches of plain ones, once dataset.pcid names their registered format.
-- The bytes stay as they are, but for the pcid in each patch's header.

DROP FUNCTION points_of, points_in, patch_wkb, patch_from_wkb;

DO $$
DECLARE
    number integer := (SELECT pcid FROM dataset);
    little_endian bytea := set_byte(set_byte('\x00000000', 0, number & 255), 1, number >> 8);
BEGIN
    UPDATE staged_patches SET wkb = overlay(wkb PLACING little_endian FROM 2);
    EXECUTE format(
        'ALTER TABLE patches ALTER pcid TYPE format_number USING %1$s, ALTER pa TYPE pcpatch(%1$s)'
        ' USING encode(overlay(pa PLACING %2$L::bytea FROM 2), ''hex'')::pcpatch',
        number, little_endian
    );
END
$$;

-- Whoever reads the patches must now read their format too. Without the right to grant that, this
-- only warns.
DO $$
DECLARE
    reader regrole;
BEGIN
    FOR reader IN
        SELECT grantee FROM pg_class, aclexplode(relacl)
        WHERE oid = 'patches'::regclass AND privilege_type = 'SELECT' AND grantee <> 0
    LOOP
        EXECUTE format('GRANT SELECT ON pointcloud_formats TO %s', reader);
    END LOOP;
END
$$;
