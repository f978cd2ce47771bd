-- The newest escrow deposit that was imported for each zone, which the next one must follow.
CREATE TABLE imported_deposit (
    zone        TEXT PRIMARY KEY,
    id          TEXT,
    previous_id TEXT,
    -- The full deposit that it is, or builds on.
    full_id     TEXT,
    watermark   BIGINT,
    resend      BIGINT NOT NULL
);

-- The transfer data that a deposit gave. It is only compared with that of the next deposit.
ALTER TABLE domain ADD COLUMN imported_transfer TEXT;
