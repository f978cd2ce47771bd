//! `zonegen serve`: keeps the server supplied with each zone's latest version.
//!
//! One thread follows the store, the history and the files; another writes zone files; the
//! caller's waits for signals. The server answers from memory whatever becomes of them.

mod deliver;
mod follower;
mod inputs;
mod monitor;
mod serials;
mod standby;
mod supply;
mod watch;

use std::path::Path;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};
use tokio::signal::unix::{SignalKind, signal};
use tracing::{info, warn};

use self::follower::Follower;
use self::inputs::Inputs;
use self::monitor::Monitor;
use crate::config::ConfigError;
use crate::publish::PublishError;
use crate::server::{Server, ServerError};

/// How long a publication that is under way may delay the exit. Cutting it short loses nothing.
const LAST_WORK: Duration = Duration::from_secs(20);

/// The time for serials, signatures and timers.
#[derive(Clone, Copy)]
pub struct Clock {
    /// From the system's time; `None` if this is the system's time.
    offset: Option<SignedDuration>,
}

impl Clock {
    /// A clock that runs on from `start`, or the system's.
    pub fn new(start: Option<Timestamp>) -> Self {
        let offset = start.map(|start| start.duration_since(Timestamp::now()));
        Self { offset }
    }

    fn now(self) -> Timestamp {
        let now = Timestamp::now() + self.offset.unwrap_or_default();
        Timestamp::from_second(now.as_second()).unwrap_or(now)
    }
}

/// What wakes the follower.
enum Event {
    /// The settings, a template or a file that they name changed.
    Edited,
    /// A database may have changed.
    Written,
    Reload,
    Stop,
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
    let inputs = Inputs::load(config)?;
    let monitor = Arc::new(Monitor::new(clock));
    let health = Arc::clone(&monitor);
    let health = Arc::new(move || health.health());
    let server = Arc::new(Server::start(
        &inputs.settings.serve,
        &inputs.settings.origins(),
        health,
    )?);
    let (sender, events) = mpsc::channel();
    let follower = Follower::new(inputs, Arc::clone(&server), monitor, clock, sender.clone())?;
    let (alive, mut ended) = tokio::sync::oneshot::channel::<()>();
    let follower = std::thread::Builder::new()
        .name("follower".into())
        .spawn(move || {
            let _alive = alive;
            follower.run(&events);
        })?;
    let result = runtime.block_on(async {
        loop {
            tokio::select! {
                _ = hangup.recv() => drop(sender.send(Event::Reload)),
                _ = terminate.recv() => break Ok(()),
                _ = interrupt.recv() => break Ok(()),
                // Serving on without it would let the signatures expire unnoticed.
                _ = &mut ended => break Err(DaemonError::Follower),
            }
        }
    });
    info!("stopping; running transfers may finish");
    tell_systemd(sd_notify::NotifyState::Stopping);
    let _ = sender.send(Event::Stop);
    let deadline = Instant::now() + LAST_WORK;
    server.shutdown();
    while !follower.is_finished() && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(10));
    }
    result
}

fn tell_systemd(state: sd_notify::NotifyState<'_>) {
    if let Err(error) = sd_notify::notify(&[state]) {
        warn!("cannot reach systemd: {error}");
    }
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
        "the thread that follows the store has ended, which is a fault in zonegen; start it again"
    )]
    Follower,
}
