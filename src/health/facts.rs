//! What is known about a site, before anything is judged.

use std::net::SocketAddr;

use jiff::Timestamp;

use super::holds::WaitingHolds;
use super::problem::Problem;
use crate::client::PeerError;
use crate::clock::CheckedTime;
use crate::config::ZoneSettings;
use crate::dns::Serial;
use crate::guard::RefusalId;
use crate::journal::Head;
use crate::output::{HookFailures, RunFailure};
use crate::store::StoreFault;
use crate::store::lifecycle::OverdueDomains;

pub struct Facts<'a> {
    pub time: CheckedTime,
    /// Whether a `serve` follows the store, so that a change is due out within seconds.
    pub is_followed: bool,
    pub site: &'a SiteFacts,
    pub zones: Vec<ZoneFacts<'a>>,
    /// What a running `serve` knows about itself.
    pub of_serve: Vec<Problem>,
}

/// What all zones share.
#[derive(Clone, Default)]
pub struct SiteFacts {
    pub store_error: Option<String>,
    pub store_faults: Vec<StoreFault>,
    pub overdue: Vec<OverdueDomains>,
    pub journal_error: Option<String>,
    /// Why a secret or a certificate cannot be used.
    pub secret_error: Option<String>,
    pub certificate_validity: Option<std::ops::Range<Timestamp>>,
}

pub struct ZoneFacts<'a> {
    pub settings: &'a ZoneSettings,
    /// `None` if there is no version, or the journal cannot be read.
    pub head: Option<&'a Head>,
    pub inspected: &'a InspectedZone,
    pub secondaries: Vec<SecondaryFacts>,
}

/// What the store, the journal and this machine's files say about a zone.
#[derive(Clone, Default)]
pub struct InspectedZone {
    pub pending: PendingChange,
    pub journal_error: Option<String>,
    pub frozen_since: Option<Timestamp>,
    pub hooks: HookFailures,
    pub run_failure: Option<RunFailure>,
    /// Whether this machine lacks a private key that signs, or soon will.
    pub lacks_keys: bool,
    /// What is wrong with another file that the keys need.
    pub key_file_fault: Option<String>,
}

/// What the next build would do.
#[derive(Clone, Default)]
pub enum PendingChange {
    /// The store or the journal cannot be read, which is a fact of its own.
    #[default]
    Unknown,
    TemplateBroken(String),
    /// Only this zone cannot be loaded.
    Unreadable(String),
    Nothing,
    Waiting {
        changes: u64,
        /// `None` if the store has no feed that tells.
        since: Option<Timestamp>,
        refusal: Option<PendingRefusal>,
        holds: WaitingHolds,
    },
}

impl PendingChange {
    /// How many domains and other names the build would change; `None` if that is unknown.
    pub fn count(&self) -> Option<u64> {
        match self {
            Self::Nothing => Some(0),
            Self::Waiting { changes, .. } => Some(*changes),
            _ => None,
        }
    }

    pub fn refusal(&self) -> Option<&PendingRefusal> {
        match self {
            Self::Waiting { refusal, .. } => refusal.as_ref(),
            _ => None,
        }
    }
}

#[derive(Clone)]
pub struct PendingRefusal {
    pub text: String,
    pub id: Option<RefusalId>,
}

pub struct SecondaryFacts {
    pub address: SocketAddr,
    pub answer: Result<Serial, PeerError>,
    /// Since when it has answered so; `None` if it was asked just once.
    pub answered_since: Option<Timestamp>,
    /// When the oldest version was published that it lacks.
    pub behind_since: Option<Timestamp>,
    /// Whether its SOA has other signatures than our version of that serial.
    pub has_other_content: bool,
}
