//! The registry's answer to a command that awaits its review.

use super::calendar::add_years;
use super::machine::DomainMachine;
use super::state::PendingAction;
use super::{Action, Booking, EppCode, PolicyRefusal};
use crate::registry::Status::{self, *};

impl DomainMachine<'_> {
    pub(super) fn approve(&mut self) -> Result<(), PolicyRefusal> {
        let status = self.under_review()?;
        self.answer(Action::Approve, format!("{status} approved"));
        if status == PendingRestore {
            if !self.restore_awaits_review() {
                let rule =
                    "its restore report has not arrived; send it with `domain restore --report`";
                return self.refuse(EppCode::Status, rule);
            }
            self.revive();
            return Ok(());
        }
        match self.conclude(status) {
            Some(PendingAction::Create { years }) => self.register(years, "", Booking::Always),
            Some(PendingAction::Update(changes)) => {
                self.apply(&changes)?;
                self.record(Action::Update, changes);
            }
            Some(PendingAction::Renew { years }) => {
                // It may have been renewed automatically since the request.
                self.check_term(years)?;
                self.add_term(years);
            }
            // The store changes the hosts.
            Some(PendingAction::Hosts(_)) => {}
            // The status came from outside, so what was asked for is unknown.
            _ if status == PendingCreate && self.state.registration.expires.is_none() => {
                // The same file may have been imported before, and approved then.
                let created = self.state.registration.created;
                let applied = created.unwrap_or(add_years(self.now, -1));
                self.register(self.period(None)?, "", Booking::OnceSince(applied));
            }
            _ => {}
        }
        Ok(())
    }

    pub(super) fn reject(&mut self) -> Result<(), PolicyRefusal> {
        let status = self.under_review()?;
        let mut outcome = format!("{status} rejected");
        if status == PendingRestore {
            outcome += &format!("; {}", self.resume_redemption());
        }
        self.conclude(status);
        self.answer(Action::Reject, outcome);
        if status == PendingCreate {
            self.release();
        }
        Ok(())
    }

    fn under_review(&self) -> Result<Status, PolicyRefusal> {
        self.require_registry("approve or reject")?;
        match self.state.pending_status() {
            Some(status @ (PendingCreate | PendingUpdate | PendingRenew)) => Ok(status),
            Some(PendingDelete) if self.state.has(PendingRestore) => Ok(PendingRestore),
            Some(PendingTransfer) => self.refuse(
                EppCode::Status,
                "to answer a transfer, use `domain transfer approve` or `domain transfer reject`",
            ),
            _ => self.refuse(EppCode::Status, "nothing waits for the registry's approval"),
        }
    }

    /// RFC 5731 §3.3 has the registrar told how the review ended.
    fn answer(&mut self, action: Action, outcome: String) {
        self.record(action, &outcome);
        self.notify(self.sponsor(), outcome);
    }
}
