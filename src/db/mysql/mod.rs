//! Reading another system's MariaDB or MySQL.
//!
//! zonegen keeps no tables there, so this has little in common with a [`Db`](super::Db).

mod address;
mod replica;
mod session;

use std::cell::RefCell;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use sqlx::Row as _;
use sqlx::mysql::MySqlRow;
use tokio::runtime::Runtime;

pub use self::address::MySqlAddress;
use self::session::MySqlSession;
use super::connect::runtime;
use super::{DbError, Location};

/// For how long a read that meets locks is tried again, and after what pause.
const LOCK_PATIENCE: Duration = Duration::from_secs(30);
const PAUSE: Duration = Duration::from_millis(200);

/// InnoDB takes the snapshot at the first row that is read. Tables are locked against changes of
/// their definition until the end, so the server must not wait long for a paused reader.
const BEGIN: &str = "SET SESSION wait_timeout = 60; START TRANSACTION READ ONLY";
const END: &str = "ROLLBACK AND NO CHAIN NO RELEASE; SET SESSION wait_timeout = DEFAULT";

/// A row's values as the bytes of their text; `None` is NULL.
pub type TextRow<'a> = [Option<&'a [u8]>];

/// One connection. It can move between threads, and serves one at a time.
pub struct MySqlDb {
    /// `None` while it is lost.
    session: RefCell<Option<MySqlSession>>,
    runtime: Runtime,
    address: Arc<MySqlAddress>,
}

impl MySqlDb {
    pub fn connect(address: &Arc<MySqlAddress>) -> Result<Self, DbError> {
        let db = Self {
            session: RefCell::new(None),
            runtime: runtime(&Location::MySql(Arc::clone(address)))?,
            address: Arc::clone(address),
        };
        db.ensure_connected()?;
        Ok(db)
    }

    pub fn location(&self) -> Location {
        Location::MySql(Arc::clone(&self.address))
    }

    /// Whether the connection is lost.
    pub fn is_stale(&self) -> bool {
        self.session.borrow().is_none()
    }

    /// Connects again if need be. The server ends idle connections, and that must not cost a run.
    pub fn ensure_connected(&self) -> Result<(), DbError> {
        let mut session = self.session.borrow_mut();
        if let Some(session) = &mut *session
            && self.runtime.block_on(session.ping()).is_ok()
        {
            return Ok(());
        }
        *session = None;
        let opened = self.runtime.block_on(MySqlSession::open(&self.address));
        *session = Some(opened.map_err(|cause| DbError::sql(&self.location(), cause))?);
        Ok(())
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
    pub fn clock(&self) -> Result<Option<Timestamp>, DbError> {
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
        let mut session = self.session.borrow_mut();
        let result = match &mut *session {
            Some(session) => self.runtime.block_on(session.each_row(sql, visit)),
            // Connecting again here would go on outside the snapshot.
            None => Err(io::Error::other("the connection is lost").into()),
        };
        result.map_err(|cause| {
            if cause.as_database_error().is_none() {
                *session = None;
            }
            DbError::sql(&self.location(), cause)
        })
    }
}

impl Drop for MySqlDb {
    fn drop(&mut self) {
        if let Some(session) = self.session.take() {
            // Only the server's log would show a connection that was not closed in order.
            let _ = self.runtime.block_on(session.close());
        }
    }
}
