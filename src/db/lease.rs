//! The right to publish: an advisory lock that the server takes away from a silent holder.

use std::time::{Duration, Instant};

use super::postgres::lock_keys;
use super::{Access, Db, DbError, Location};

/// How long the holder may be silent.
const TERM: Duration = Duration::from_secs(5);

/// A connection of its own, which gives the lock back when it is dropped.
pub struct Lease {
    db: Db,
    is_held: bool,
}

impl Lease {
    /// How often to call [`Lease::claim`].
    pub const HEARTBEAT: Duration = Duration::from_millis(500);

    pub fn connect(location: &Location) -> Result<Self, DbError> {
        let db = Db::connect(location, Access::Write)?;
        db.script(&format!("SET idle_session_timeout = {}", TERM.as_millis()))?;
        Ok(Self { db, is_held: false })
    }

    /// Takes or keeps the lock, and tells until when it is safe; `None` if another has it.
    pub fn claim(&mut self) -> Result<Option<Instant>, DbError> {
        let asked = Instant::now();
        // A replica grants advisory locks too, to as many holders as there are replicas. Asking
        // also restarts the server's idle time-out.
        let is_read_only = "SELECT WHERE current_setting('transaction_read_only') = 'on'";
        if self.db.query_one(is_read_only, &[])?.is_some() {
            let location = self.db.location().clone();
            return Err(DbError::ReadOnly { location });
        }
        if !self.is_held {
            let keys = lock_keys("publisher");
            let sql = format!("SELECT WHERE pg_try_advisory_lock({keys})");
            self.is_held = self.db.query_one(&sql, &[])?.is_some();
        }
        if self.is_held {
            Ok(Some(asked + TERM))
        } else {
            Ok(None)
        }
    }
}
