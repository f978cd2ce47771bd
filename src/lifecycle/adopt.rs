//! Domains whose rows were written by an import or by another program.
//!
//! An import stores [`LifecycleData::after_import`] with each row that it changes, and makes the row
//! due at [`first_look`]. The next look at the domain turns that into timers, by the zone's policy.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::calendar::{add_seconds, add_years, years_to_pass};
use super::lock::{AutomaticLock, LockCause, LockStatus};
use super::machine::DomainMachine;
use super::policy::ChargeAt;
use super::state::{ExpiryChange, GracePeriod, PendingAction};
use super::{Action, BilledItem, Booking, LifecycleData};
use crate::registry::{Registration, Status};

/// What an import knows about a domain beside its registration. It is stored as JSON.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ImportFacts {
    /// The time of the import. Unknown timers start then, and nothing before it is charged.
    pub at: Timestamp,
    /// When the domain was last transferred.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_transfer: Option<Timestamp>,
    /// It counts only beside the status `pendingTransfer`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pending_transfer: Option<ImportedTransfer>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ImportedTransfer {
    /// The gaining registrar.
    pub to: String,
    pub requested: Timestamp,
    pub deadline: Timestamp,
}

impl ImportFacts {
    /// For a file that has no transfer data.
    pub fn at(time: Timestamp) -> Self {
        Self {
            at: time,
            last_transfer: None,
            pending_transfer: None,
        }
    }
}

/// When the lifecycle must first look at an imported domain, under any policy.
pub fn first_look(registration: &Registration) -> Option<Timestamp> {
    if has_passing_status(registration) {
        // At once, since the status needs a timer.
        return Some(Timestamp::UNIX_EPOCH);
    }
    live_expiry(registration)
}

fn has_passing_status(registration: &Registration) -> bool {
    let mut statuses = registration.domain.statuses.iter();
    statuses.any(Status::is_passing)
}

/// The expiry of a domain that would be renewed at it.
pub(super) fn live_expiry(registration: &Registration) -> Option<Timestamp> {
    if is_live(registration) {
        registration.expires
    } else {
        None
    }
}

/// Neither deleted nor awaiting its creation.
fn is_live(registration: &Registration) -> bool {
    let statuses = registration.domain.statuses;
    !statuses.is_deleted() && !statuses.contains(Status::PendingCreate)
}

impl LifecycleData {
    /// Only the automatic locks. Without their ends, the statuses would stay for ever.
    pub fn into_lock_timers(self) -> Self {
        Self {
            locks: self.locks,
            automatic: self.automatic,
            ..Self::default()
        }
    }

    /// What an import stores in the `lifecycle` column of a row that it adds or changes. `kept` is
    /// the row's earlier data, if that is to stay: its timers win over the file's.
    ///
    /// Most rows give `None`, as their dates say all.
    pub fn after_import(
        registration: &Registration,
        facts: ImportFacts,
        kept: Option<Self>,
    ) -> Option<Self> {
        let has_expired = registration.expires.is_some_and(|time| time < facts.at);
        let facts_matter =
            has_expired || has_passing_status(registration) || facts.last_transfer.is_some();
        if kept.is_none() && !facts_matter {
            return None;
        }
        Some(Self {
            import: Some(facts),
            ..kept.unwrap_or_default()
        })
    }
}

