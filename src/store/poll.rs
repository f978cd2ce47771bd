//! Noticing new entries in PostgreSQL's change feed.
//!
//! The triggers send no NOTIFY. A transaction that has sent one holds a lock of the whole server
//! until its commit ends, so the registry's commits would wait for disk and replica one by one.

use std::thread::sleep;
use std::time::Duration;

use super::triggers::has_postgres_feed;
use crate::db::{Access, Db, DbError, Location};

const PAUSE: Duration = Duration::from_millis(50);
const PAUSE_WITHOUT_FEED: Duration = Duration::from_secs(1);

/// It changes with every commit on the server, and reads no table.
const COMMITS: &str = "SELECT CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn()::text
    ELSE pg_current_snapshot()::text END";

/// It changes with every entry, in whichever order they are committed.
const ENTRIES: &str = "SELECT bit_xor(token)::text FROM zonegen_change";

/// Calls `wake` when the feed has grown, until the connection fails or is no longer `wanted`.
pub fn poll_feed(
    location: &Location,
    wanted: &dyn Fn() -> bool,
    wake: &dyn Fn(),
) -> Result<(), DbError> {
    let db = Db::connect(location, Access::Read)?;
    while wanted() && !has_postgres_feed(&db)? {
        sleep(PAUSE_WITHOUT_FEED);
    }
    let mut commits = String::new();
    let mut entries = String::new();
    while wanted() {
        if has_changed(&db, COMMITS, &mut commits)? && has_changed(&db, ENTRIES, &mut entries)? {
            wake();
        }
        sleep(PAUSE);
    }
    Ok(())
}

/// Whether the query's answer differs from the `last` one, which it replaces.
fn has_changed(db: &Db, sql: &str, last: &mut String) -> Result<bool, DbError> {
    let answer = match db.query_one(sql, &[])? {
        Some(row) => row.text(0)?.into_owned(),
        None => String::new(),
    };
    let has_changed = answer != *last;
    *last = answer;
    Ok(has_changed)
}
