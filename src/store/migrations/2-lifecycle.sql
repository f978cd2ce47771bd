-- Names that only the registry can register, such as those that an escrow deposit reserves.
CREATE TABLE reserved_name (
    name TEXT PRIMARY KEY
) /* WITHOUT ROWID */;

-- A host's client and server statuses (RFC 5732 §2.3), separated by spaces.
ALTER TABLE host ADD COLUMN status TEXT NOT NULL DEFAULT '';

-- From when the domain needs a person, if nothing else happens; null for never.
ALTER TABLE domain ADD COLUMN overdue BIGINT;

CREATE INDEX domain_overdue ON domain (overdue) WHERE overdue IS NOT NULL;

-- The next tick works out `overdue` for the domains that can have one.
UPDATE domain SET due = 0 WHERE lower(status) LIKE '%pending%' OR rgp_status <> '';

-- And for those whose timers have stopped at a malformed value.
UPDATE domain SET due = 0
WHERE due IS NULL AND name IN (SELECT name FROM domain_history WHERE action = 'repair');

-- Statuses whose start is unknown count from now.
INSERT INTO store_mark (name)
SELECT 'upgraded ' || /* NOW */ WHERE EXISTS
    (SELECT 1 FROM domain WHERE lower(status) LIKE '%pending%' OR rgp_status <> '');

-- The domains that a release has taken out of their zone.
CREATE INDEX domain_history_stranded ON domain_history (name, at) WHERE action = 'stranded';
