//! The loop's own connections, on which it looks for changes. Runs have theirs in the publisher.

use std::sync::Arc;
use std::sync::mpsc::Sender;

use jiff::Timestamp;
use tracing::warn;

use super::activity::Topic;
use super::event::LoopEvent;
use super::listen::CommitListeners;
use super::monitor::Monitor;
use super::schedule::StorePosition;
use crate::config::Settings;
use crate::db::Access;
use crate::journal::{Journal, JournalError};
use crate::publish::Publisher;
use crate::store::{Store, StoreError};

pub struct Databases {
    /// `None` while it is unreachable, or does not exist and is not ours to make.
    pub journal: Option<ConnectedJournal>,
    store: Option<Store>,
    /// Whether the last look at the store failed.
    has_lost_store: bool,
    /// Timers are applied once a second at most.
    timers_applied: Option<Timestamp>,
    _listeners: CommitListeners,
}

/// The publisher caches versions of this journal, so the two are replaced together.
pub struct ConnectedJournal {
    pub connection: Journal,
    pub publisher: Arc<Publisher>,
}

impl Databases {
    /// It connects when it is first used.
    pub fn new(settings: &Settings, events: &Sender<LoopEvent>) -> Self {
        Self {
            journal: None,
            store: None,
            has_lost_store: false,
            timers_applied: None,
            _listeners: CommitListeners::start(settings, events),
        }
    }

    pub fn has_lost_store(&self) -> bool {
        self.has_lost_store
    }

    pub fn needs_journal(&self) -> bool {
        let journal = self.journal.as_ref();
        journal.is_none_or(|journal| journal.connection.is_stale())
    }

    pub fn connect_journal(&mut self, settings: &Settings) -> Result<(), JournalError> {
        // The old connections close first, as the new ones may lead to a file of the same name.
        self.journal = None;
        let connection = if settings.serve.follow_store {
            Some(Journal::open(&settings.journal, Access::Create)?)
        } else {
            Journal::open_if_present(&settings.journal)?
        };
        self.journal = connection.map(|connection| ConnectedJournal {
            connection,
            publisher: Arc::new(Publisher::for_daemon(settings)),
        });
        Ok(())
    }

    /// Finds the end of the store's feed. A leader gives a time, and the timers due by then are applied.
    pub fn look_at_store(
        &mut self,
        settings: &Settings,
        monitor: &Monitor,
        timers_until: Option<Timestamp>,
    ) -> StorePosition {
        let position = self.try_look_at_store(settings, monitor, timers_until);
        let position = monitor.check(Topic::Store, position);
        self.has_lost_store = position.is_none();
        position.unwrap_or(StorePosition::Unreachable)
    }

    fn try_look_at_store(
        &mut self,
        settings: &Settings,
        monitor: &Monitor,
        timers_until: Option<Timestamp>,
    ) -> Result<StorePosition, StoreError> {
        // After an error the connection is dropped, and the next look opens a new one.
        self.store.take_if(|store| store.is_stale());
        let store = match self.store.take() {
            Some(store) => store,
            None => {
                // Whatever ended this connection has probably ended the runs' too.
                if let Some(journal) = &self.journal {
                    journal.publisher.close_idle_store_connections();
                }
                Store::follow(&settings.store)?
            }
        };
        if let Some(now) = timers_until
            && self.timers_applied != Some(now)
            && let Some(journal) = &self.journal
        {
            self.timers_applied = Some(now);
            let applied = store.apply_due(settings, now, &journal.publisher.reported_delay);
            let warnings = monitor.check(Topic::Timers, applied);
            for warning in warnings.unwrap_or_default() {
                warn!("{warning}");
            }
        }
        let position = match store.cursor()? {
            Some(cursor) => StorePosition::At(cursor),
            None => StorePosition::NoFeed,
        };
        self.store = Some(store);
        Ok(position)
    }
}
