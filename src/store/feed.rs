//! The change feed: which names changed since an earlier read.

use std::collections::BTreeSet;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::db::{Db, DbError, Engine};
use crate::dns::Name;

/// A place in the feed. Equal cursors mean that nothing changed between them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Cursor(String);

#[derive(Debug, Default)]
pub struct Changes {
    pub domains: BTreeSet<Name>,
    pub hosts: BTreeSet<Name>,
    /// When the first of them was written.
    pub oldest: Option<Timestamp>,
}

/// The present end of the feed; `None` if the store has no feed.
pub fn cursor(db: &Db) -> Result<Option<Cursor>, DbError> {
    if db.engine() != Engine::Sqlite {
        return Ok(None);
    }
    let sql = "SELECT seq || ':' || token FROM store_change ORDER BY seq DESC LIMIT 1";
    let row = db.query_one(sql, &[])?;
    row.map(|row| row.get(0).map(Cursor)).transpose()
}

/// `None` if the feed cannot tell, so that everything must be read.
pub fn changes_since(db: &Db, cursor: &Cursor) -> Result<Option<Changes>, DbError> {
    let place = cursor.0.split_once(':');
    let place = place.and_then(|(seq, token)| Some((seq.parse().ok()?, token.parse().ok()?)));
    let (Engine::Sqlite, Some((seq, token))): (_, Option<(i64, i64)>) = (db.engine(), place) else {
        return Ok(None);
    };
    let known = "SELECT 1 FROM store_change WHERE seq = ? AND token = ?";
    if db.query_one(known, &[seq.into(), token.into()])?.is_none() {
        return Ok(None);
    }
    let mut changes = Changes::default();
    let sql = "SELECT kind, name, at FROM store_change WHERE seq > ? ORDER BY seq";
    for row in db.query(sql, &[seq.into()])? {
        let at = Timestamp::from_millisecond(row.get(2)?).ok();
        changes.oldest = changes.oldest.or(at);
        match (row.get(0)?, Name::from_ascii(row.get(1)?)) {
            ("domain", Ok(name)) => changes.domains.insert(name),
            ("host", Ok(name)) => changes.hosts.insert(name),
            _ => return Ok(None),
        };
    }
    Ok(Some(changes))
}

/// Runs a large write of domains as one entry, "everything changed", instead of one per row.
/// Call it inside a write transaction.
pub fn in_bulk<T, E: From<DbError>>(db: &Db, write: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
    if db.engine() != Engine::Sqlite {
        return write();
    }
    db.script("INSERT INTO store_mark VALUES ('bulk')")?;
    let result = write()?;
    db.script(
        "DELETE FROM store_mark WHERE name = 'bulk';
         INSERT INTO store_change (kind, name) VALUES ('all', '')",
    )?;
    Ok(result)
}
