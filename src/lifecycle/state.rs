//! What the lifecycle remembers about a domain beside its statuses.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::lock::{AutomaticLock, LockStatus};
use super::{AuthHash, BilledItem, Booking, DomainUpdate, HostChange, ImportFacts};
use crate::registry::{Registration, Status, Statuses};

const FORMAT: u32 = 1;

/// All that is known about a registered domain.
#[derive(Clone, Debug, PartialEq)]
pub struct DomainState {
    pub registration: Registration,
    pub lifecycle: LifecycleData,
}

impl DomainState {
    pub fn statuses(&self) -> Statuses {
        self.registration.domain.statuses
    }

    pub fn has(&self, status: Status) -> bool {
        self.statuses().contains(status)
    }

    pub fn has_auth_info(&self) -> bool {
        self.lifecycle.auth.is_some()
    }

    /// The changes of its hosts that await the registry's review.
    pub fn host_changes(&self) -> &[HostChange] {
        match &self.lifecycle.pending {
            Some(PendingAction::Hosts(changes)) => changes,
            _ => &[],
        }
    }

    /// No command sets this beside a deletion. If an import does, somebody wants the domain kept.
    pub(super) fn bars_release(&self) -> bool {
        self.has(Status::ServerDeleteProhibited)
    }

    /// The status of the command that is under way, if one is.
    pub(super) fn pending_status(&self) -> Option<Status> {
        use Status::*;
        if self.statuses().is_deleted() {
            return Some(PendingDelete);
        }
        let others = [PendingCreate, PendingTransfer, PendingUpdate, PendingRenew];
        others.into_iter().find(|&status| self.has(status))
    }
}

/// The JSON in a domain's `lifecycle` column, so the names of these fields are a stored format.
///
/// An import or another program can set a status that has no entry here. Such a status has no
/// timer, and is reported until a command ends it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct LifecycleData {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) auth: Option<AuthHash>,
    /// Oldest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) graces: Vec<GracePeriod>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) locks: Vec<AutomaticLock>,
    /// The statuses that a lock set, and that its end removes. People set all the others.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) automatic: Vec<LockStatus>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) pending: Option<PendingAction>,
    /// Since when the domain has a status that only a person can end.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) waiting_since: Option<Timestamp>,
    /// What an import has left for the next look at the domain.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) import: Option<ImportFacts>,
    /// When it was last imported. The time before that is not charged for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) imported: Option<Timestamp>,
}

/// A running grace period: a charge that a delete would take back.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct GracePeriod {
    pub item: BilledItem,
    pub ends: Timestamp,
    /// What was charged; 0 if an import did not tell.
    pub years: u32,
    /// `None` if the charge did not move the expiry.
    pub moved: Option<ExpiryChange>,
    /// For its refund.
    #[serde(default, skip_serializing_if = "Booking::is_always")]
    pub booking: Booking,
}

/// It is stored as the pair `[before, after]`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "[Timestamp; 2]", into = "[Timestamp; 2]")]
pub(super) struct ExpiryChange {
    pub before: Timestamp,
    pub after: Timestamp,
}

impl From<[Timestamp; 2]> for ExpiryChange {
    fn from([before, after]: [Timestamp; 2]) -> Self {
        Self { before, after }
    }
}

impl From<ExpiryChange> for [Timestamp; 2] {
    fn from(change: ExpiryChange) -> Self {
        [change.before, change.after]
    }
}

impl BilledItem {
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
pub(super) enum PendingAction {
    Create {
        years: u32,
    },
    Update(Box<DomainUpdate>),
    /// Changes of the domain's hosts, oldest first.
    Hosts(Vec<HostChange>),
    Renew {
        years: u32,
    },
    Transfer {
        to: String,
        deadline: Timestamp,
        /// The years charged with the request.
        charged: u32,
        /// For its charge or refund.
        #[serde(default, skip_serializing_if = "Booking::is_always")]
        booking: Booking,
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

impl PendingAction {
    pub fn status(&self) -> Status {
        match self {
            Self::Create { .. } => Status::PendingCreate,
            Self::Update(_) | Self::Hosts(_) => Status::PendingUpdate,
            Self::Renew { .. } => Status::PendingRenew,
            Self::Transfer { .. } => Status::PendingTransfer,
            Self::Redemption { .. } => Status::RedemptionPeriod,
            Self::Restore { .. } => Status::PendingRestore,
            Self::Release { .. } => Status::GracePendingDelete,
        }
    }

    /// Whether a domain with these statuses is still in this action.
    pub fn stands_in(&self, statuses: Statuses) -> bool {
        // An import can give `pendingDelete` without its stage, which then counts as redemption.
        let lacks_stage = statuses.contains(Status::PendingDelete)
            && !statuses.contains(Status::PendingRestore)
            && !statuses.contains(Status::GracePendingDelete);
        statuses.contains(self.status()) || (matches!(self, Self::Redemption { .. }) && lacks_stage)
    }
}

#[derive(Serialize)]
struct VersionedLifecycle<'a> {
    format: u32,
    #[serde(flatten)]
    lifecycle: &'a LifecycleData,
}

#[derive(Deserialize)]
struct LifecycleHeader {
    format: u32,
}

impl LifecycleData {
    /// Whether the pending command waits for the registry's approval.
    pub(super) fn awaits_review(&self) -> bool {
        match &self.pending {
            Some(PendingAction::Restore { report_due, .. }) => report_due.is_none(),
            Some(
                PendingAction::Create { .. }
                | PendingAction::Update(_)
                | PendingAction::Hosts(_)
                | PendingAction::Renew { .. },
            ) => true,
            _ => false,
        }
    }

    /// When the last lock of this kind ends, if one runs.
    pub(super) fn locked_until(&self, kind: LockStatus) -> Option<Timestamp> {
        let locks = self.locks.iter().filter(|lock| lock.status == kind);
        locks.map(|lock| lock.ends).max()
    }

    /// Whether a grace period with a known end accounts for this status.
    pub(super) fn has_grace_timer(&self, status: Status) -> bool {
        self.graces
            .iter()
            .any(|grace| grace.item.grace_status() == status)
    }

    pub fn to_json(&self) -> String {
        let versioned = VersionedLifecycle {
            format: FORMAT,
            lifecycle: self,
        };
        serde_json::to_string(&versioned).expect("it has only string keys")
    }

    pub fn from_json(text: &str) -> Result<Self, LifecycleDataError> {
        // serde's messages quote values, and one of them is the hash of the auth info.
        let malformed = |error: serde_json::Error| LifecycleDataError::Malformed(error.column());
        let header: LifecycleHeader = serde_json::from_str(text).map_err(malformed)?;
        if header.format > FORMAT {
            return Err(LifecycleDataError::Newer(header.format));
        }
        serde_json::from_str(text).map_err(malformed)
    }
}

#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum LifecycleDataError {
    #[error("its lifecycle column has format {0}, which needs a newer zonegen")]
    Newer(u32),
    #[error("its lifecycle column is malformed at character {0}")]
    Malformed(usize),
}
