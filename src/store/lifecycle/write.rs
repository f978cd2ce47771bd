//! Writing without keeping zonegen's other writers waiting.
//!
//! Writers of the store take turns at one write lock. One that waited for another program's row
//! while it had that lock would hold up all the others, a hold included. So it gives the lock
//! back, and tries again.

use std::time::{Duration, Instant};

use super::LifecycleError;
use crate::db::{DbError, Engine, Transaction};
use crate::store::{Store, StoreError};

/// How long a writer that has the write lock waits for a row or a table.
const ROW_WAIT: Duration = Duration::from_millis(10);

/// How long a hold waits for the write lock before it says so.
const SILENT_WAIT: Duration = Duration::from_secs(2);

impl Store {
    /// Runs `work` in one transaction, which fails at once if it meets another program's lock.
    pub(super) fn try_write<T>(
        &self,
        work: impl FnOnce(&Transaction) -> Result<T, LifecycleError>,
    ) -> Result<T, LifecycleError> {
        self.write()?.commit_after(ROW_WAIT, work)
    }

    /// Like [`Store::try_write`], but it tries again for as long as a lock is usually waited for.
    pub(super) fn write_with_retries<T>(
        &self,
        mut work: impl FnMut(&Transaction) -> Result<T, LifecycleError>,
    ) -> Result<T, LifecycleError> {
        let mut retries = LockRetries::new(self.own_db()?.engine());
        loop {
            match self.try_write(&mut work) {
                Err(error) if error.is_locked() && retries.pause() => {}
                result => return result,
            }
        }
    }

    /// Like [`Store::write_with_retries`], but it waits for the write lock without limit, and says
    /// so. A hold must not be lost because an import takes long.
    pub(super) fn write_hold<T>(
        &self,
        warn: fn(&str),
        mut work: impl FnMut(&Transaction) -> Result<T, LifecycleError>,
    ) -> Result<T, LifecycleError> {
        loop {
            if self.is_being_written()? {
                let location = self.own_db()?.location();
                warn(&format!(
                    "waiting for an import or another program that is writing to {location}; \
                     the hold is placed as soon as that program has finished"
                ));
                while self.is_being_written()? {}
            }
            match self.write_with_retries(&mut work) {
                // The next import has taken the lock first.
                Err(error) if error.is_locked() && self.is_being_written()? => {}
                result => return result,
            }
        }
    }

    /// Waits a moment for the write lock, and tells whether somebody else still has it.
    fn is_being_written(&self) -> Result<bool, StoreError> {
        let take_and_give_back = || self.write().map(drop);
        match self
            .own_db()?
            .with_lock_timeout(SILENT_WAIT, take_and_give_back)
        {
            Ok(()) => Ok(false),
            Err(StoreError::Db(DbError::Locked { .. })) => Ok(true),
            Err(error) => Err(error),
        }
    }
}

/// The pauses between the tries of something that is locked.
pub struct LockRetries {
    deadline: Instant,
    pause: Duration,
}

impl LockRetries {
    const FIRST_PAUSE: Duration = Duration::from_millis(20);
    /// PostgreSQL logs each try that fails, so they grow rarer.
    const LONGEST_PAUSE: Duration = Duration::from_millis(500);

    pub fn new(engine: Engine) -> Self {
        Self {
            deadline: Instant::now() + engine.lock_timeout(),
            pause: Self::FIRST_PAUSE,
        }
    }

    /// Sleeps until the next try; false if the time is up.
    pub fn pause(&mut self) -> bool {
        if Instant::now() >= self.deadline {
            return false;
        }
        std::thread::sleep(self.pause);
        self.pause = Self::LONGEST_PAUSE.min(self.pause * 2);
        true
    }
}
