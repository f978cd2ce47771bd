//! Deletion, redemption, restore and release (RFC 3915 §2).

use aws_lc_rs::digest::{SHA256, digest};

use super::calendar::{add_seconds, years_to_pass};
use super::machine::{Checked, Machine};
use super::policy::AfterDelete;
use super::refusal::some_of;
use super::state::{Grace, Pending};
use super::{Action, Code, Item};
use crate::registry::Status::{self, *};

impl Machine<'_> {
    pub(super) fn delete(&mut self) -> Checked {
        self.require_sponsor()?;
        let in_audit = self.life.pending_status() == Some(PendingCreate)
            && self.policy.review.delete_pending_create
            && self.actor.registrar().is_none();
        if !in_audit {
            self.require_nothing_pending()?;
        }
        self.require_no_prohibition(PendingDelete)?;
        let (rules, users) = (&self.policy.delete, self.rules.host_users);
        if rules.refuse_while_hosts_used && !users.is_empty() {
            let rule = format!("its hosts are nameservers of {}", some_of(users));
            return self.refuse(Code::Association, rule);
        }
        // Only a grace period with a known end counts: a stale status must not release a domain.
        let graces = self.cut_all_graces();
        let within = |item| graces.iter().any(|grace| grace.item == item);
        let path = if in_audit {
            self.conclude(PendingCreate);
            AfterDelete::PendingDelete
        } else if within(Item::Create) {
            rules.in_add_grace
        } else if within(Item::AutoRenew) {
            rules.in_auto_renew_grace
        } else {
            rules.otherwise
        };
        let outcome = match path {
            AfterDelete::Release => "without redemption".to_owned(),
            AfterDelete::Redemption => self.enter_redemption(),
            AfterDelete::PendingDelete => self.schedule_release(),
        };
        self.record(Action::Delete, outcome);
        graces.into_iter().for_each(|grace| self.refund(grace));
        if path == AfterDelete::Release {
            self.release();
        }
        Ok(())
    }

    fn refund(&mut self, grace: Grace) {
        let limit = self.policy.grace.add_refunds;
        if grace.item == Item::Create && !self.rules.add_grace.allows_refund(limit) {
            let sponsor = self.sponsor();
            self.bill(Action::RefundWithheld, sponsor, grace.item, grace.years);
        } else {
            self.take_back(grace);
        }
    }

    /// Gives the outcome in words.
    pub(super) fn enter_redemption(&mut self) -> String {
        self.redeem_for(Some(self.policy.delete.redemption.0.into()))
    }

    fn redeem_for(&mut self, seconds: Option<i64>) -> String {
        self.enter_stage(RedemptionPeriod);
        let Some(ends) = seconds.map(|seconds| add_seconds(self.now, seconds)) else {
            return "in redemption, whose end is unknown".to_owned();
        };
        self.begin(Pending::Redemption { ends });
        format!("in redemption until {ends}")
    }

    /// Gives the outcome in words, which keep the random offset secret.
    pub(super) fn schedule_release(&mut self) -> String {
        let rules = &self.policy.delete;
        let earliest = rules.pending_delete.after(self.now);
        let name = &self.life.entry.domain.name;
        let input = format!("{} {name} {earliest}", self.rules.seed);
        let hash = digest(&SHA256, input.as_bytes());
        let draw = hash.as_ref().first_chunk().copied().unwrap_or_default();
        let offset = u64::from_be_bytes(draw) % (u64::from(rules.random_offset.0) + 1);
        self.enter_stage(GracePendingDelete);
        let at = add_seconds(earliest, offset as i64);
        self.begin(Pending::Release { earliest, at });
        format!("not restorable; held until at least {earliest}")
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

    pub(super) fn purge(&mut self) -> Checked {
        self.require_registry("purge a domain")?;
        if !self.life.statuses().is_deleted() {
            let rule = "only a deleted domain can be purged; delete it first";
            return self.refuse(Code::Status, rule);
        }
        self.release();
        Ok(())
    }

    pub(super) fn restore(&mut self, report: bool) -> Checked {
        self.require_sponsor()?;
        if !self.life.statuses().is_deleted() {
            return self.refuse(Code::Status, "it is not deleted, so it needs no restore");
        }
        if self.life.has(GracePendingDelete) {
            let rule = "it awaits release and can no longer be restored";
            return self.refuse(Code::Status, rule);
        }
        if self.has_expired() {
            self.require_funds()?;
        }
        if self.restore_awaits_review() {
            let rule = "its restore report is in, and awaits the registry's approval";
            return self.refuse(Code::Status, rule);
        }
        if !self.life.has(PendingRestore) {
            self.request_restore();
        } else if !report {
            let rule = "its restore is requested already; send the report with --report";
            return self.refuse(Code::Status, rule);
        }
        if report {
            self.record(Action::RestoreReport, "received");
            if self.policy.review.restore && self.acts_as_sponsor() {
                let (report_due, left) = (None, self.redemption_left());
                self.begin(Pending::Restore { report_due, left });
            } else {
                self.revive();
            }
        }
        Ok(())
    }

    fn request_restore(&mut self) {
        let left = self.redemption_left();
        let due = self.policy.delete.restore_report.after(self.now);
        self.enter_stage(PendingRestore);
        let report_due = Some(due);
        self.begin(Pending::Restore { report_due, left });
        let detail = format!("the report is due by {due}");
        self.record(Action::RestoreRequest, detail);
    }

    fn redemption_left(&self) -> Option<i64> {
        match self.life.state.pending {
            Some(Pending::Redemption { ends }) => Some(ends.as_second() - self.now.as_second()),
            Some(Pending::Restore { left, .. }) => left,
            _ => None,
        }
    }

    pub(super) fn restore_awaits_review(&self) -> bool {
        let pending = &self.life.state.pending;
        matches!(pending, Some(Pending::Restore { report_due, .. }) if report_due.is_none())
    }

    /// Redemption goes on from where the restore request paused it. Gives the outcome in words.
    pub(super) fn resume_redemption(&mut self) -> String {
        self.redeem_for(self.redemption_left())
    }

    fn has_expired(&self) -> bool {
        self.life.entry.expires.is_some_and(|time| time <= self.now)
    }

    /// Brings a deleted domain back, renewed if it has expired meanwhile.
    pub(super) fn revive(&mut self) {
        self.leave_deletion();
        self.record(Action::Restore, "registered again");
        if let Some(expires) = self.life.entry.expires.filter(|_| self.has_expired()) {
            let years = years_to_pass(expires, self.now);
            let (_, until) = self.extend(years);
            self.record(Action::Renew, format!("until {until}, as it had expired"));
            self.charge(Item::Renew, years);
        }
    }
}
