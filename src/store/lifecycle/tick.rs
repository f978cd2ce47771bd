//! Applying the timers that are due.

use std::time::Duration;

use jiff::Timestamp;

use super::LifecycleError;
use super::batch::{TickSummary, TimerPass};
use super::context::PolicyContext;
use super::due::some_due_names;
use super::write::LockRetries;
use crate::config::Settings;
use crate::store::{ReportedDelay, Store};

/// How long a publisher waits for the write lock: for a command to finish, but not an import.
const PUBLISHER_WAIT: Duration = Duration::from_millis(200);

impl Store {
    /// Applies the timers that are due for a publisher, which must not wait, and gives warnings.
    /// Timers that meet a lock stay due. Another system's database is left alone.
    pub fn apply_due(
        &self,
        settings: &Settings,
        now: Timestamp,
        reported: &ReportedDelay,
    ) -> Result<Vec<String>, LifecycleError> {
        if self.is_foreign() {
            return Ok(Vec::new());
        }
        let mut summary = TickSummary::default();
        self.own_db()?.with_lock_timeout(PUBLISHER_WAIT, || {
            self.apply_unlocked(settings, now, &mut summary)
        })?;
        // `serve` comes here every second, and one warning for each delay is enough.
        let reported = reported.replace(summary.delay.clone());
        if let Some(delay) = summary.delay
            && reported.as_ref() != Some(&delay)
        {
            summary.warnings.push(format!(
                "{delay}; the timers are applied when the lock is gone"
            ));
        }
        Ok(summary.warnings)
    }

    /// Applies every timer that is due, and waits for locks as long as a command would. When none
    /// is due, it takes no write lock and writes nothing.
    pub fn tick(&self, settings: &Settings, now: Timestamp) -> Result<TickSummary, LifecycleError> {
        let mut summary = TickSummary::default();
        let mut retries = LockRetries::new(self.own_db()?.engine());
        loop {
            self.apply_unlocked(settings, now, &mut summary)?;
            if summary.delay.is_none() || !retries.pause() {
                return Ok(summary);
            }
        }
    }

    /// Makes every domain due, so that the next tick works out its timers anew.
    pub fn make_all_due(&self) -> Result<(), LifecycleError> {
        self.write_with_retries(|db| {
            db.execute("UPDATE domain SET due = 0", &[])?;
            Ok(())
        })
    }

    /// Applies the timers that meet no lock, and tells of the others in `summary.delay`.
    fn apply_unlocked(
        &self,
        settings: &Settings,
        now: Timestamp,
        summary: &mut TickSummary,
    ) -> Result<(), LifecycleError> {
        summary.delay = match self.run_pass(settings, now, summary) {
            Ok(None) => None,
            Ok(Some(names)) => Some(format!(
                "the timers of {names} wait for a row or table that is locked by another program"
            )),
            Err(error) if error.is_locked() => Some(format!(
                "the timers wait for {}, which is locked by another program",
                self.own_db()?.location()
            )),
            Err(error) => return Err(error),
        };
        Ok(())
    }

    /// Gives the first names that are still due afterwards.
    fn run_pass(
        &self,
        settings: &Settings,
        now: Timestamp,
        summary: &mut TickSummary,
    ) -> Result<Option<String>, LifecycleError> {
        if some_due_names(self.own_db()?, settings, now)?.is_none() {
            return Ok(None);
        }
        let mut pass = TimerPass::default();
        while !pass.is_finished() {
            let committed = self
                .try_write(|db| pass.apply_batch(db, &PolicyContext::read(db, settings, now)?))?;
            summary.add(committed);
        }
        Ok(some_due_names(self.own_db()?, settings, now)?)
    }
}
