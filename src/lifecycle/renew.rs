//! Explicit and automatic renewal.

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::Offset;

use super::calendar::{add_seconds, add_years, years_to_pass};
use super::event::in_years;
use super::lock::LockCause;
use super::machine::DomainMachine;
use super::policy::OnUnpaidExpiry;
use super::state::{ExpiryChange, PendingAction};
use super::{Action, BilledItem, Booking, EppCode, PolicyRefusal};
use crate::registry::Status;

impl DomainMachine<'_> {
    pub(super) fn renew(
        &mut self,
        years: Option<u32>,
        current_expiry: Option<Date>,
    ) -> Result<(), PolicyRefusal> {
        self.require_sponsor()?;
        let years = self.period(years)?;
        let restores =
            self.policy.delete.renewal_restores && self.state.has(Status::RedemptionPeriod);
        if restores {
            self.require_no_prohibition(Status::PendingUpdate)?;
        } else {
            self.require_nothing_pending()?;
        }
        if let Some(date) = current_expiry {
            self.require_expiry_on(date)?;
        }
        self.require_no_prohibition(Status::PendingRenew)?;
        self.check_term(years)?;
        self.require_funds()?;
        if restores {
            self.add_term(years);
            self.revive();
        } else if self.policy.review.renew && self.acts_as_sponsor() {
            self.record(Action::Request, format!("renewal for {}", in_years(years)));
            self.begin(PendingAction::Renew { years });
        } else {
            self.add_term(years);
        }
        Ok(())
    }

    /// This keeps a repeated command from renewing twice (RFC 5731 §3.2.3).
    fn require_expiry_on(&self, date: Date) -> Result<(), PolicyRefusal> {
        let Some(expires) = self.state.registration.expires else {
            let rule = "its expiry is unknown; leave out --current-expiry";
            return self.refuse(EppCode::Policy, rule);
        };
        let actual = Offset::UTC.to_datetime(expires).date();
        if actual != date {
            let rule = format!("it expires on {actual}, not {date}; it may be renewed already");
            return self.refuse(EppCode::Policy, rule);
        }
        Ok(())
    }

    pub(super) fn check_term(&self, years: u32) -> Result<(), PolicyRefusal> {
        let expires = add_years(self.state.registration.expires.unwrap_or(self.now), years);
        if expires > self.latest_expiry() {
            let max = in_years(self.policy.registration.max_years);
            let rule = format!("it would expire at {expires}, more than {max} from now");
            return self.refuse(EppCode::Policy, rule);
        }
        Ok(())
    }

    pub(super) fn add_term(&mut self, years: u32) {
        if self.policy.auto_renew.ended_by_renewal {
            self.cut_graces(&[BilledItem::AutoRenew]);
        }
        let basis = match self.state.registration.expires {
            Some(_) => "",
            None => ", counted from now since its expiry was unknown",
        };
        let moved = self.extend(years);
        self.record(Action::Renew, format!("until {}{basis}", moved.after));
        self.charge(BilledItem::Renew, years);
        self.start_grace(BilledItem::Renew, years, Some(moved), Booking::Always);
    }

    /// Whether expiry at this instant would delete the domain instead of renewing it.
    ///
    /// A delete prohibition or a pending command cannot stand with pendingDelete (RFC 5731 §2.3),
    /// and no timer undoes either, so such a domain is renewed.
    pub(super) fn lapses_unpaid(&self) -> bool {
        let sponsor = self.state.registration.registrar.as_deref();
        self.policy.auto_renew.unpaid == OnUnpaidExpiry::Redemption
            && sponsor.is_some_and(|id| self.rules.arrears.covers(id, self.now))
            && self.prohibition(Status::PendingDelete).is_none()
            && self.state.pending_status().is_none()
    }

    /// Renews the domain at its expiry, or deletes it if it is unpaid. Renew prohibitions do not
    /// count here: they bar only the command.
    pub(super) fn expire(&mut self) {
        if let Some(imported) = self.state.lifecycle.imported
            && self.now < imported
        {
            return self.renew_before_import(imported);
        }
        if self.lapses_unpaid() {
            let detail = "expired while its registrar could not pay";
            self.cut_all_graces();
            let outcome = self.enter_redemption();
            self.record(Action::Delete, format!("{detail}; {outcome}"));
            self.notify(self.sponsor(), format!("{detail}; {outcome}"));
            return;
        }
        let moved = self.extend(1);
        self.record(Action::AutoRenew, format!("until {}", moved.after));
        // An import can put the expiry back. The renewal then runs again, but is charged once.
        let booking = Booking::OnceSince(self.now);
        self.charge(BilledItem::AutoRenew, 1).booking = booking;
        self.start_auto_renew_grace(moved, booking);
    }

    /// Makes up for the renewals that were due before the import. They were the old system's to
    /// charge for.
    fn renew_before_import(&mut self, imported: Timestamp) {
        let years = years_to_pass(self.now, add_seconds(imported, -1));
        let ExpiryChange { before, after } = self.extend(years);
        // Only the last of them can still be in its grace period.
        let before = add_years(before, years - 1);
        self.now = add_years(self.now, years - 1);
        let free = in_years(years);
        let detail = format!("until {after}; no charge for {free} begun before the import");
        self.record(Action::AutoRenew, detail);
        // If the import has put the expiry back, that year was charged here after all.
        let booking = Booking::IfChargedSince(self.now);
        self.start_auto_renew_grace(ExpiryChange { before, after }, booking);
    }

    fn start_auto_renew_grace(&mut self, moved: ExpiryChange, booking: Booking) {
        self.start_grace(BilledItem::AutoRenew, 1, Some(moved), booking);
        let ends = self.policy.grace.auto_renew.after(self.now);
        for &status in &self.policy.auto_renew.locks {
            self.lock(status, LockCause::AutoRenew, ends);
        }
    }
}
