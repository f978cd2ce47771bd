//! `zonegen serve`: keeps the server supplied with each zone's latest version.
//!
//! [`publish_loop`] notices changes and starts runs of the pipeline, each on a thread of its own.
//! Each zone has another thread for its files. The server answers from memory whatever becomes of
//! them. [`monitor`] hears from all of these, and the caller's thread waits for signals.

mod activity;
mod checks;
mod databases;
mod deliver;
mod election;
mod event;
mod key_watcher;
mod lease;
mod listen;
mod metrics;
mod monitor;
mod publish_loop;
mod reload;
mod run;
mod schedule;
mod serials;
mod served;
mod systemd;
mod ticker;
mod watch;

use std::path::Path;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};
use tokio::signal::unix::{SignalKind, signal};
use tracing::info;

use self::event::LoopEvent;
use self::monitor::Monitor;
use self::publish_loop::{PublishLoop, Services};
use crate::clock::{self, CheckedTime, ClockTrust};
use crate::config::{ConfigError, Settings};
use crate::note::NewerNoteError;
use crate::publish::PublishError;
use crate::server::{Server, ServerError};

/// How long a publication that is under way may delay the exit. Cutting it short loses nothing.
const LAST_WORK: Duration = Duration::from_secs(20);

/// The time for serials, signatures and timers.
#[derive(Clone, Copy)]
pub struct Clock {
    /// How far `--now` has set it from the system's clock; `None` without `--now`.
    offset: Option<SignedDuration>,
}

impl Clock {
    /// A clock that runs on from `start`, or the system's.
    pub fn new(start: Option<Timestamp>) -> Self {
        let offset = start.map(|start| start.duration_since(Timestamp::now()));
        Self { offset }
    }

    /// Unchecked, and in whole seconds.
    fn now(self) -> Timestamp {
        self.shift(Timestamp::now())
    }

    /// What this clock said when the system's said `system`.
    fn shift(self, system: Timestamp) -> Timestamp {
        clock::whole_seconds(system + self.offset.unwrap_or_default())
    }

    /// The time, taken to be right.
    fn trusted(self) -> CheckedTime {
        let trust = match self.offset {
            Some(_) => ClockTrust::SetByHand,
            None => ClockTrust::Trusted,
        };
        CheckedTime {
            now: self.now(),
            trust,
        }
    }

    fn checked(self, settings: &Settings) -> Result<CheckedTime, NewerNoteError> {
        match self.offset {
            Some(_) => Ok(self.trusted()),
            None => clock::read_and_note(settings),
        }
    }
}

/// Serves until SIGTERM or SIGINT.
pub fn serve(config: &Path, clock: Clock) -> Result<(), DaemonError> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_io()
        .build()?;
    let [mut hangup, mut terminate, mut interrupt] = {
        let _context = runtime.enter();
        [
            signal(SignalKind::hangup())?,
            signal(SignalKind::terminate())?,
            signal(SignalKind::interrupt())?,
        ]
    };
    let settings = Arc::new(Settings::load(config)?);
    let monitor = Arc::new(Monitor::new(clock, Arc::clone(&settings)));
    let health = {
        let monitor = Arc::clone(&monitor);
        Arc::new(move || monitor.health())
    };
    let server = Arc::new(Server::start(&settings.serve, &settings.origins(), health)?);
    monitor.attach(&server);
    let (sender, events) = mpsc::channel();
    let wake = sender.clone();
    server.on_secondary_change(move || drop(wake.send(LoopEvent::SecondariesAnswered)));
    let services = Services {
        server: Arc::clone(&server),
        monitor: Arc::clone(&monitor),
        clock,
        events: sender.clone(),
    };
    let publish_loop = PublishLoop::new(config, settings, services)?;
    checks::start(Arc::clone(&monitor), clock)?;
    ticker::start(monitor)?;

    let (running, mut ended) = tokio::sync::oneshot::channel::<()>();
    let thread = std::thread::Builder::new()
        .name("publish loop".into())
        .spawn(move || {
            // Dropped when the thread ends, even by a panic.
            let _running = running;
            publish_loop.run(&events);
        })?;
    let result = runtime.block_on(async {
        loop {
            tokio::select! {
                _ = hangup.recv() => drop(sender.send(LoopEvent::Reload)),
                _ = terminate.recv() => break Ok(()),
                _ = interrupt.recv() => break Ok(()),
                // Serving on without it would let the signatures expire unnoticed.
                _ = &mut ended => break Err(DaemonError::LoopEnded),
            }
        }
    });

    info!("stopping; running transfers may finish");
    systemd::tell(sd_notify::NotifyState::Stopping);
    let _ = sender.send(LoopEvent::Stop);
    let deadline = Instant::now() + LAST_WORK;
    server.shutdown();
    while !thread.is_finished() && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(10));
    }
    result
}

#[derive(Debug, thiserror::Error)]
pub enum DaemonError {
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error(transparent)]
    Server(#[from] ServerError),
    #[error(transparent)]
    Publish(#[from] PublishError),
    #[error("cannot start serving: {0}")]
    Start(#[from] std::io::Error),
    #[error(
        "the thread that follows the store has ended. This is a bug in zonegen; start `zonegen \
         serve` again"
    )]
    LoopEnded,
}
