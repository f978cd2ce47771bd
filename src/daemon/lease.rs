//! A thread that strives for the leader's lock in PostgreSQL, and keeps it however long a run takes.

use std::mem::discriminant;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tracing::warn;

use super::event::LoopEvent;
use crate::db::{DbError, Lease, Location};
use crate::sync::lock;

/// The pause before connecting again.
const RETRY: Duration = Duration::from_secs(1);

/// How long the first answer about the lock is waited for.
const FIRST_ANSWER: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, PartialEq)]
pub enum LockState {
    /// It is surely this process's until then.
    HeldUntil(Instant),
    /// Another process has it.
    Taken,
    /// The journal is unreachable or read-only.
    OutOfReach,
}

/// Dropping it ends the thread, and gives up the lock.
pub struct LeaseKeeper {
    state: Arc<Mutex<LockState>>,
    _stop: Sender<()>,
}

impl LeaseKeeper {
    pub fn start(journal: &Location, events: &Sender<LoopEvent>) -> Self {
        let (stop, stopped) = mpsc::channel();
        let (answered, first_answer) = mpsc::channel();
        let state = Arc::new(Mutex::new(LockState::OutOfReach));
        let claimant = Claimant {
            journal: journal.clone(),
            lease: None,
            state: Arc::clone(&state),
            events: events.clone(),
        };
        let thread = std::thread::Builder::new().name("lease".into());
        if let Err(error) = thread.spawn(move || claimant.run(&stopped, answered)) {
            warn!("cannot start the lease thread: {error}");
        }
        // Waiting spares the log a "standing by" from a process that is about to lead.
        let _ = first_answer.recv_timeout(FIRST_ANSWER);
        Self { state, _stop: stop }
    }

    pub fn state(&self) -> LockState {
        match *lock(&self.state) {
            // The server has ended the lock of a silent holder, so another has probably taken it.
            LockState::HeldUntil(until) if Instant::now() >= until => LockState::Taken,
            state => state,
        }
    }
}

struct Claimant {
    journal: Location,
    lease: Option<Lease>,
    state: Arc<Mutex<LockState>>,
    events: Sender<LoopEvent>,
}

impl Claimant {
    fn run(mut self, stopped: &Receiver<()>, answered: Sender<()>) {
        let mut was_reachable = true;
        loop {
            let claimed = self.claim();
            if was_reachable && let Err(error) = &claimed {
                warn!("cannot reach the database that has the leader's lock: {error}");
            }
            was_reachable = claimed.is_ok();
            self.set_state(match claimed {
                Ok(Some(until)) => LockState::HeldUntil(until),
                Ok(None) => LockState::Taken,
                Err(_) => LockState::OutOfReach,
            });
            let _ = answered.send(());

            let pause = if was_reachable {
                Lease::HEARTBEAT
            } else {
                RETRY
            };
            if stopped.recv_timeout(pause) != Err(RecvTimeoutError::Timeout) {
                return;
            }
        }
    }

    /// Connects if need be. A failure drops the connection, and the lock with it.
    fn claim(&mut self) -> Result<Option<Instant>, DbError> {
        let mut lease = match self.lease.take() {
            Some(lease) => lease,
            None => Lease::connect(&self.journal)?,
        };
        let until = lease.claim()?;
        self.lease = Some(lease);
        Ok(until)
    }

    fn set_state(&self, state: LockState) {
        let before = std::mem::replace(&mut *lock(&self.state), state);
        if discriminant(&before) != discriminant(&state) {
            let _ = self.events.send(LoopEvent::DatabaseWritten);
        }
    }
}
