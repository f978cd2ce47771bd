//! Who runs a lifecycle command, and how the store is opened for it.

use jiff::Timestamp;

use super::context::PolicyContext;
use super::{LifecycleError, PublishedLookup};
use crate::config::Settings;
use crate::db::{Access, Db, DbError};
use crate::dns::Name;
use crate::lifecycle::{Actor, PolicyRefusal};
use crate::store::{Store, StoreError};

/// Who asks, when, and under which settings.
#[derive(Clone, Copy)]
pub struct Caller<'a> {
    pub settings: &'a Settings,
    pub actor: &'a Actor,
    /// The time that the command is recorded with.
    pub now: Timestamp,
    /// The time up to which timers fire. It is earlier while the clock is in doubt.
    pub timers_now: Timestamp,
    /// Tells the user something before the command has ended.
    pub warn: fn(&str),
    /// Looks in the published zone for a domain that the store does not have.
    pub find_published: &'a dyn Fn(&Name) -> PublishedLookup,
}

impl<'a> Caller<'a> {
    pub(super) fn context(&self, db: &Db) -> Result<PolicyContext<'a>, DbError> {
        PolicyContext::read(db, self.settings, self.timers_now)
    }

    /// Opens the store. If there is none, one is made only if the command passes `on_empty`.
    pub(super) fn open_or_create(
        &self,
        on_empty: impl FnOnce(&PolicyContext<'a>) -> Result<(), PolicyRefusal>,
    ) -> Result<Store, LifecycleError> {
        match Store::open(&self.settings.store, Access::Write) {
            Err(StoreError::Db(DbError::Missing { .. })) => {
                on_empty(&PolicyContext::empty(self.settings, self.timers_now))?;
                Ok(Store::open(&self.settings.store, Access::Create)?)
            }
            other => Ok(other?),
        }
    }

    /// Opens the store to read one object. Without a store, the answer is `missing`.
    pub(super) fn open_to_read(&self, missing: PolicyRefusal) -> Result<Store, LifecycleError> {
        match Store::open(&self.settings.store, Access::Read) {
            Err(StoreError::Db(DbError::Missing { location, .. })) => {
                let rule = format!("{}, because there is no store at {location}", missing.rule);
                Err(PolicyRefusal { rule, ..missing }.into())
            }
            other => Ok(other?),
        }
    }
}
