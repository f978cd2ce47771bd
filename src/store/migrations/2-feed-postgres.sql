-- The feed's triggers no longer send a notification, which made all commits wait for each other.
-- Replacing a function locks no table. A missing one is reported as a broken feed.
DO $$
DECLARE
    definition text := pg_get_functiondef(to_regproc('zonegen_note'));
BEGIN
    IF definition IS NOT NULL THEN
        EXECUTE replace(definition, 'NOTIFY zonegen;', '');
    END IF;
END $$;
