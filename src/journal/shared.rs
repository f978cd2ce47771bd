//! The journal as the threads of one process share it.

use std::sync::Arc;

use super::cache::VersionCache;
use super::head::Head;
use super::{Journal, JournalError};
use crate::config::JournalSettings;
use crate::db::Access;
use crate::sync::{Pool, Pooled};
use crate::zone::Version;

/// Commits take turns anyway, so more connections would only wait.
const MOST_CONNECTIONS: usize = 4;

pub struct SharedJournal {
    settings: JournalSettings,
    access: Access,
    connections: Pool<Journal>,
    pub cache: VersionCache,
}

impl SharedJournal {
    /// It connects when it is first used.
    pub fn new(settings: &JournalSettings, access: Access) -> Self {
        Self {
            settings: settings.clone(),
            access,
            connections: Pool::new(MOST_CONNECTIONS, Journal::is_stale),
            cache: VersionCache::default(),
        }
    }

    /// Borrows a connection. Give it back before borrowing another, or before running a hook.
    pub fn connect(&self) -> Result<Pooled<'_, Journal>, JournalError> {
        self.connections
            .borrow(|| Journal::open(&self.settings, self.access))
    }

    /// Whether it is there and can be opened. Unlike [`Self::connect`], this never makes it.
    pub fn exists(&self) -> bool {
        let access = match self.access {
            Access::Create => Access::Write,
            other => other,
        };
        let open = || Journal::open(&self.settings, access);
        self.connections.borrow(open).is_ok()
    }

    /// The version of `head`, from the cache if it is there.
    pub fn version(&self, head: &Head) -> Result<Arc<Version>, JournalError> {
        match self.cache.get(head) {
            Some(version) => Ok(version),
            None => self.cache.version(&self.connect()?.read()?, head),
        }
    }
}
