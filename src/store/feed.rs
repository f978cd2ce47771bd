//! The change feed: which names changed since an earlier read.
//!
//! Triggers write numbered entries, each with a random token. SQLite has one writer at a time, so
//! a cursor is the last entry's number and token. In PostgreSQL a long transaction can commit a
//! low number late, so a cursor is the set of all numbers seen, as ranges, and the XOR of their
//! tokens. Either way, a store that was pruned, replaced or restored no longer matches the cursor.
//! Transaction ids would not do: a dump loses their meaning, and a hot standby does not tell
//! which are running.
//!
//! A cursor ends in a stamp of the triggers. If they were touched since, changes may have gone
//! unnoted, and the cursor no longer counts.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::triggers::{FeedState, feed_state, has_postgres_feed};
use crate::db::{Db, DbError, Engine, Row};
use crate::dns::Name;
use crate::mapping::Mapping;

/// With more keys than this, reading everything is quicker.
const MOST_KEYS: i64 = 200_000;

/// PostgreSQL's entries as the table `entry`, where `seen` tells if the ranges `?` hold the entry.
/// Those are materialised, or they would be parsed anew for each row.
const MARKED_ENTRIES: &str =
    "WITH cursor (ranges) AS MATERIALIZED (SELECT CAST(? AS int8multirange)),
    entry AS (SELECT token, at, kind, keys, seq <@ ranges AS seen FROM zonegen_change, cursor)";

/// A place in the feed. Equal cursors mean that nothing changed between them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Cursor(String);

struct CursorParts<'a> {
    seen: SeenEntries<'a>,
    token: i64,
    /// `None` in a cursor that was stored in format 1.
    stamp: Option<&'a str>,
}

enum SeenEntries<'a> {
    UpTo(i64),
    Ranges(&'a str),
}

impl Cursor {
    /// `None` if it is malformed, or from a store on the other engine.
    fn parts(&self, engine: Engine) -> Option<CursorParts<'_>> {
        let mut fields = self.0.split(':');
        let seen = fields.next()?;
        let seen = match (engine, seen.parse()) {
            (Engine::Sqlite, Ok(seq)) => SeenEntries::UpTo(seq),
            (Engine::Postgres, Err(_)) => SeenEntries::Ranges(seen),
            _ => return None,
        };
        Some(CursorParts {
            seen,
            token: fields.next()?.parse().ok()?,
            stamp: fields.next(),
        })
    }
}

#[derive(Debug, Default)]
pub struct FeedChanges {
    pub domains: BTreeSet<Name>,
    pub hosts: BTreeSet<Name>,
    /// When the first of them was written.
    pub oldest: Option<Timestamp>,
}

/// What the triggers noted.
#[derive(Default)]
pub struct FeedEntries {
    /// The keys of each kind.
    pub keys: BTreeMap<String, Vec<String>>,
    pub oldest: Option<Timestamp>,
}

impl FeedEntries {
    /// In zonegen's own tables the keys are names. `None` if everything must be read.
    pub fn into_own_changes(mut self) -> Option<FeedChanges> {
        let domains = self.take_names("domain")?;
        let hosts = self.take_names("host")?;
        // What remains is of the kind `all`, or of one that this program does not know.
        if !self.keys.is_empty() {
            return None;
        }
        Some(FeedChanges {
            domains,
            hosts,
            oldest: self.oldest,
        })
    }

    /// `None` if a key is no name. The full read then reports its row.
    fn take_names(&mut self, kind: &str) -> Option<BTreeSet<Name>> {
        let keys = self.keys.remove(kind).unwrap_or_default();
        keys.iter().map(|key| Name::from_ascii(key).ok()).collect()
    }
}

/// The present end of the feed; `None` if the store has no feed, or a broken one.
pub fn cursor(db: &Db, mapping: Option<&Mapping>) -> Result<Option<Cursor>, DbError> {
    let FeedState::Whole { stamp } = feed_state(db, mapping)? else {
        return Ok(None);
    };
    let sql = match db.engine() {
        Engine::Sqlite => "SELECT seq || ':' || token FROM store_change ORDER BY seq DESC LIMIT 1",
        Engine::Postgres => {
            "SELECT range_agg(int8range(seq, seq + 1))::text || ':' || bit_xor(token)
             FROM zonegen_change HAVING count(*) > 0"
        }
    };
    match db.query_one(sql, &[])? {
        Some(row) => Ok(Some(Cursor(format!("{}:{stamp}", row.text(0)?)))),
        None => Ok(None),
    }
}

/// When the oldest entry after `cursor` was written. A store that was replaced or restored gives
/// `None`, as its entries do not tell when that happened.
pub fn oldest_since(db: &Db, cursor: &Cursor) -> Result<Option<Timestamp>, DbError> {
    let Some(CursorParts { seen, token, .. }) = cursor.parts(db.engine()) else {
        return Ok(None);
    };
    // Each query asks that the cursor still matches, or that pruning has passed it.
    let row = match seen {
        SeenEntries::UpTo(seq) => db.query_one(
            "SELECT at FROM store_change WHERE seq > ?1
                 AND (EXISTS (SELECT 1 FROM store_change WHERE seq = ?1 AND token = ?2)
                     OR (SELECT min(seq) FROM store_change) > ?1)
             ORDER BY seq LIMIT 1",
            &[seq.into(), token.into()],
        )?,
        SeenEntries::Ranges(_) if !has_postgres_feed(db)? => None,
        SeenEntries::Ranges(ranges) => db.query_one(
            &format!(
                "{MARKED_ENTRIES}
                 SELECT CAST(extract(epoch FROM min(at) FILTER (WHERE NOT seen)) * 1000 AS bigint)
                 FROM entry HAVING bit_xor(token) FILTER (WHERE seen) = ? OR NOT bool_or(seen)"
            ),
            &[ranges.into(), token.into()],
        )?,
    };
    // The time is NULL if no entry is new, and another program may have written a malformed one.
    match row.map(|row| row.get::<Option<i64>>(0)) {
        Some(Ok(Some(milliseconds))) => Ok(Timestamp::from_millisecond(milliseconds).ok()),
        _ => Ok(None),
    }
}

