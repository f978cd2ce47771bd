//! Whether a PostgreSQL replica follows its primary. Any role may ask.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use super::{Db, DbError, Engine};

pub(super) const LONGEST_LAG: SignedDuration = SignedDuration::from_mins(1);

/// How often, and after what pause, a replica that seems to be behind is asked again.
const LOOKS: usize = 10;
const PAUSE: Duration = Duration::from_millis(50);

/// A row if the server is a replica. `pg_stat_wal_receiver` hides its details from most roles,
/// but has a row only while connected. The primary may send a log page that ends in half a
/// record, which cannot be replayed yet and is no backlog.
const STATE: &str = "SELECT
        CASE WHEN pg_is_wal_replay_paused() THEN 'paused'
             WHEN NOT EXISTS (SELECT FROM pg_stat_wal_receiver) THEN 'disconnected'
             WHEN received > replayed AND ((received - '0/0') % page <> 0 OR received - replayed > page)
                 THEN 'backlog'
             ELSE 'current' END,
        received::text,
        CAST(extract(epoch FROM coalesce(pg_last_xact_replay_timestamp(), pg_postmaster_start_time()))
             AS bigint)
    FROM pg_last_wal_receive_lsn() AS received, pg_last_wal_replay_lsn() AS replayed,
        CAST(current_setting('wal_block_size') AS integer) AS page
    WHERE pg_is_in_recovery()";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReplicaLag {
    Paused,
    Disconnected,
    /// It has received more than it has replayed, and shows the primary as it was at this time.
    Behind(Timestamp),
}

impl Db {
    /// `None` for SQLite, a primary, and a replica that keeps up. It takes up to half a second
    /// if the replica is behind.
    pub fn replica_lag(&self, now: Timestamp) -> Result<Option<ReplicaLag>, DbError> {
        if self.engine() == Engine::Sqlite {
            return Ok(None);
        }
        let Some(row) = self.query_one(STATE, &[])? else {
            return Ok(None);
        };
        match row.get(0)? {
            "paused" => return Ok(Some(ReplicaLag::Paused)),
            "disconnected" => return Ok(Some(ReplicaLag::Disconnected)),
            "current" => return Ok(None),
            _ => {}
        }
        let last_commit = Timestamp::from_second(row.get(2)?).unwrap_or(now);
        // The last commit is old too when an idle primary has only just written again.
        if now.duration_since(last_commit) <= LONGEST_LAG || self.replays_soon(row.get(1)?)? {
            return Ok(None);
        }
        Ok(Some(ReplicaLag::Behind(last_commit)))
    }

    fn replays_soon(&self, position: &str) -> Result<bool, DbError> {
        let sql = "SELECT WHERE pg_last_wal_replay_lsn() >= CAST(? AS pg_lsn)";
        for _ in 0..LOOKS {
            std::thread::sleep(PAUSE);
            if self.query_one(sql, &[position.into()])?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
