//! Writes a zone's files and runs `after_publish` on a thread of its own, so that neither serving
//! nor another zone waits for them.

use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use tracing::warn;

use super::activity::{Topic, Work};
use super::monitor::Monitor;
use crate::config::Settings;
use crate::dns::Name;
use crate::journal::Head;
use crate::output::{self, Delivery, Emit, OutputError, ZoneText};
use crate::publish::Publisher;
use crate::server::Server;
use crate::sync::lock;
use crate::zone::Version;

/// How soon files or a hook that failed are tried again.
const RETRY: Duration = Duration::from_secs(15);

/// After writing, the thread rests this many times as long, which leaves the cores to publishing.
const REST_FACTOR: u32 = 9;

/// How long the files wait after a NOTIFY. The transfers that it sets off then have the cores.
const HEAD_START: Duration = Duration::from_millis(30);

pub struct PendingDelivery {
    pub settings: Arc<Settings>,
    pub publisher: Arc<Publisher>,
    pub head: Head,
    pub version: Arc<Version>,
    pub notify: NotifyStage,
}

/// The secondaries may pull from a server that `after_publish` reloads.
pub enum NotifyStage {
    Sent,
    WaitsForHook(PendingNotify),
    /// It went out although the hook failed, for those that pull from this process. The others need
    /// it once more.
    WaitsForRetry(PendingNotify),
}

impl NotifyStage {
    /// Sends what is due after an attempt at the files and the hook.
    fn after_attempt(self, succeeded: bool) -> Self {
        match self {
            Self::Sent => Self::Sent,
            Self::WaitsForHook(notify) | Self::WaitsForRetry(notify) if succeeded => {
                notify.send();
                Self::Sent
            }
            Self::WaitsForHook(notify) => {
                notify.clone().send();
                Self::WaitsForRetry(notify)
            }
            Self::WaitsForRetry(notify) => Self::WaitsForRetry(notify),
        }
    }
}

impl PendingDelivery {
    fn deliver(&self) -> Result<(), OutputError> {
        let settings = &self.settings;
        let Some(zone) = settings.zone(self.version.origin()) else {
            return Ok(());
        };
        if !settings.serve.follow_store {
            // The files and the hook are the build's, and the NOTIFY comes after them.
            return Ok(output::wait_for_deliveries(settings, zone)?);
        }
        let delivery = Delivery {
            settings,
            zone,
            journal: &self.publisher.journal,
            head: &self.head,
            emit: Emit::Both,
        };
        output::deliver(&delivery, ZoneText::InMemory(Arc::clone(&self.version)))?;
        Ok(())
    }
}

#[derive(Clone)]
pub struct PendingNotify {
    pub server: Arc<Server>,
    pub settings: Arc<Settings>,
    pub origin: Name,
    pub changed_at: Option<Instant>,
}

impl PendingNotify {
    /// The server sends it in the background. Once all have answered, a later `build` owes nothing.
    pub fn send(self) {
        let settings = self.settings;
        let origin = self.origin.clone();
        let mark_notified = move |serial| {
            let has_secondaries = settings.serve.secondaries_of(&origin).next().is_some();
            if has_secondaries && let Err(error) = output::mark_notified(&settings, &origin, serial)
            {
                warn!("{error}");
            }
        };
        self.server
            .notify(&self.origin, self.changed_at, mark_notified);
    }
}

/// Dropping it waits until the last version is written.
pub struct DeliveryThread {
    mailbox: Arc<Mailbox>,
    thread: Option<JoinHandle<()>>,
}

#[derive(Default)]
struct Mailbox {
    state: Mutex<MailboxState>,
    changed: Condvar,
}

#[derive(Default)]
struct MailboxState {
    /// Only the latest, however far the thread falls behind.
    waiting: Option<PendingDelivery>,
    is_closed: bool,
}

impl DeliveryThread {
    pub fn start(monitor: Arc<Monitor>) -> Self {
        let mailbox = Arc::<Mailbox>::default();
        let threads_mailbox = Arc::clone(&mailbox);
        let thread = std::thread::spawn(move || work(&threads_mailbox, &monitor));
        Self {
            mailbox,
            thread: Some(thread),
        }
    }

    pub fn send(&self, delivery: PendingDelivery) {
        lock(&self.mailbox.state).waiting = Some(delivery);
        self.mailbox.changed.notify_one();
    }

    /// Lets the thread finish without waiting for it.
    pub fn detach(mut self) {
        self.thread = None;
    }
}

impl Drop for DeliveryThread {
    fn drop(&mut self) {
        lock(&self.mailbox.state).is_closed = true;
        self.mailbox.changed.notify_one();
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

fn work(mailbox: &Mailbox, monitor: &Monitor) {
    let mut pause = Duration::ZERO;
    while let Some(mut delivery) = mailbox.next_after(pause) {
        let started = Instant::now();
        let work = Work::Delivery(delivery.version.origin().clone());
        monitor.begin(work.clone());
        let result = delivery.deliver();
        monitor.end(work, result.is_ok());
        pause = (started.elapsed() * REST_FACTOR).min(RETRY);
        delivery.notify = delivery.notify.after_attempt(result.is_ok());
        let mut state = lock(&mailbox.state);
        if state.is_closed && state.waiting.is_none() {
            if let Err(error) = result {
                warn!("{error}");
            }
            return;
        }
        let topic = Topic::Files(delivery.version.origin().clone());
        if monitor.check(topic, result).is_none() {
            state.waiting.get_or_insert(delivery);
            pause = RETRY;
        }
    }
}

impl Mailbox {
    /// Rests, unless a NOTIFY waits, and gives the next delivery; `None` at the end.
    fn next_after(&self, pause: Duration) -> Option<PendingDelivery> {
        let rest_until = Instant::now() + pause;
        let is_empty = |state: &mut MailboxState| state.waiting.is_none() && !state.is_closed;
        let filled = self.changed.wait_while(lock(&self.state), is_empty);
        let state = filled.unwrap_or_else(PoisonError::into_inner);

        let rest = rest_until.saturating_duration_since(Instant::now());
        let may_rest = |state: &mut MailboxState| {
            let stage = state.waiting.as_ref().map(|it| &it.notify);
            let notify_waits = matches!(stage, Some(NotifyStage::WaitsForHook(_)));
            !state.is_closed && !notify_waits
        };
        let rested = self
            .changed
            .wait_timeout_while(state, rest.max(HEAD_START), may_rest);
        let (mut state, _) = rested.unwrap_or_else(PoisonError::into_inner);
        state.waiting.take()
    }
}