/// `None` if the feed cannot tell, so that everything must be read.
pub fn entries_since(
    db: &Db,
    mapping: Option<&Mapping>,
    cursor: &Cursor,
) -> Result<Option<FeedEntries>, DbError> {
    let Some(cursor) = cursor.parts(db.engine()) else {
        return Ok(None);
    };
    let FeedState::Whole { stamp } = feed_state(db, mapping)? else {
        return Ok(None);
    };
    if cursor.stamp.is_some_and(|then| then != stamp.to_string()) {
        return Ok(None);
    }
    let rows = match cursor.seen {
        SeenEntries::UpTo(seq) => after_entry(db, seq, cursor.token)?,
        SeenEntries::Ranges(ranges) => outside_ranges(db, ranges, cursor.token)?,
    };
    let Some(rows) = rows else {
        return Ok(None);
    };
    let mut entries = FeedEntries::default();
    for row in rows {
        // The time serves only a metric, so a malformed one is passed over.
        if let Ok(milliseconds) = row.get(2)
            && let Ok(at) = Timestamp::from_millisecond(milliseconds)
            && entries.oldest.is_none_or(|oldest| at < oldest)
        {
            entries.oldest = Some(at);
        }
        // Such a key cannot be sent back to ask which names it stands for.
        if row.has_bad_bytes(1)? {
            return Ok(None);
        }
        // A malformed kind or key matches nothing, which leads to a full read.
        let keys = entries.keys.entry(row.text(0)?.into_owned()).or_default();
        keys.push(row.text(1)?.into_owned());
    }
    Ok(Some(entries))
}

/// SQLite's later entries as rows of kind, key and time in milliseconds; `None` if the cursor's
/// own entry is gone.
fn after_entry(db: &Db, seq: i64, token: i64) -> Result<Option<Vec<Row>>, DbError> {
    let known = "SELECT 1 FROM store_change WHERE seq = ? AND token = ?";
    if db.query_one(known, &[seq.into(), token.into()])?.is_none() {
        return Ok(None);
    }
    let sql = "SELECT kind, name, at FROM store_change WHERE seq > ?";
    Ok(Some(db.query(sql, &[seq.into()])?))
}

/// The same for PostgreSQL; `None` if the tokens seen do not add up, or too much has changed.
fn outside_ranges(db: &Db, ranges: &str, token: i64) -> Result<Option<Vec<Row>>, DbError> {
    // Only ASCII keys are sure to arrive from an encoding with gaps.
    let is_usable = if db.has_encoding_gaps() {
        "kind <> 'all' AND keys::text !~ '[^ -~]'"
    } else {
        "kind <> 'all'"
    };
    let known = format!(
        "{MARKED_ENTRIES} SELECT FROM entry
         HAVING bit_xor(token) FILTER (WHERE seen) = ? AND bool_and(seen OR {is_usable})
             AND sum(CASE WHEN seen THEN 0 ELSE cardinality(keys) END) <= {MOST_KEYS}"
    );
    if db
        .query_one(&known, &[ranges.into(), token.into()])?
        .is_none()
    {
        return Ok(None);
    }
    let sql = format!(
        "{MARKED_ENTRIES} SELECT kind, key, CAST(extract(epoch FROM min(at)) * 1000 AS bigint)
         FROM entry, unnest(keys) AS key WHERE NOT seen GROUP BY kind, key"
    );
    Ok(Some(db.query(&sql, &[ranges.into()])?))
}

/// Runs a large write of domains as one entry, "everything changed", instead of one per row.
/// Call it inside a write transaction.
pub fn in_bulk<T, E: From<DbError>>(db: &Db, write: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
    // The triggers note nothing while this mark is set.
    db.script(match db.engine() {
        Engine::Sqlite => "INSERT INTO store_mark (name) VALUES ('bulk')",
        Engine::Postgres => "SET LOCAL zonegen.bulk = on",
    })?;
    let trigger = take_out_insert_trigger(db)?;
    let result = write()?;
    if let Some(definition) = trigger {
        db.script(&definition)?;
    }
    db.script(match db.engine() {
        Engine::Sqlite => {
            "DELETE FROM store_mark WHERE name = 'bulk';
             INSERT INTO store_change (kind, name) VALUES ('all', '')"
        }
        Engine::Postgres => {
            "SET LOCAL zonegen.bulk = off;
             INSERT INTO zonegen_change (kind) VALUES ('all')"
        }
    })?;
    Ok(result)
}

/// Drops SQLite's trigger for new domains, and gives the SQL that makes it again. Even while it
/// notes nothing, it takes a third of the time of an insert. Nobody outside the transaction sees
/// that it was gone.
fn take_out_insert_trigger(db: &Db) -> Result<Option<String>, DbError> {
    if db.engine() != Engine::Sqlite {
        return Ok(None);
    }
    let sql = "SELECT sql FROM sqlite_schema WHERE type = 'trigger' AND name = 'domain_insert'";
    let Some(row) = db.query_one(sql, &[])? else {
        return Ok(None);
    };
    db.script("DROP TRIGGER domain_insert")?;
    Ok(Some(row.get(0)?))
}
