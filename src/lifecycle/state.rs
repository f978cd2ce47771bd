//! What the lifecycle remembers about a domain beside its statuses.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::locks::{Lock, LockStatus};
use super::{AuthHash, Changes, Item};
use crate::registry::{Registration, Status, Statuses};

const FORMAT: u32 = 1;

#[derive(Clone, Debug, PartialEq)]
pub struct Life {
    pub entry: Registration,
    pub state: State,
}

impl Life {
    pub fn statuses(&self) -> Statuses {
        self.entry.domain.statuses
    }

    pub fn has(&self, status: Status) -> bool {
        self.statuses().contains(status)
    }

    pub fn has_auth_info(&self) -> bool {
        self.state.auth.is_some()
    }

    /// The status of the command that is under way, if one is.
    pub(super) fn pending_status(&self) -> Option<Status> {
        use Status::*;
        let others = [PendingCreate, PendingTransfer, PendingUpdate, PendingRenew];
        let deleted = self.statuses().is_deleted().then_some(PendingDelete);
        deleted.or_else(|| others.into_iter().find(|&status| self.has(status)))
    }
}

/// A status may stand without its entry here. Its timer is then unknown, and it stays.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct State {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) auth: Option<AuthHash>,
    /// Oldest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) graces: Vec<Grace>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) locks: Vec<Lock>,
    /// The statuses that stand only because of a lock. All others are somebody's decision.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) automatic: Vec<LockStatus>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) pending: Option<Pending>,
}

/// A charge that a delete would take back.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Grace {
    pub item: Item,
    pub ends: Timestamp,
    /// What was charged.
    pub years: u32,
    /// The expiry before and after, if it moved.
    pub moved: Option<(Timestamp, Timestamp)>,
}

impl Item {
    pub(super) fn grace_status(self) -> Status {
        match self {
            Self::Create => Status::AddPeriod,
            Self::Renew => Status::RenewPeriod,
            Self::AutoRenew => Status::AutoRenewPeriod,
            Self::Transfer => Status::TransferPeriod,
        }
    }
}

/// The one command that is under way (RFC 5731 §2.3).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Pending {
    Create {
        years: u32,
    },
    Update(Box<Changes>),
    Renew {
        years: u32,
    },
    Transfer {
        to: String,
        deadline: Timestamp,
        /// The years charged with the request.
        charged: u32,
    },
    Redemption {
        ends: Timestamp,
    },
    Restore {
        /// `None` once the report is in and awaits review.
        report_due: Option<Timestamp>,
        /// The seconds of redemption that were left, if known.
        left: Option<i64>,
    },
    Release {
        /// Without the random offset.
        earliest: Timestamp,
        at: Timestamp,
    },
}

impl Pending {
    pub fn status(&self) -> Status {
        match self {
            Self::Create { .. } => Status::PendingCreate,
            Self::Update(_) => Status::PendingUpdate,
            Self::Renew { .. } => Status::PendingRenew,
            Self::Transfer { .. } => Status::PendingTransfer,
            Self::Redemption { .. } => Status::RedemptionPeriod,
            Self::Restore { .. } => Status::PendingRestore,
            Self::Release { .. } => Status::GracePendingDelete,
        }
    }
}

#[derive(Serialize)]
struct Versioned<'a> {
    format: u32,
    #[serde(flatten)]
    state: &'a State,
}

#[derive(Deserialize)]
struct Header {
    format: u32,
}

impl State {
    pub fn to_json(&self) -> String {
        let (format, state) = (FORMAT, self);
        serde_json::to_string(&Versioned { format, state }).expect("a state has only string keys")
    }

    pub fn from_json(text: &str) -> Result<Self, StateError> {
        // serde's messages quote values, and one of them is the hash of the auth info.
        let malformed = |error: serde_json::Error| StateError::Malformed(error.column());
        match serde_json::from_str(text).map_err(malformed)? {
            Header { format } if format > FORMAT => Err(StateError::Newer(format)),
            _ => serde_json::from_str(text).map_err(malformed),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum StateError {
    #[error("its lifecycle column has format {0}, which needs a newer zonegen")]
    Newer(u32),
    #[error("its lifecycle column is malformed at character {0}")]
    Malformed(usize),
}
