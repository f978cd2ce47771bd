//! Which of several `serve` processes is the leader, and so publishes.
//!
//! The lock only spares the others the work. What keeps a serial from naming two contents is the
//! journal's conditional commit, which also stops a leader that wakes after losing the lock.

use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use tracing::{info, warn};

use super::event::LoopEvent;
use super::lease::{LeaseKeeper, LockState};
use crate::config::Settings;

/// A process that lacks the store or some keys leaves the lock free for this long each minute.
const STEP_BACK: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ServeRole {
    Leader,
    /// Another process has the lock.
    Standby,
    /// It cannot ask for the lock, as the journal is read-only or unreachable.
    LacksLock,
    /// It could not sign, so it does not try for the lock.
    LacksKeys,
    /// It leaves the lock for a moment to a process that can read the store.
    LacksStore,
    /// `follow_store` is off.
    ServesOnly,
    /// At the start, and while the journal is unreachable.
    Undecided,
}

/// For how many zones this machine has the private keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyCoverage {
    AllZones,
    SomeZones,
    NoZone,
}

/// What this process has lately been able to do.
#[derive(Clone, Copy)]
pub struct Fitness {
    pub all_runs_went_well: bool,
    pub reads_store: bool,
}

pub struct Election {
    role: ServeRole,
    events: Sender<LoopEvent>,
    /// `None` while this process does not try for the lock.
    lease: Option<LeaseKeeper>,
    handicapped_since: Option<Instant>,
}

impl Election {
    pub fn new(events: Sender<LoopEvent>) -> Self {
        Self {
            role: ServeRole::Undecided,
            events,
            lease: None,
            handicapped_since: None,
        }
    }

    pub fn role(&self) -> ServeRole {
        self.role
    }

    /// Gives up the lock, so that another process can take over.
    pub fn withdraw(&mut self) {
        self.lease = None;
        self.role = ServeRole::Undecided;
    }

    /// `check_keys` reads the key files, so it is called only when the answer matters.
    pub fn update(
        &mut self,
        settings: &Settings,
        fitness: Fitness,
        check_keys: impl FnOnce() -> KeyCoverage,
    ) {
        let role = self.decide(settings, fitness, check_keys);
        if !matches!(
            role,
            ServeRole::Leader | ServeRole::Standby | ServeRole::LacksLock
        ) {
            self.lease = None;
        }
        if role == self.role {
            return;
        }
        self.role = role;
        match role {
            ServeRole::Leader => info!("this process publishes"),
            ServeRole::Standby => info!("standing by: another process publishes"),
            ServeRole::LacksLock => info!("standing by: the history cannot be written from here"),
            ServeRole::LacksKeys => {
                warn!(
                    "serving only: the private keys are not on this machine; `zonegen check` \
                     names them"
                );
            }
            ServeRole::LacksStore => {
                warn!(
                    "cannot read the store; another process that can read it may take over \
                     publishing"
                );
            }
            ServeRole::ServesOnly => info!("serving only what `zonegen build` publishes"),
            ServeRole::Undecided => {}
        }
    }

    fn decide(
        &mut self,
        settings: &Settings,
        fitness: Fitness,
        check_keys: impl FnOnce() -> KeyCoverage,
    ) -> ServeRole {
        if !settings.serve.follow_store {
            return ServeRole::ServesOnly;
        }
        let journal = &settings.journal.location;
        // No other machine shares a file, so this process runs in any case and reports what it lacks.
        if journal.is_sqlite() {
            return ServeRole::Leader;
        }
        // A leader whose runs go well has shown that it has the keys.
        let coverage = if self.role == ServeRole::Leader && fitness.all_runs_went_well {
            KeyCoverage::AllZones
        } else {
            check_keys()
        };
        let handicap = match coverage {
            KeyCoverage::NoZone => return ServeRole::LacksKeys,
            KeyCoverage::SomeZones => Some(ServeRole::LacksKeys),
            KeyCoverage::AllZones if !fitness.reads_store => Some(ServeRole::LacksStore),
            KeyCoverage::AllZones => None,
        };
        if let Some(handicap) = handicap {
            let since = self.handicapped_since.get_or_insert_with(Instant::now);
            if steps_back(since.elapsed()) {
                return handicap;
            }
        } else {
            self.handicapped_since = None;
        }
        let start = || LeaseKeeper::start(journal, &self.events);
        match self.lease.get_or_insert_with(start).state() {
            LockState::HeldUntil(_) => ServeRole::Leader,
            LockState::Taken => ServeRole::Standby,
            LockState::OutOfReach => ServeRole::LacksLock,
        }
    }
}

/// A process that can do only part of the work still leads if no other does, since signatures must
/// be renewed. But it steps back at once, and then each minute, so that a fitter one can take over.
fn steps_back(handicapped_for: Duration) -> bool {
    handicapped_for.as_secs() % 60 < STEP_BACK.as_secs()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_process_that_lacks_something_steps_back_for_three_seconds_each_minute() {
        let seconds = (0..125).filter(|&second| steps_back(Duration::from_secs(second)));
        assert_eq!(
            Vec::from_iter(seconds),
            [0, 1, 2, 60, 61, 62, 120, 121, 122]
        );
    }
}
