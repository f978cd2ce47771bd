//! Why a change was not published, and what the operator can do about it.

use std::fmt;

use jiff::Timestamp;

use super::dispute::{Dispute, RefusalId};
use super::mass::MassChange;
use super::structure::StructureError;
use crate::dns::{Name, Serial};
use crate::dnssec::Lifetimes;

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    Disputed(Box<DisputedChange>),
    #[error(transparent)]
    Structure(#[from] StructureError),
    #[error(
        "serial {0} has gone out, but that version is not in the history or in the zone file. \
         Publishing the older content would undo its changes. Get that version from a secondary \
         with `zonegen fetch`, or let `zonegen build` publish the store's content. To publish \
         the older content anyway, run `zonegen build --force`"
    )]
    Overtaken(Serial),
    #[error(
        "the last version exists only in the zone file, and zonegen cannot tell whether that \
         file is complete. So the file is not signed again. Let `zonegen build` publish the \
         store's content, or check the file and run `zonegen build --force`"
    )]
    UnprovenFile,
    #[error("before_publish vetoed the new version: {0}")]
    Veto(String),
    #[error(
        "the zone is frozen, so changes wait. See them with `zonegen diff`. Publish them all \
         with `zonegen thaw {0}`, or publish single domains with `zonegen build --only NAME`"
    )]
    Frozen(Name),
    #[error(
        "the zone is frozen, but its content is lost: the history has no version, and the zone \
         file is missing or damaged. Get the zone from a secondary with `zonegen fetch {0}`, or \
         put a complete zone file into zones/. To publish the store's content instead, run \
         `zonegen thaw {0}`"
    )]
    FrozenAndLost(Name),
    #[error(
        "the clock says {now}, but the zone was last published at {published}. If the clock is \
         wrong, new signatures could already be expired; correct the clock. If the clock is \
         right, run `zonegen build --force`"
    )]
    ClockBehind {
        now: Timestamp,
        published: Timestamp,
    },
    #[error(transparent)]
    ClockJump(#[from] ClockJump),
    #[error("{} is neither in the store nor in the zone; check its spelling", .0.view().friendly())]
    NoSuchDomain(Name),
}

impl Refusal {
    /// What `--accept` can take past the guard.
    pub fn dispute(&self) -> Option<&Dispute> {
        match self {
            Self::Disputed(change) => Some(&change.dispute),
            _ => None,
        }
    }

    pub fn id(&self) -> Option<RefusalId> {
        self.dispute().map(|dispute| dispute.id)
    }
}

/// A change that looks like an accident, and that the operator may accept.
#[derive(Debug)]
pub struct DisputedChange {
    pub zone: Name,
    pub doubt: Doubt,
    pub dispute: Dispute,
    /// Set if the operator tried to accept it.
    pub failed_acceptance: Option<FailedAcceptance>,
}

#[derive(Debug)]
pub enum Doubt {
    Mass(MassChange),
    /// The journal has no version, and the zone file is damaged in this way.
    NoBaseline(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailedAcceptance {
    OtherId(RefusalId),
    /// `--force`, after the change grew or became another.
    NotAsRecorded,
    /// `--force` was used up by the clock.
    ForcedTheClock,
}

impl fmt::Display for DisputedChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.failed_acceptance {
            None => {}
            Some(FailedAcceptance::OtherId(id)) => {
                write!(f, "this is not the change with ID {id}: ")?
            }
            Some(FailedAcceptance::NotAsRecorded) => {
                write!(
                    f,
                    "--force accepts only the change that was refused before, and this change is \
                     different: "
                )?;
            }
            Some(FailedAcceptance::ForcedTheClock) => {
                write!(f, "--force has accepted the clock, and nothing else: ")?;
            }
        }
        let zone = &self.zone;
        match &self.doubt {
            Doubt::Mass(change) => write!(
                f,
                "{change}. Read `zonegen diff {zone}`. Then fix the store"
            )?,
            Doubt::NoBaseline(damage) => write!(
                f,
                "the history has no version of the zone, and the zone file cannot be used \
                 ({damage}). So the guards have nothing to compare with. Get the zone from a \
                 secondary with `zonegen fetch {zone}`, or put a complete zone file into zones/"
            )?,
        }
        let id = self.dispute.id;
        write!(
            f,
            ". Or accept this change with `zonegen build {zone} --accept {id}`"
        )?;
        if self.failed_acceptance.is_none() {
            write!(
                f,
                " (`zonegen build --force` also works, as long as the change stays the same)"
            )?;
        }
        Ok(())
    }
}

/// The system's clock disagrees with the time that has passed since it was last trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "the clock has jumped: it says {system}, but it should be about {expected}. For now zonegen \
     uses the expected time, and {}; correct the clock. If the clock is right, run `zonegen \
     build --force`",
    if self.is_far() { "only holds and renewed signatures go out" } else { "key steps wait" }
)]
pub struct ClockJump {
    pub system: Timestamp,
    pub expected: Timestamp,
}

impl ClockJump {
    /// Positive if the clock jumped ahead.
    pub fn seconds(self) -> i64 {
        self.system.as_second() - self.expected.as_second()
    }

    /// Whether signatures that are valid at both times would last too long.
    pub fn is_far(self) -> bool {
        const DAY: i64 = 86_400;
        !(-7 * DAY..=30 * DAY).contains(&self.seconds())
    }
}

/// Refuses a clock so far behind that, if it is the wrong one, new signatures would not last.
pub fn check_clock(
    published: Timestamp,
    now: Timestamp,
    lifetimes: Lifetimes,
) -> Result<(), Refusal> {
    if published.as_second() - now.as_second() > i64::from(lifetimes.refresh) {
        return Err(Refusal::ClockBehind { now, published });
    }
    Ok(())
}
