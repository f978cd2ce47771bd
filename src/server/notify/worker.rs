//! The two loops that run for each pair of zone and secondary: NOTIFY, and SOA queries.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tokio::sync::watch;
use tokio::time::timeout;
use tracing::{debug, info, warn};

use super::notification::Notification;
use super::progress::SecondaryProgress;
use crate::client::{NotifyAnswer, SecondaryClient};
use crate::dns::{Name, Serial};
use crate::server::lock;

const FIRST_RETRY: Duration = Duration::from_secs(1);
/// How long a secondary has to fetch a serial that it acknowledged, before it is told again.
const FIRST_REMINDER: Duration = Duration::from_secs(5);
/// The pauses between retries, and between reminders, double up to this.
const LONGEST_BACK_OFF: Duration = Duration::from_secs(300);

/// The shortest pause between two SOA queries, while the time to follow is being measured.
const TIMING_POLL: Duration = Duration::from_millis(10);
/// The shortest pause otherwise.
const QUICK_POLL: Duration = Duration::from_secs(1);
/// The pause while all is well, and the longest.
const SLOW_POLL: Duration = Duration::from_secs(30);

/// Tells the owner of the server that some secondary's answer has changed.
#[derive(Default)]
pub struct AnswerListener(Mutex<Option<Arc<dyn Fn() + Send + Sync>>>);

impl AnswerListener {
    pub fn set(&self, wake: Arc<dyn Fn() + Send + Sync>) {
        *lock(&self.0) = Some(wake);
    }

    fn wake(&self) {
        let wake = lock(&self.0).clone();
        if let Some(wake) = wake {
            wake();
        }
    }
}

#[derive(Clone)]
pub struct SecondaryWorker {
    pub origin: Name,
    pub client: Arc<SecondaryClient>,
    pub progress: Arc<Mutex<SecondaryProgress>>,
    pub latest: watch::Receiver<Option<Arc<Notification>>>,
    pub listener: Arc<AnswerListener>,
}

/// What ended a pause.
#[derive(PartialEq)]
enum PauseEnd {
    NewSerial,
    TimeUp,
}

impl SecondaryWorker {
    /// Has one NOTIFY under way at a time, and then turns to the newest serial. That thins out a
    /// burst.
    pub async fn send_notifies(mut self) {
        let zone = self.origin.clone();
        let address = self.client.settings.address;
        let mut retry = FIRST_RETRY;
        let mut reminder = FIRST_REMINDER;
        // A failure is logged when it is new, not at each retry.
        let mut logged_failure = None;
        loop {
            let latest = self.latest.borrow_and_update().clone();
            let Some(latest) = latest else {
                self.pause(Duration::MAX).await;
                continue;
            };
            match self.client.notify(&latest.soa).await {
                Ok(answer) => {
                    lock(&self.progress).notifies_answered += 1;
                    if logged_failure.take().is_some() {
                        info!(%zone, "{address} answers NOTIFY again");
                    }
                    latest.mark_notified(address);
                    retry = FIRST_RETRY;
                    reminder = match answer {
                        NotifyAnswer::Accepted => {
                            self.wait_until_notify_is_due(latest.serial, reminder).await
                        }
                        NotifyAnswer::NotImplemented => {
                            self.pause(Duration::MAX).await;
                            FIRST_REMINDER
                        }
                    };
                }
                Err(error) => {
                    lock(&self.progress).notifies_failed += 1;
                    let failure = Some(error.to_string());
                    if logged_failure != failure {
                        warn!(%zone, "NOTIFY {} to {address} failed: {error}", latest.serial);
                        logged_failure = failure;
                    }
                    match self.pause(retry).await {
                        PauseEnd::NewSerial => {
                            retry = FIRST_RETRY;
                            reminder = FIRST_REMINDER;
                        }
                        PauseEnd::TimeUp => retry = (retry * 2).min(LONGEST_BACK_OFF),
                    }
                }
            }
        }
    }

    /// After `serial` was acknowledged, waits for a new serial, or until the secondary is seen to
    /// lack this one: an acknowledgement does not mean that the transfer worked. Gives the pause
    /// before the reminder after that.
    async fn wait_until_notify_is_due(
        &mut self,
        serial: Serial,
        mut reminder: Duration,
    ) -> Duration {
        loop {
            if self.pause(reminder).await == PauseEnd::NewSerial {
                return FIRST_REMINDER;
            }
            if lock(&self.progress).lacks(serial) {
                let address = self.client.settings.address;
                debug!(zone = %self.origin, "{address} still does not have serial {serial}; sending NOTIFY again");
                return (reminder * 2).min(LONGEST_BACK_OFF);
            }
            // It may yet fall back, as when it is restored from a backup.
            reminder = FIRST_REMINDER;
        }
    }

    /// Asks often just after something changed and rarely later, so that a delay is measured to
    /// about a tenth.
    pub async fn poll_serial(mut self) {
        let mut last_change = Instant::now();
        loop {
            // Read before the query, so that a serial that comes meanwhile ends the pause below.
            let latest = self.latest.borrow_and_update().as_ref().map(|l| l.serial);
            let result = self.client.soa(&self.origin).await;
            let is_change = lock(&self.progress).record_soa(result, Timestamp::now());
            if is_change {
                last_change = Instant::now();
                self.listener.wake();
            }
            let pause = poll_pause(&lock(&self.progress), latest, last_change.elapsed());
            // A burst of serials must not become a burst of queries.
            tokio::time::sleep(TIMING_POLL).await;
            if self.pause(pause.saturating_sub(TIMING_POLL)).await == PauseEnd::NewSerial {
                last_change = Instant::now();
            }
        }
    }

    /// Waits for `time`, or until there is a new serial to NOTIFY.
    async fn pause(&mut self, time: Duration) -> PauseEnd {
        match timeout(time, self.latest.changed()).await {
            Ok(Ok(())) => PauseEnd::NewSerial,
            // The zone was removed, and this task is about to be aborted.
            Ok(Err(_)) => std::future::pending().await,
            Err(_) => PauseEnd::TimeUp,
        }
    }
}

/// How long to wait before the next SOA query, when nothing has changed for `unchanged_for`.
fn poll_pause(
    progress: &SecondaryProgress,
    latest: Option<Serial>,
    unchanged_for: Duration,
) -> Duration {
    let is_current = latest.is_none() || latest == progress.last_serial;
    if progress.is_up() && is_current {
        return SLOW_POLL;
    }
    let shortest = if progress.is_up() && progress.longest_wait().is_some() {
        TIMING_POLL
    } else {
        QUICK_POLL
    };
    (unchanged_for / 10).clamp(shortest, SLOW_POLL)
}
