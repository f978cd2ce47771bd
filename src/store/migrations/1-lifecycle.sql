-- What happened to each name. Lines are only ever added, and outlive the domain.
CREATE TABLE domain_history (
    name      TEXT NOT NULL,
    seq       BIGINT NOT NULL,
    zone      TEXT NOT NULL,
    at        BIGINT NOT NULL,
    actor     TEXT NOT NULL,
    action    TEXT NOT NULL,
    detail    TEXT NOT NULL,
    -- Who is charged, refunded or told; for what; and how many domain-years.
    registrar TEXT,
    item      TEXT,
    years     BIGINT NOT NULL,
    PRIMARY KEY (name, seq)
) /* WITHOUT ROWID */;

CREATE INDEX domain_history_registrar ON domain_history (registrar, at)
WHERE registrar IS NOT NULL;

-- Domains that fell due under no configured zone, once for each zone that could take them.
CREATE TABLE domain_waiting (
    name TEXT NOT NULL,
    zone TEXT NOT NULL,
    PRIMARY KEY (name, zone)
) /* WITHOUT ROWID */;

CREATE INDEX domain_waiting_zone ON domain_waiting (zone);

-- When a registrar could not pay; `ended` is null while that lasts.
CREATE TABLE registrar_arrears (
    registrar TEXT NOT NULL,
    began     BIGINT NOT NULL,
    ended     BIGINT
);

-- One row: the secret from which the random offsets of releases follow.
CREATE TABLE lifecycle_seed (seed TEXT NOT NULL);

INSERT INTO lifecycle_seed VALUES (CAST(random() AS TEXT) || CAST(random() AS TEXT));
