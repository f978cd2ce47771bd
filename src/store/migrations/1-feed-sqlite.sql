-- What changed, whoever wrote it. A reader's cursor is a row's number with its random token,
-- so a store that was pruned, replaced or restored no longer knows the cursor.
CREATE TABLE store_change (
    seq   INTEGER PRIMARY KEY AUTOINCREMENT,
    token INTEGER NOT NULL DEFAULT (random()),
    -- Milliseconds since 1970.
    at    INTEGER NOT NULL DEFAULT (CAST((julianday('now') - 2440587.5) * 86400000 AS INTEGER)),
    kind  TEXT NOT NULL,
    name  TEXT NOT NULL
);

INSERT INTO store_change (kind, name) VALUES ('all', '');

CREATE TRIGGER store_change_prune AFTER INSERT ON store_change WHEN new.seq % 1000 = 0
BEGIN
    DELETE FROM store_change WHERE seq < new.seq - 100000;
END;

CREATE TRIGGER domain_insert AFTER INSERT ON domain
WHEN NOT EXISTS (SELECT 1 FROM store_mark WHERE name = 'bulk')
BEGIN
    INSERT INTO store_change (kind, name) VALUES ('domain', new.name);
END;

CREATE TRIGGER domain_update AFTER UPDATE ON domain
WHEN (old.name, old.status, old.rgp_status, old.nameservers, old.ds)
        IS NOT (new.name, new.status, new.rgp_status, new.nameservers, new.ds)
    AND NOT EXISTS (SELECT 1 FROM store_mark WHERE name = 'bulk')
BEGIN
    INSERT INTO store_change (kind, name) SELECT 'domain', old.name UNION SELECT 'domain', new.name;
END;

CREATE TRIGGER domain_delete AFTER DELETE ON domain
WHEN NOT EXISTS (SELECT 1 FROM store_mark WHERE name = 'bulk')
BEGIN
    INSERT INTO store_change (kind, name) VALUES ('domain', old.name);
END;

CREATE TRIGGER host_insert AFTER INSERT ON host
BEGIN
    INSERT INTO store_change (kind, name) VALUES ('host', new.name);
END;

CREATE TRIGGER host_update AFTER UPDATE ON host
WHEN (old.name, old.addresses) IS NOT (new.name, new.addresses)
BEGIN
    INSERT INTO store_change (kind, name) SELECT 'host', old.name UNION SELECT 'host', new.name;
END;

CREATE TRIGGER host_delete AFTER DELETE ON host
BEGIN
    INSERT INTO store_change (kind, name) VALUES ('host', old.name);
END;
