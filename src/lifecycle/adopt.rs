//! Domains whose rows were written by an import or by another program.

use jiff::Timestamp;

use super::calendar::{add_seconds, add_years, years_to_pass};
use super::locks::{Cause, Lock, LockStatus};
use super::machine::Machine;
use super::state::{Grace, Pending};
use super::{Action, Item, Policy, State};
use crate::registry::{Registration, Status};

/// When the lifecycle must first look at an imported domain, under any policy.
pub fn first_look(entry: &Registration) -> Option<Timestamp> {
    let starts = [added(entry), auto_renewed(entry), live_expiry(entry)];
    starts.into_iter().flatten().min()
}

/// The expiry of a domain that would be renewed at it.
pub(super) fn live_expiry(entry: &Registration) -> Option<Timestamp> {
    entry.expires.filter(|_| is_live(entry))
}

fn is_live(entry: &Registration) -> bool {
    let statuses = entry.domain.statuses;
    !statuses.is_deleted() && !statuses.contains(Status::PendingCreate)
}

/// When its addPeriod began.
fn added(entry: &Registration) -> Option<Timestamp> {
    let in_grace = entry.domain.statuses.contains(Status::AddPeriod);
    entry.created.filter(|_| in_grace && is_live(entry))
}

/// The expiry that began its autoRenewPeriod.
fn auto_renewed(entry: &Registration) -> Option<Timestamp> {
    let in_grace = entry.domain.statuses.contains(Status::AutoRenewPeriod);
    let expires = live_expiry(entry).filter(|_| in_grace)?;
    Some(add_years(expires, -1))
}

impl State {
    /// The timers that follow from dates and statuses. Every server status counts as staff's.
    pub(super) fn adopt(entry: &Registration, policy: &Policy) -> Self {
        let mut state = Self::default();
        if let Some(created) = added(entry) {
            let term = |expires| years_to_pass(created, add_seconds(expires, -1)).max(1);
            state.graces.push(Grace {
                item: Item::Create,
                ends: policy.grace.add.after(created),
                years: entry.expires.map_or(1, term),
                moved: entry.expires.map(|expires| (created, expires)),
            });
        }
        if let Some(expired) = auto_renewed(entry) {
            let renewed = policy.auto_renew.after_expiry.after(expired);
            state.graces.push(Grace {
                item: Item::AutoRenew,
                ends: policy.grace.auto_renew.after(renewed),
                years: 1,
                moved: entry.expires.map(|expires| (expired, expires)),
            });
        }
        state.locks.extend(entry.created.map(|created| Lock {
            status: LockStatus::Transfer,
            cause: Cause::Import,
            ends: policy.transfer.lock.after(created),
        }));
        state
    }
}

impl Machine<'_> {
    /// Forgets the timers whose statuses another program has removed: the statuses win.
    pub(super) fn follow_statuses(&mut self) {
        let statuses = self.life.statuses();
        let gone = |status| !statuses.contains(status);
        let state = &mut self.life.state;
        let graces = state
            .graces
            .extract_if(.., |it| gone(it.item.grace_status()));
        let mut removed: Vec<_> = graces.map(|grace| grace.item.grace_status()).collect();
        for kind in state.automatic.clone() {
            if gone(kind.status()) {
                self.lift_locks(kind);
                removed.push(kind.status());
            }
        }
        let pending = self.life.state.pending.as_ref();
        match pending.filter(|pending| gone(pending.status())) {
            Some(Pending::Transfer { .. }) => {
                self.abandon_transfer(Action::TransferCancel, "ended by another program");
            }
            Some(pending) => {
                removed.push(pending.status());
                self.life.state.pending = None;
            }
            None => {}
        }
        for status in removed {
            let detail = format!("another program removed {status}, so its timer is dropped");
            self.record(Action::Repair, detail);
        }
    }
}
