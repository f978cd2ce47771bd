//! What is wrong with a store that still answers.

use std::fmt;
use std::time::Duration;

use jiff::Timestamp;

use super::triggers::{FeedState, feed_state};
use super::{Store, StoreDb, StoreError};
use crate::db::{Db, DbError, Engine, ReplicaLag};

/// How many seconds a timer may be overdue.
const TIMER_PATIENCE: i64 = 600;

/// The shortest wait for a lock that PostgreSQL knows; zero would be for ever.
const NO_WAIT: Duration = Duration::from_millis(1);

/// The oldest overdue domain whose row or table another program has locked. A row's `xmax` names
/// the transaction that locks it, and reading that needs no right to write. zonegen's own writers
/// are left out, as they are about to apply the timer.
const LOCKED_TIMER: &str = "WITH held AS MATERIALIZED (
        SELECT transactionid, relation, mode FROM pg_locks
        WHERE granted AND (locktype = 'transactionid'
                OR database = (SELECT oid FROM pg_database WHERE datname = current_database()))
            AND coalesce(pid, 0) NOT IN (SELECT pid FROM pg_locks WHERE granted AND pid IS NOT NULL
                AND locktype = 'advisory' AND objid = hashtext('zonegen store')::oid))
    SELECT name, due
    FROM (SELECT name, due, xmax AS locker FROM domain WHERE due < ? ORDER BY due LIMIT 1000) AS late
    WHERE EXISTS (SELECT FROM held WHERE transactionid = locker OR (relation = 'domain'::regclass
        AND mode IN ('ShareLock', 'ShareRowExclusiveLock', 'ExclusiveLock')))
    ORDER BY due, name LIMIT 1";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum StoreFault {
    ReplicaLags(ReplicaLag),
    FeedBroken {
        tables: Vec<String>,
        is_foreign: bool,
    },
    /// Only on PostgreSQL: in SQLite a reader cannot see who has the write lock.
    TimersStuck {
        domain: String,
        /// `None` if the domain was made due without a time, by `tick --all`.
        due: Option<Timestamp>,
    },
}

impl StoreFault {
    pub fn remedy(&self) -> String {
        let remedy = match self {
            Self::ReplicaLags(ReplicaLag::Paused) => {
                "run `SELECT pg_wal_replay_resume()` on the replica"
            }
            Self::ReplicaLags(_) => "read the replica's log, or point [store] url at the primary",
            Self::FeedBroken { is_foreign, .. } if *is_foreign => {
                "run the output of `zonegen mapping --feed` as the owner of the tables"
            }
            Self::FeedBroken { .. } => {
                "enable the triggers or create them again; see \"Repair the feed\" in \
                 docs/postgresql.md"
            }
            Self::TimersStuck { .. } => {
                "end the transaction that has the lock; pg_stat_activity shows the open ones"
            }
        };
        remedy.to_owned()
    }

    /// When it began, if the database can tell.
    pub fn since(&self) -> Option<Timestamp> {
        match self {
            Self::ReplicaLags(ReplicaLag::Behind(last_commit)) => Some(*last_commit),
            Self::TimersStuck { due, .. } => *due,
            Self::ReplicaLags(_) | Self::FeedBroken { .. } => None,
        }
    }
}

impl fmt::Display for StoreFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::ReplicaLags(lag) => {
                let state = match lag {
                    ReplicaLag::Paused => "whose replay is paused",
                    ReplicaLag::Disconnected => "that is not connected to its primary",
                    ReplicaLag::Behind(_) => "that is more than a minute behind",
                };
                write!(
                    f,
                    "the store is a replica {state}, so changes do not arrive"
                )
            }
            Self::FeedBroken { tables, .. } => write!(
                f,
                "the change feed's triggers on {} are missing, disabled or out of date, so each \
                 run reads the whole store",
                tables.join(", ")
            ),
            Self::TimersStuck { domain, .. } => write!(
                f,
                "the timer of {domain} is overdue, and another program has locked its row or table"
            ),
        }
    }
}

impl Store {
    /// It needs only the right to read, and waits for no lock. Call it outside a snapshot.
    pub fn faults(&self, now: Timestamp) -> Result<Vec<StoreFault>, StoreError> {
        let (db, mapping) = match &self.db {
            StoreDb::Own(db) => (db, None),
            StoreDb::Postgres { db, mapping } => (db, Some(&**mapping)),
            StoreDb::MySql { db, .. } => {
                let lag = db.replica_lag(now)?;
                return Ok(Vec::from_iter(lag.map(StoreFault::ReplicaLags)));
            }
        };
        let is_foreign = self.is_foreign();
        let mut faults = Vec::new();
        if let Some(lag) = db.replica_lag(now)? {
            faults.push(StoreFault::ReplicaLags(lag));
        }
        if let FeedState::Broken { tables } = feed_state(db, mapping)? {
            faults.push(StoreFault::FeedBroken { tables, is_foreign });
        }
        if !is_foreign && db.engine() == Engine::Postgres {
            faults.extend(stuck_timer(db, now)?);
        }
        Ok(faults)
    }
}

fn stuck_timer(db: &Db, now: Timestamp) -> Result<Option<StoreFault>, DbError> {
    let overdue = now.as_second() - TIMER_PATIENCE;
    let ask = || db.query_one(LOCKED_TIMER, &[overdue.into()]);
    let row = match db.with_lock_timeout(NO_WAIT, ask) {
        Ok(Some(row)) => row,
        // While the table cannot even be read, nobody can tell whether a timer is due.
        Ok(None) | Err(DbError::Locked { .. }) => return Ok(None),
        Err(error) => return Err(error),
    };
    let due = match row.get(1)? {
        0 => None,
        second => Timestamp::from_second(second).ok(),
    };
    let domain = row.text(0)?.into_owned();
    Ok(Some(StoreFault::TimersStuck { domain, due }))
}
