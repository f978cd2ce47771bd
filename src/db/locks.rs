//! How long statements wait for other programs' locks.
//!
//! SQLite has one lock, which a writer takes as it begins. In PostgreSQL any statement of a
//! transaction may meet a locked row or table.

use std::time::{Duration, Instant};

use super::{Db, DbError, Engine, EngineConnection, Transaction};

/// The longest that a reader waits for one table while it has others.
const BRIEF_WAIT: Duration = Duration::from_millis(100);

/// The pause of a reader that has given way doubles up to this. PostgreSQL logs each try.
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

impl Db {
    /// Runs `work`, in which a wait for a lock ends after `limit` with [`DbError::Locked`].
    /// Call it outside a transaction.
    pub fn with_lock_timeout<T, E: From<DbError>>(
        &self,
        limit: Duration,
        work: impl FnOnce() -> Result<T, E>,
    ) -> Result<T, E> {
        let usual = self.lock_timeout.get();
        self.set_lock_timeout(limit)?;
        let result = work();
        let restored = self.set_lock_timeout(usual);
        // If both failed, the first error is the cause.
        let value = result?;
        restored?;
        Ok(value)
    }

    fn set_lock_timeout(&self, limit: Duration) -> Result<(), DbError> {
        let milliseconds = limit.as_millis();
        self.script(&match self.engine() {
            Engine::Sqlite => format!("PRAGMA busy_timeout = {milliseconds}"),
            Engine::Postgres => format!("SET lock_timeout = {milliseconds}"),
        })?;
        self.lock_timeout.set(limit);
        Ok(())
    }

    /// Begins a read, in which `lock_tables` takes the locks of all tables that it will need.
    ///
    /// A reader that kept one table while it waited for another would deadlock with a migration
    /// that takes them in the other order, and PostgreSQL may end the migration for that. So it
    /// lets go of all long before anyone looks for a deadlock, and tries again.
    pub fn read_giving_way(
        &self,
        mut lock_tables: impl FnMut(&Transaction<'_>) -> Result<(), DbError>,
    ) -> Result<Transaction<'_>, DbError> {
        let usual = self.lock_timeout.get();
        let deadline = Instant::now() + usual;
        let wait = BRIEF_WAIT.min(usual).min(self.deadlock_timeout() / 10);
        let mut pause = BRIEF_WAIT;
        loop {
            let transaction = self.read()?;
            transaction.set_local_lock_timeout(wait)?;
            match lock_tables(&transaction) {
                Ok(()) => {
                    transaction.set_local_lock_timeout(usual)?;
                    return Ok(transaction);
                }
                Err(DbError::Locked { .. }) if Instant::now() < deadline => drop(transaction),
                Err(error) => return Err(error),
            }
            std::thread::sleep(pause);
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }

    /// How long a session waits for a lock before it looks for a deadlock. SQLite has none.
    pub fn deadlock_timeout(&self) -> Duration {
        match &*self.connection.borrow() {
            Some(EngineConnection::Postgres(session)) => session.deadlock_timeout,
            _ => self.lock_timeout.get(),
        }
    }

    /// The end of a SELECT that locks its rows, and passes over those that others have locked.
    pub fn skip_locked(&self) -> &'static str {
        match self.engine() {
            Engine::Sqlite => "",
            Engine::Postgres => "FOR UPDATE SKIP LOCKED",
        }
    }
}

impl Transaction<'_> {
    /// Runs `work` and commits. In `work` a wait for a row or a table ends after `limit`.
    pub fn commit_after<T, E: From<DbError>>(
        self,
        limit: Duration,
        work: impl FnOnce(&Self) -> Result<T, E>,
    ) -> Result<T, E> {
        self.set_local_lock_timeout(limit)?;
        let value = work(&self)?;
        self.commit_with_usual_timeout()?;
        Ok(value)
    }

    /// A commit that sends NOTIFY queues behind other such commits, and must not fail for that.
    pub fn commit_with_usual_timeout(self) -> Result<(), DbError> {
        self.set_local_lock_timeout(self.lock_timeout.get())?;
        self.commit()
    }

    /// From here on in this transaction, a wait for a row or a table ends after `limit`.
    pub fn set_local_lock_timeout(&self, limit: Duration) -> Result<(), DbError> {
        // Zero would be for ever.
        let milliseconds = limit.as_millis().max(1);
        self.on_postgres(&format!("SET LOCAL lock_timeout = {milliseconds}"))
    }

    /// Runs `work`. If it meets a lock, it is undone and gives `None`, and the transaction goes on.
    pub fn unless_locked<T>(
        &self,
        work: impl FnOnce() -> Result<T, DbError>,
    ) -> Result<Option<T>, DbError> {
        self.on_postgres("SAVEPOINT attempt")?;
        match work() {
            Ok(value) => {
                self.on_postgres("RELEASE attempt")?;
                Ok(Some(value))
            }
            Err(DbError::Locked { .. }) if self.engine() == Engine::Postgres => {
                self.script("ROLLBACK TO attempt; RELEASE attempt")?;
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }
}
