//! The statuses that no timer will end, and from when they need a person.

use jiff::Timestamp;

use super::calendar::add_seconds;
use super::state::PendingAction;
use super::{BilledItem, DomainState, Policy};
use crate::registry::Status;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum OverdueKind {
    /// The registry has not approved or rejected a command.
    Review,
    /// A status came from outside, and has no timer that can end it.
    Stuck,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct OverdueStatus {
    pub status: Status,
    pub kind: OverdueKind,
    /// When the policy's time for it is up. `None` if its start is unknown: it is overdue at once.
    pub from: Option<Timestamp>,
}

/// The first of the domain's statuses that is or will be overdue, unless a command ends it.
/// A status whose start is unknown counts from `assumed_start`.
pub fn first_overdue(
    policy: &Policy,
    state: &DomainState,
    assumed_start: Option<Timestamp>,
) -> Option<OverdueStatus> {
    let mut found = Vec::new();
    for status in waiting_statuses(state) {
        let mut start = state.lifecycle.waiting_since;
        if status == Status::PendingCreate {
            start = start.or(state.registration.created);
        }
        let kind = if is_under_review(state, status) {
            OverdueKind::Review
        } else {
            OverdueKind::Stuck
        };
        let longest = match kind {
            OverdueKind::Review => policy.review.overdue_after.seconds().into(),
            OverdueKind::Stuck => longest_seconds(policy, status),
        };
        let from = start
            .or(assumed_start)
            .map(|start| add_seconds(start, longest));
        found.push(OverdueStatus { status, kind, from });
    }
    if let Some(PendingAction::Release { at, .. }) = state.lifecycle.pending
        && state.bars_release()
    {
        found.push(OverdueStatus {
            status: Status::GracePendingDelete,
            kind: OverdueKind::Stuck,
            from: Some(at),
        });
    }
    found.into_iter().min_by_key(|overdue| overdue.from)
}

/// The statuses that only a command ends.
pub(super) fn waiting_statuses(state: &DomainState) -> impl Iterator<Item = Status> {
    let waits = |&status: &Status| is_under_review(state, status) || lacks_timer(state, status);
    state.statuses().iter().filter(waits)
}

fn is_under_review(state: &DomainState, status: Status) -> bool {
    match status {
        Status::PendingCreate | Status::PendingUpdate | Status::PendingRenew => true,
        Status::PendingRestore => state.lifecycle.awaits_review(),
        _ => false,
    }
}

/// Whether this is a grace or pending status that came from outside, so that nothing ends it.
pub(super) fn lacks_timer(state: &DomainState, status: Status) -> bool {
    use Status::*;
    if !status.is_passing() {
        return false;
    }
    let stages = [RedemptionPeriod, PendingRestore, GracePendingDelete];
    let pending = state.lifecycle.pending.as_ref().map(PendingAction::status);
    // One timer carries a deletion on, whichever of its statuses an import gave.
    if status == PendingDelete || stages.contains(&status) {
        let has_timer = pending.is_some_and(|it| stages.contains(&it));
        let stage_tells = status == PendingDelete && stages.iter().any(|&it| state.has(it));
        return !has_timer && !stage_tells;
    }
    !state.lifecycle.has_grace_timer(status) && pending != Some(status)
}

/// How long the policy lets a status with a timer last.
fn longest_seconds(policy: &Policy, status: Status) -> i64 {
    let delete = &policy.delete;
    let lengths = match status {
        Status::AddPeriod => vec![policy.grace.length(BilledItem::Create)],
        Status::RenewPeriod => vec![policy.grace.length(BilledItem::Renew)],
        Status::AutoRenewPeriod => vec![policy.grace.length(BilledItem::AutoRenew)],
        Status::TransferPeriod => vec![policy.grace.length(BilledItem::Transfer)],
        Status::PendingTransfer => vec![policy.transfer.timeout],
        Status::PendingRestore => vec![delete.restore_report],
        Status::RedemptionPeriod => vec![delete.redemption],
        Status::GracePendingDelete => vec![delete.pending_delete, delete.random_offset],
        // `pendingDelete` without its stage.
        _ => vec![
            delete.redemption,
            delete.pending_delete,
            delete.random_offset,
        ],
    };
    lengths.iter().map(|it| i64::from(it.seconds())).sum()
}
