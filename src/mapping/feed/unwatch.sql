-- Drops the feed's triggers and indexes on one table.
CREATE OR REPLACE PROCEDURE zonegen_unwatch(watched regclass) LANGUAGE plpgsql AS $$
DECLARE
    command text;
BEGIN
    CALL zonegen_lock(watched, 'ACCESS EXCLUSIVE');
    FOR command IN
        SELECT format('DROP TRIGGER %I ON %s', tgname, watched) FROM pg_trigger
        WHERE tgrelid = watched AND tgfoid = to_regproc('zonegen_note')
        UNION ALL
        SELECT format('DROP INDEX %s', indexrelid::regclass)
        FROM pg_index JOIN pg_class ON oid = indexrelid
        WHERE indrelid = watched AND starts_with(relname, 'zonegen_')
    LOOP
        EXECUTE command;
    END LOOP;
END $$;
