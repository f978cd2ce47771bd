BEGIN;
CALL zonegen_lock(to_regclass('zonegen_change'), 'ACCESS EXCLUSIVE');
-- CASCADE finds the triggers of tables that the mapping no longer names. If such a table is busy,
-- this fails rather than deadlock, and the script can be run again.
SET LOCAL lock_timeout = 100;
DROP ROUTINE IF EXISTS zonegen_note, zonegen_watch, zonegen_unwatch, zonegen_lock CASCADE;
DROP TABLE IF EXISTS zonegen_change;
COMMIT;
