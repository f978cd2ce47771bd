//! Hears of commits to PostgreSQL. An SQLite file is watched instead.

use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::Duration;

use tracing::warn;

use super::event::LoopEvent;
use crate::config::Settings;
use crate::db::{self, DbError, Location};
use crate::store;

/// The pause before connecting again.
const RETRY: Duration = Duration::from_secs(1);

/// Its threads end soon after it is dropped.
pub struct CommitListeners {
    _events: Arc<Sender<LoopEvent>>,
}

impl CommitListeners {
    pub fn start(settings: &Settings, events: &Sender<LoopEvent>) -> Self {
        let events = Arc::new(events.clone());
        let journal = &settings.journal.location;
        if matches!(journal, Location::Postgres(_)) {
            spawn_listener(journal.clone(), db::listen, &events);
        }
        let store = &settings.store.location;
        if settings.serve.follow_store && matches!(store, Location::Postgres(_)) {
            spawn_listener(store.clone(), store::poll_feed, &events);
        }
        Self { _events: events }
    }
}

/// Runs while its second argument says that it is wanted, and calls the third after a commit.
type Listener = fn(&Location, &dyn Fn() -> bool, &dyn Fn()) -> Result<(), DbError>;

fn spawn_listener(location: Location, listener: Listener, events: &Arc<Sender<LoopEvent>>) {
    let events = Arc::downgrade(events);
    let listen = move || {
        let is_wanted = || events.strong_count() > 0;
        let wake = || {
            if let Some(events) = events.upgrade() {
                let _ = events.send(LoopEvent::DatabaseWritten);
            }
        };
        while is_wanted() {
            // The loop meets the same fault and reports it, and looks every second meanwhile.
            let _ = listener(&location, &is_wanted, &wake);
            std::thread::sleep(RETRY);
        }
    };
    let thread = std::thread::Builder::new().name("listener".into());
    if let Err(error) = thread.spawn(listen) {
        warn!("cannot start the listener thread: {error}");
    }
}
