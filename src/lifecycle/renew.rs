//! Explicit and automatic renewal.

use super::calendar::add_years;
use super::event::in_years;
use super::locks::Cause;
use super::machine::{Checked, Machine};
use super::policy::Unpaid;
use super::state::Pending;
use super::{Action, Code, Item};
use crate::registry::Status;

impl Machine<'_> {
    pub(super) fn renew(&mut self, years: Option<u32>) -> Checked {
        self.require_sponsor()?;
        let years = self.period(years)?;
        let restores =
            self.policy.delete.renewal_restores && self.life.has(Status::RedemptionPeriod);
        if !restores {
            self.require_nothing_pending()?;
        }
        self.require_no_prohibition(Status::PendingRenew)?;
        self.check_term(years)?;
        self.require_funds()?;
        if restores {
            self.add_term(years);
            self.revive();
        } else if self.policy.review.renew && self.acts_as_sponsor() {
            self.record(Action::Request, format!("renewal for {}", in_years(years)));
            self.begin(Pending::Renew { years });
        } else {
            self.add_term(years);
        }
        Ok(())
    }

    pub(super) fn check_term(&self, years: u32) -> Checked {
        let expires = add_years(self.life.entry.expires.unwrap_or(self.now), years);
        if expires > self.latest_expiry() {
            let max = in_years(self.policy.registration.max_years);
            let rule = format!("it would expire at {expires}, more than {max} from now");
            return self.refuse(Code::Policy, rule);
        }
        Ok(())
    }

    pub(super) fn add_term(&mut self, years: u32) {
        if self.policy.auto_renew.ended_by_renewal {
            self.cut_graces(&[Item::AutoRenew]);
        }
        let basis = match self.life.entry.expires {
            Some(_) => "",
            None => ", counted from now since its expiry was unknown",
        };
        let moved = self.extend(years);
        self.record(Action::Renew, format!("until {}{basis}", moved.1));
        self.charge(Item::Renew, years);
        self.start_grace(Item::Renew, years, Some(moved));
    }

    /// Whether expiry at this instant would delete the domain instead of renewing it.
    ///
    /// A delete prohibition or a pending command cannot stand with pendingDelete (RFC 5731 §2.3),
    /// and no timer undoes either, so such a domain is renewed.
    pub(super) fn lapses_unpaid(&self) -> bool {
        let sponsor = self.life.entry.registrar.as_deref();
        self.policy.auto_renew.unpaid == Unpaid::Redemption
            && sponsor.is_some_and(|id| self.rules.arrears.covers(id, self.now))
            && self.prohibition(Status::PendingDelete).is_none()
            && self.life.pending_status().is_none()
    }

    /// Renew prohibitions bar only the command.
    pub(super) fn expire(&mut self) {
        if self.lapses_unpaid() {
            let detail = "expired while its registrar could not pay";
            self.cut_all_graces();
            let outcome = self.enter_redemption();
            self.record(Action::Delete, format!("{detail}; {outcome}"));
            self.notify(self.sponsor(), format!("{detail}; {outcome}"));
            return;
        }
        let moved = self.extend(1);
        self.record(Action::AutoRenew, format!("until {}", moved.1));
        self.charge(Item::AutoRenew, 1);
        self.start_grace(Item::AutoRenew, 1, Some(moved));
        let ends = self.policy.grace.auto_renew.after(self.now);
        for &status in &self.policy.auto_renew.locks {
            self.lock(status, Cause::AutoRenew, ends);
        }
    }
}
