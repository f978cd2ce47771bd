-- Lists are separated by spaces, and DS records by commas. Names are lower-case A-labels
-- without the final dot. Times are seconds since 1970.
CREATE TABLE domain (
    name        TEXT PRIMARY KEY CHECK (name = lower(name) AND name NOT LIKE '%.'),
    status      TEXT NOT NULL DEFAULT '',
    rgp_status  TEXT NOT NULL DEFAULT '',
    nameservers TEXT NOT NULL DEFAULT '',
    ds          TEXT NOT NULL DEFAULT '',
    registrar   TEXT,
    created     BIGINT,
    expires     BIGINT,
    -- The lifecycle's own state; null until it first touches an imported domain.
    lifecycle   TEXT,
    -- When the lifecycle must next look at this domain; null for never.
    due         BIGINT
) /* WITHOUT ROWID */;

CREATE INDEX domain_due ON domain (due) WHERE due IS NOT NULL;

CREATE TABLE host (
    name      TEXT PRIMARY KEY CHECK (name = lower(name) AND name NOT LIKE '%.'),
    addresses TEXT NOT NULL DEFAULT ''
) /* WITHOUT ROWID */;

-- The serial of the zone file last imported, which the next publication must exceed.
CREATE TABLE imported_serial (
    zone   TEXT PRIMARY KEY,
    serial BIGINT NOT NULL
);

-- Facts about the store itself, such as that the demo made it.
CREATE TABLE store_mark (name TEXT PRIMARY KEY);
