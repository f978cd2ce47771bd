//! Deletion, redemption, restore and release (RFC 3915 §2).

use aws_lc_rs::digest::{SHA256, digest};
use jiff::Timestamp;

use super::calendar::{add_seconds, years_to_pass};
use super::machine::DomainMachine;
use super::policy::AfterDelete;
use super::refusal::some_of;
use super::state::{GracePeriod, PendingAction};
use super::{Action, BilledItem, Booking, DomainState, EppCode, Policy, PolicyRefusal, names_of};
use crate::registry::Status::{self, *};

/// Whether a delete of this domain may free its name at once.
pub fn may_release_at_once(policy: &Policy, state: &DomainState) -> bool {
    let rules = &policy.delete;
    rules.otherwise == AfterDelete::Release
        || (rules.in_add_grace == AfterDelete::Release && state.has(AddPeriod))
        || (rules.in_auto_renew_grace == AfterDelete::Release && state.has(AutoRenewPeriod))
}

impl DomainMachine<'_> {
    pub(super) fn delete(&mut self) -> Result<(), PolicyRefusal> {
        self.require_sponsor()?;
        // Some policies let the registry delete a domain whose creation it is still reviewing.
        let in_audit = self.state.pending_status() == Some(PendingCreate)
            && self.policy.review.delete_pending_create
            && self.actor.registrar().is_none();
        if !in_audit {
            self.require_nothing_pending()?;
        }
        self.require_no_prohibition(PendingDelete)?;
        self.check_hosts_can_go()?;
        let rules = &self.policy.delete;
        // Only a grace period with a known end counts: a stale status must not release a domain.
        // Nor must one that would have ended by now, had the timers not been stopped.
        let mut graces = self.cut_all_graces();
        graces.retain(|grace| grace.ends > self.now && grace.years > 0);
        let within = |item| graces.iter().any(|grace| grace.item == item);
        let mut path = if in_audit {
            self.conclude(PendingCreate);
            AfterDelete::PendingDelete
        } else if within(BilledItem::Create) {
            rules.in_add_grace
        } else if within(BilledItem::AutoRenew) {
            rules.in_auto_renew_grace
        } else {
            rules.otherwise
        };
        // A release takes these out of the zone, so their registrars get time to act first.
        if path == AfterDelete::Release && !self.rules.ties.dependents.is_empty() {
            path = AfterDelete::PendingDelete;
        }
        let outcome = match path {
            AfterDelete::Release => "without redemption".to_owned(),
            AfterDelete::Redemption => self.enter_redemption(),
            AfterDelete::PendingDelete => self.schedule_release(),
        };
        self.record(Action::Delete, outcome);
        for grace in graces {
            self.refund(grace);
        }
        if path == AfterDelete::Release {
            self.release();
        }
        Ok(())
    }

    /// A domain's hosts go with it.
    fn check_hosts_can_go(&self) -> Result<(), PolicyRefusal> {
        self.require_no_apex_host()?;
        let ties = self.rules.ties;
        if !ties.undeletable_hosts.is_empty() {
            let hosts = some_of(&ties.undeletable_hosts);
            let rule = format!("a status forbids deleting its host {hosts}; see `host show`");
            return self.refuse(EppCode::Association, rule);
        }
        if self.policy.delete.refuse_while_hosts_used && !ties.host_users.is_empty() {
            let users = some_of(&names_of(&ties.host_users));
            let rule = format!("its hosts are nameservers of {users}");
            return self.refuse(EppCode::Association, rule);
        }
        Ok(())
    }

    fn refund(&mut self, grace: GracePeriod) {
        let limit = self.policy.grace.add_refunds;
        if grace.item == BilledItem::Create && !self.rules.add_grace.allows_refund(limit) {
            let sponsor = self.sponsor();
            let line = self.bill(Action::RefundWithheld, sponsor, grace.item, grace.years);
            line.booking = grace.booking;
        } else {
            self.take_back(grace);
        }
    }

    /// Starts a full redemption period, and gives the outcome in words.
    pub(super) fn enter_redemption(&mut self) -> String {
        self.redeem_for(Some(self.policy.delete.redemption.seconds().into()))
    }

    /// `seconds` is `None` for a domain that was imported in redemption.
    fn redeem_for(&mut self, seconds: Option<i64>) -> String {
        self.enter_stage(RedemptionPeriod);
        let Some(seconds) = seconds else {
            return "in redemption, whose end is unknown".to_owned();
        };
        let ends = add_seconds(self.now, seconds);
        self.begin(PendingAction::Redemption { ends });
        format!("in redemption until {ends}")
    }

    /// Starts the last stage of a deletion, and gives the outcome in words that do not tell the
    /// random offset.
    pub(super) fn schedule_release(&mut self) -> String {
        self.enter_stage(GracePendingDelete);
        self.begin(self.release_after(self.now));
        let earliest = self.policy.delete.pending_delete.after(self.now);
        format!("not restorable; held until at least {earliest}")
    }

    /// The release of a domain that enters the last stage at `start`.
    pub(super) fn release_after(&self, start: Timestamp) -> PendingAction {
        let rules = &self.policy.delete;
        let earliest = rules.pending_delete.after(start);
        let name = &self.state.registration.domain.name;
        // A hash in place of a random number, so that a preview and the tick agree.
        let input = format!("{} {name} {earliest}", self.rules.seed);
        let hash = digest(&SHA256, input.as_bytes());
        let draw = hash.as_ref().first_chunk().copied().unwrap_or_default();
        let offset = u64::from_be_bytes(draw) % (u64::from(rules.random_offset.seconds()) + 1);
        let at = add_seconds(earliest, offset as i64);
        PendingAction::Release { earliest, at }
    }

    /// A deleted domain is in exactly one of three stages.
    fn enter_stage(&mut self, stage: Status) {
        self.leave_deletion();
        self.set(PendingDelete);
        self.set(stage);
    }

    fn leave_deletion(&mut self) {
        for status in [
            PendingDelete,
            RedemptionPeriod,
            PendingRestore,
            GracePendingDelete,
        ] {
            self.conclude(status);
        }
    }

    pub(super) fn release(&mut self) {
        self.record(Action::Release, "the name is free");
        self.released = true;
    }

    pub(super) fn purge(&mut self) -> Result<(), PolicyRefusal> {
        self.require_registry("purge a domain")?;
        if !self.state.statuses().is_deleted() {
            let rule = "only a deleted domain can be purged; delete it first";
            return self.refuse(EppCode::Status, rule);
        }
        self.release();
        Ok(())
    }

    pub(super) fn restore(&mut self, report: bool) -> Result<(), PolicyRefusal> {
        self.require_sponsor()?;
        if !self.state.statuses().is_deleted() {
            return self.refuse(EppCode::Status, "it is not deleted, so it needs no restore");
        }
        if self.state.has(GracePendingDelete) {
            return self.stop_release();
        }
        // RFC 3915 §4.2.5 makes a restore an update.
        self.require_no_prohibition(PendingUpdate)?;
        if self.has_expired() {
            self.require_funds()?;
        }
        if self.restore_awaits_review() {
            let rule = "its restore report has arrived, and waits for the registry's approval";
            return self.refuse(EppCode::Status, rule);
        }
        if !self.state.has(PendingRestore) {
            self.request_restore();
        } else if !report {
            let rule = "its restore is requested already; send the report with --report";
            return self.refuse(EppCode::Status, rule);
        }
        if report {
            self.record(Action::RestoreReport, "received");
            if self.policy.review.restore && self.acts_as_sponsor() {
                let left = self.redemption_left();
                self.begin(PendingAction::Restore {
                    report_due: None,
                    left,
                });
            } else {
                self.revive();
            }
        }
        Ok(())
    }

    /// The registry's way to keep a domain in the last stage, say for a court. It needs no report,
    /// and passes the prohibitions, as there may be no time to lift them.
    fn stop_release(&mut self) -> Result<(), PolicyRefusal> {
        if self.actor.registrar().is_some() {
            let rule = "its redemption period is over, so only the registry can restore it";
            return self.refuse(EppCode::Status, rule);
        }
        self.revive();
        self.notify(
            self.sponsor(),
            "the registry has stopped its release, and restored it",
        );
        Ok(())
    }

    fn request_restore(&mut self) {
        let left = self.redemption_left();
        let due = self.policy.delete.restore_report.after(self.now);
        self.enter_stage(PendingRestore);
        let report_due = Some(due);
        self.begin(PendingAction::Restore { report_due, left });
        let detail = format!("the report is due by {due}");
        self.record(Action::RestoreRequest, detail);
    }

    fn redemption_left(&self) -> Option<i64> {
        match self.state.lifecycle.pending {
            Some(PendingAction::Redemption { ends }) => {
                Some(ends.as_second() - self.earliest_now().as_second())
            }
            Some(PendingAction::Restore { left, .. }) => left,
            _ => None,
        }
    }

    pub(super) fn restore_awaits_review(&self) -> bool {
        self.state.has(PendingRestore) && self.state.lifecycle.awaits_review()
    }

    /// Redemption goes on from where the restore request paused it. Gives the outcome in words.
    pub(super) fn resume_redemption(&mut self) -> String {
        self.redeem_for(self.redemption_left())
    }

    fn has_expired(&self) -> bool {
        self.state
            .registration
            .expires
            .is_some_and(|time| time <= self.earliest_now())
    }

    /// Brings a deleted domain back, renewed if it has expired meanwhile.
    pub(super) fn revive(&mut self) {
        self.leave_deletion();
        self.record(Action::Restore, "registered again");
        if let Some(expires) = self.state.registration.expires
            && self.has_expired()
        {
            let years = years_to_pass(expires, self.earliest_now());
            let until = self.extend(years).after;
            self.record(Action::Renew, format!("until {until}, as it had expired"));
            let Some(imported) = self.state.lifecycle.imported else {
                self.charge(BilledItem::Renew, years);
                return;
            };
            // Years that were over before the import are not charged for.
            let over = years_to_pass(expires, imported).saturating_sub(1);
            let charge = self.charge(BilledItem::Renew, years.saturating_sub(over).max(1));
            // The same file may have been imported before, and the domain restored then.
            charge.booking = Booking::OnceSince(expires);
        }
    }
}
