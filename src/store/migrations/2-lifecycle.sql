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
