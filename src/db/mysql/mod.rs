//! Reading another system's MariaDB or MySQL.
//!
//! zonegen keeps no tables there, so the methods of [`Db`] for its own SQL fail on such a
//! connection. [`Db::mysql`] gives the few things that it can do.

mod address;
mod replica;
mod session;

use std::io;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use sqlx::Row as _;
use sqlx::mysql::MySqlRow;

pub use self::address::MySqlAddress;
pub(super) use self::session::MySqlSession;
use super::{Db, DbError, EngineConnection, Location, Transaction};

/// For how long a read that meets locks is tried again, and after what pause.
const LOCK_PATIENCE: Duration = Duration::from_secs(30);
const PAUSE: Duration = Duration::from_millis(200);

/// InnoDB takes the snapshot at the first row that is read. Tables are locked against changes of
/// their definition until the end, so the server must not wait long for a paused reader.
const BEGIN: &str = "SET SESSION wait_timeout = 60; START TRANSACTION READ ONLY";
const END: &str = "ROLLBACK AND NO CHAIN NO RELEASE; SET SESSION wait_timeout = DEFAULT";

/// A row's values as the bytes of their text; `None` is NULL.
pub type TextRow<'a> = [Option<&'a [u8]>];

/// A [`Db`] that leads to MariaDB or MySQL.
#[derive(Clone, Copy)]
pub struct MySqlDb<'a> {
    db: &'a Db,
    address: &'a MySqlAddress,
}

impl Db {
    /// `None` for SQLite and PostgreSQL.
    pub fn mysql(&self) -> Option<MySqlDb<'_>> {
        match &self.location {
            Location::MySql(address) => Some(MySqlDb { db: self, address }),
            Location::Sqlite(_) | Location::Postgres(_) => None,
        }
    }
}

impl<'a> MySqlDb<'a> {
    /// Connects again if need be. The server ends idle connections, and that must not cost a run.
    pub fn ensure_connected(&self) -> Result<(), DbError> {
        let runtime = &self.db.runtime;
        let mut connection = self.db.connection.borrow_mut();
        if let Some(EngineConnection::MySql(session)) = &mut *connection
            && runtime.block_on(session.ping()).is_ok()
        {
            return Ok(());
        }
        *connection = None;
        let opened = runtime.block_on(MySqlSession::open(self.address));
        let session = opened.map_err(|cause| DbError::sql(&self.db.location, cause))?;
        *connection = Some(EngineConnection::MySql(Box::new(session)));
        Ok(())
    }

    /// What is left of the transaction of [`Self::read`], for callers that keep one with its rows.
    pub fn ended_transaction(&self) -> Transaction<'a> {
        Transaction {
            db: self.db,
            open: false,
        }
    }

    /// Runs `work` in one snapshot. If it meets another program's lock, or a table that is newer
    /// than the snapshot, it lets go of its own locks and starts again.
    pub fn read<T>(&self, mut work: impl FnMut() -> Result<T, DbError>) -> Result<T, DbError> {
        let deadline = Instant::now() + LOCK_PATIENCE;
        loop {
            self.script(BEGIN)?;
            let result = work();
            // This fails only with the connection, which ends the transaction as well.
            let _ = self.script(END);
            match result {
                Err(DbError::Locked { .. }) if Instant::now() < deadline => {
                    std::thread::sleep(PAUSE);
                }
                result => return result,
            }
        }
    }

    fn script(&self, sql: &str) -> Result<(), DbError> {
        self.run(sql, |_| Ok(()))
    }

    pub fn each_row(&self, sql: &str, mut visit: impl FnMut(&TextRow)) -> Result<(), DbError> {
        self.run(sql, |row| {
            let values = (0..row.len()).map(|index| row.try_get_unchecked(index));
            visit(&values.collect::<Result<Vec<_>, _>>()?);
            Ok(())
        })
    }

    /// The server's present time.
    pub(super) fn clock(&self) -> Result<Option<Timestamp>, DbError> {
        self.ensure_connected()?;
        let mut time = None;
        let sql = "SELECT CAST(UNIX_TIMESTAMP(NOW(3)) * 1000 AS SIGNED)";
        self.run(sql, |row| {
            // It is NULL or 0 at a time that the server cannot count to.
            if let Some(milliseconds @ 1..) = row.try_get_unchecked(0)? {
                time = Timestamp::from_millisecond(milliseconds).ok();
            }
            Ok(())
        })?;
        Ok(time)
    }

    fn run(
        &self,
        sql: &str,
        visit: impl FnMut(&MySqlRow) -> sqlx::Result<()>,
    ) -> Result<(), DbError> {
        let mut connection = self.db.connection.borrow_mut();
        let result = match &mut *connection {
            Some(EngineConnection::MySql(session)) => {
                self.db.runtime.block_on(session.each_row(sql, visit))
            }
            // Connecting again here would go on outside the snapshot.
            _ => Err(io::Error::other("the connection is lost").into()),
        };
        result.map_err(|cause| {
            if cause.as_database_error().is_none() {
                *connection = None;
            }
            DbError::sql(&self.db.location, cause)
        })
    }
}
