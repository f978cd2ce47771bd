//! Server statuses that come and go by themselves, without undoing those that staff set.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::machine::Machine;
use crate::registry::Status;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum LockStatus {
    #[serde(rename = "serverTransferProhibited")]
    Transfer,
    #[serde(rename = "serverUpdateProhibited")]
    Update,
    #[serde(rename = "serverRenewProhibited")]
    Renew,
}

impl LockStatus {
    const ALL: [Self; 3] = [Self::Transfer, Self::Update, Self::Renew];

    pub(super) fn status(self) -> Status {
        match self {
            Self::Transfer => Status::ServerTransferProhibited,
            Self::Update => Status::ServerUpdateProhibited,
            Self::Renew => Status::ServerRenewProhibited,
        }
    }

    pub(super) fn of(status: Status) -> Option<Self> {
        Self::ALL.into_iter().find(|lock| lock.status() == status)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Lock {
    pub status: LockStatus,
    pub cause: Cause,
    pub ends: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Cause {
    /// A create or a transfer.
    NewSponsor,
    AutoRenew,
    /// A recent create in another system. It bars transfers without adding a status.
    Import,
}

/// The pending status that must not stand with a prohibition (RFC 5731 §2.3).
pub(super) fn barred_by(prohibition: Status) -> Option<Status> {
    use Status::*;
    match prohibition {
        ClientDeleteProhibited | ServerDeleteProhibited => Some(PendingDelete),
        ClientRenewProhibited | ServerRenewProhibited => Some(PendingRenew),
        ClientTransferProhibited | ServerTransferProhibited => Some(PendingTransfer),
        ClientUpdateProhibited | ServerUpdateProhibited => Some(PendingUpdate),
        _ => None,
    }
}

impl Machine<'_> {
    pub(super) fn lock(&mut self, status: LockStatus, cause: Cause, ends: Timestamp) {
        let lock = Lock {
            status,
            cause,
            ends,
        };
        if ends > self.now {
            self.life.state.locks.push(lock);
        }
    }

    pub(super) fn lock_transfers(&mut self) {
        let ends = self.policy.transfer.lock.after(self.now);
        self.lock(LockStatus::Transfer, Cause::NewSponsor, ends);
    }

    /// When the last lock of this kind ends, if one runs.
    pub(super) fn locked_until(&self, status: LockStatus) -> Option<Timestamp> {
        let locks = self.life.state.locks.iter();
        let same = locks.filter(|lock| lock.status == status);
        same.map(|lock| lock.ends).max()
    }

    /// Makes the statuses follow the locks. A lock waits while the command that it bars is pending.
    pub(super) fn settle_locks(&mut self) {
        let pending = self.life.pending_status();
        let hidden = self.policy.delete.hides_locks && self.life.statuses().is_deleted();
        for kind in LockStatus::ALL {
            let (status, state) = (kind.status(), &mut self.life.state);
            let shows = |lock: &Lock| lock.status == kind && lock.cause != Cause::Import;
            let wanted = state.locks.iter().any(shows) && !hidden && barred_by(status) != pending;
            let statuses = &mut self.life.entry.domain.statuses;
            if wanted && !statuses.contains(status) {
                statuses.insert(status);
                state.automatic.push(kind);
            } else if !wanted && state.automatic.contains(&kind) {
                statuses.remove(status);
                state.automatic.retain(|&other| other != kind);
            }
        }
    }

    /// Staff set a status: from now on no lock's end removes it.
    pub(super) fn make_manual(&mut self, kind: LockStatus) {
        self.life.state.automatic.retain(|&other| other != kind);
    }

    pub(super) fn lift_locks(&mut self, kind: LockStatus) {
        self.make_manual(kind);
        self.life.state.locks.retain(|lock| lock.status != kind);
    }
}
