-- Each transaction below locks one table, so none can deadlock with the registry's programs.
-- Those queue behind a waiting lock, so this waits only briefly, lets them pass, and tries again.
CREATE OR REPLACE PROCEDURE zonegen_lock(wanted regclass, mode text) LANGUAGE plpgsql AS $$
BEGIN
    IF wanted IS NULL THEN
        RETURN;
    END IF;
    FOR attempt IN 1..100 LOOP
        PERFORM set_config('lock_timeout', least(100 * attempt, 2000)::text, true);
        BEGIN
            EXECUTE format('LOCK TABLE %s IN %s MODE', wanted, mode);
            RETURN;
        EXCEPTION WHEN lock_not_available OR deadlock_detected THEN
            PERFORM pg_sleep(0.5);
        END;
    END LOOP;
    RAISE EXCEPTION 'a long transaction is using the table %', wanted
        USING HINT = 'Run this script again when it has ended; pg_stat_activity shows it.';
END $$;
