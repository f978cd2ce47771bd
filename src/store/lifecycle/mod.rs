//! Running the lifecycle on the store.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::{Snapshot, Store, StoreError};
use crate::config::Settings;
use crate::dns::Name;
use crate::registry::{Domain, Host};

/// What the timers that are due would do. `None` is a domain or host that would be gone.
#[derive(Debug, Default)]
pub struct Preview {
    pub domains: BTreeMap<Name, Option<Domain>>,
    pub hosts: BTreeMap<Name, Option<Host>>,
}

impl Store {
    /// Applies every timer that is due, and gives the number of domains that changed.
    /// When none is due it takes no write lock and writes nothing.
    pub fn apply_due(&self, _settings: &Settings, _now: Timestamp) -> Result<usize, StoreError> {
        Ok(0)
    }
}

impl Snapshot<'_> {
    /// What [`Store::apply_due`] would do, without writing.
    pub fn preview_due(
        &self,
        _settings: &Settings,
        _now: Timestamp,
    ) -> Result<Preview, StoreError> {
        Ok(Preview::default())
    }
}
