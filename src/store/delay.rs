//! Warning only once about timers that wait for a lock.

use std::sync::Mutex;

use crate::sync::lock;

/// The last warning about timers that wait for a lock, while they still wait. All connections of
/// a publisher share it, or each of them would repeat the warning.
#[derive(Default)]
pub struct ReportedDelay(Mutex<Option<String>>);

impl ReportedDelay {
    pub(super) fn replace(&self, delay: Option<String>) -> Option<String> {
        std::mem::replace(&mut lock(&self.0), delay)
    }
}
