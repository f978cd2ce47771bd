//! Whether a replica of MariaDB or MySQL follows its primary.

use jiff::{SignedDuration, Timestamp};
use sqlx::Row;
use sqlx::mysql::MySqlRow;

use super::MySqlDb;
use crate::db::replica::LONGEST_LAG;
use crate::db::{DbError, ReplicaLag};

impl MySqlDb {
    /// `None` for a primary, a replica that keeps up, and a user who may not ask.
    pub fn replica_lag(&self, now: Timestamp) -> Result<Option<ReplicaLag>, DbError> {
        self.ensure_connected()?;
        let mut lag = None;
        let asked = self.run("SHOW REPLICA STATUS", |row| {
            lag = lag.or(lag_of(row, now));
            Ok(())
        });
        match asked {
            Err(DbError::Sql { cause, .. }) if cause.as_database_error().is_some() => Ok(None),
            Err(error) => Err(error),
            Ok(()) => Ok(lag),
        }
    }
}

fn lag_of(row: &MySqlRow, now: Timestamp) -> Option<ReplicaLag> {
    // MariaDB's name for the column, or MySQL's.
    let text = |names: [&str; 2]| {
        let mut values = names.into_iter().map(|name| row.try_get_unchecked(name));
        values.find_map(Result::<&str, _>::ok)
    };
    let receives = text(["Slave_IO_Running", "Replica_IO_Running"])? == "Yes";
    let applies = text(["Slave_SQL_Running", "Replica_SQL_Running"])? == "Yes";
    if !receives || !applies {
        return Some(ReplicaLag::Disconnected);
    }
    let seconds = text(["Seconds_Behind_Master", "Seconds_Behind_Source"])?;
    let behind = SignedDuration::from_secs(seconds.parse().ok()?);
    if behind <= LONGEST_LAG {
        return None;
    }
    Some(ReplicaLag::Behind(now.checked_sub(behind).ok()?))
}