impl DomainMachine<'_> {
    /// Starts the timers that follow from dates and statuses. Every server status counts as staff's.
    /// Without `facts` another program wrote the row, at an unknown time.
    pub(super) fn adopt(&mut self, facts: Option<&ImportFacts>) {
        if let Some(facts) = facts {
            let lifecycle = &mut self.state.lifecycle;
            lifecycle.imported = Some(facts.at);
            lifecycle.waiting_since.get_or_insert(facts.at);
        }
        for item in BilledItem::ALL {
            self.adopt_grace(item, facts);
        }
        self.adopt_transfer_lock(facts);
        let Some(facts) = facts else { return };
        if self.state.lifecycle.pending.is_some() {
            return;
        }
        if self.state.statuses().is_deleted() {
            self.adopt_deletion(facts.at);
        } else if let Some(transfer) = &facts.pending_transfer
            && self.state.has(Status::PendingTransfer)
        {
            self.adopt_transfer(transfer, facts.at);
        }
    }

    fn adopt_grace(&mut self, item: BilledItem, facts: Option<&ImportFacts>) {
        let status = item.grace_status();
        if !self.state.has(status) || self.state.lifecycle.has_grace_timer(status) {
            return;
        }
        let longest = self.policy.grace.length(item);
        let mut grace = match (self.dated_grace(item, facts), facts) {
            (Some(grace), _) => grace,
            // What it cost is unknown, so a delete takes nothing back.
            (None, Some(facts)) if self.policy.import.start_timers => GracePeriod {
                item,
                ends: longest.after(facts.at),
                years: 0,
                moved: None,
                booking: Booking::Always,
            },
            (None, _) => return,
        };
        if let Some(facts) = facts {
            // It began before the import, whatever the dates say.
            grace.ends = grace.ends.min(longest.after(facts.at));
        }
        self.state.lifecycle.graces.push(grace);
    }

    /// The grace period, if the domain's dates tell when it began.
    fn dated_grace(&self, item: BilledItem, facts: Option<&ImportFacts>) -> Option<GracePeriod> {
        let registration = &self.state.registration;
        if !is_live(registration) {
            return None;
        }
        let expires = registration.expires;
        let grace = |start: Timestamp, years, before: Option<Timestamp>| GracePeriod {
            item,
            ends: self.policy.grace.length(item).after(start),
            years,
            moved: match (before, expires) {
                (Some(before), Some(after)) => Some(ExpiryChange { before, after }),
                _ => None,
            },
            // The same file may have been imported before, and the refund made then.
            booking: Booking::OnceSince(facts.map_or(start, |facts| start.min(facts.at))),
        };
        match item {
            BilledItem::Create => {
                let created = registration.created?;
                let years = match expires {
                    // The term, rounded up. A second less keeps an exact number of years as it is.
                    Some(expires) => years_to_pass(created, add_seconds(expires, -1)).max(1),
                    None => 1,
                };
                Some(grace(created, years, Some(created)))
            }
            BilledItem::AutoRenew => {
                // That renewal added one year.
                let expired = add_years(expires?, -1);
                let renewed = self.policy.auto_renew.after_expiry.after(expired);
                Some(grace(renewed, 1, Some(expired)))
            }
            BilledItem::Transfer => {
                let added = i64::from(self.policy.transfer.years);
                let before = expires.map(|expires| add_years(expires, -added));
                Some(grace(facts?.last_transfer?, self.transfer_fee(), before))
            }
            BilledItem::Renew => None,
        }
    }

    fn adopt_transfer_lock(&mut self, facts: Option<&ImportFacts>) {
        let mut start = self.state.registration.created;
        if let Some(facts) = facts {
            start = start.max(facts.last_transfer);
            if facts.last_transfer.is_none() && self.state.has(Status::TransferPeriod) {
                start = Some(facts.at);
            }
            start = start.min(Some(facts.at));
        }
        let Some(start) = start else { return };
        let ends = self.policy.transfer.lock.after(start);
        let lifecycle = &mut self.state.lifecycle;
        if lifecycle.locked_until(LockStatus::Transfer) < Some(ends) {
            lifecycle.locks.push(AutomaticLock {
                status: LockStatus::Transfer,
                cause: LockCause::Import,
                ends,
            });
        }
    }

    /// The stage gets its full length from the import, so no name is released too early.
    fn adopt_deletion(&mut self, imported: Timestamp) {
        if !self.policy.import.start_timers {
            return;
        }
        let rules = &self.policy.delete;
        let has = |status| self.state.has(status);
        // Of several stages, the one that is furthest from the release counts.
        let pending = if has(Status::PendingRestore) {
            PendingAction::Restore {
                report_due: Some(rules.restore_report.after(imported)),
                left: Some(rules.redemption.seconds().into()),
            }
        } else if has(Status::GracePendingDelete) && !has(Status::RedemptionPeriod) {
            self.release_after(imported)
        } else {
            let ends = rules.redemption.after(imported);
            PendingAction::Redemption { ends }
        };
        // The statuses stay as the file has them, so that importing it again changes nothing.
        self.state.lifecycle.pending = Some(pending);
    }

    fn adopt_transfer(&mut self, transfer: &ImportedTransfer, imported: Timestamp) {
        let rules = &self.policy.transfer;
        let charged = match rules.charge_at {
            // The old system has charged for it.
            ChargeAt::Request => self.transfer_fee(),
            ChargeAt::Completion => 0,
        };
        self.state.lifecycle.pending = Some(PendingAction::Transfer {
            to: transfer.to.clone(),
            deadline: transfer
                .deadline
                .clamp(imported, rules.timeout.after(imported)),
            charged,
            booking: Booking::OnceSince(transfer.requested.min(imported)),
        });
    }

    /// Forgets the timers whose statuses another program has removed: the statuses win.
    pub(super) fn follow_statuses(&mut self) {
        let statuses = self.state.statuses();
        let gone = |status| !statuses.contains(status);
        let lifecycle = &mut self.state.lifecycle;
        let graces = lifecycle
            .graces
            .extract_if(.., |it| gone(it.item.grace_status()));
        let mut removed: Vec<_> = graces.map(|grace| grace.item.grace_status()).collect();
        for kind in lifecycle.automatic.clone() {
            if gone(kind.status()) {
                self.lift_locks(kind);
                removed.push(kind.status());
            }
        }
        if let Some(pending) = &self.state.lifecycle.pending
            && !pending.stands_in(statuses)
        {
            if matches!(pending, PendingAction::Transfer { .. }) {
                // Both registrars must be told, and a fee may have to be refunded.
                self.abandon_transfer(Action::TransferCancel, "ended by another program");
            } else {
                removed.push(pending.status());
                self.state.lifecycle.pending = None;
            }
        }
        for status in removed {
            let detail = format!("another program removed {status}, so its timer is dropped");
            self.record(Action::Repair, detail);
        }
    }
}
