//! The registry's answer to a command that awaits its review.

use super::machine::{Checked, Machine};
use super::state::Pending;
use super::{Action, Code};
use crate::registry::Status::{self, *};

impl Machine<'_> {
    pub(super) fn approve(&mut self) -> Checked {
        let status = self.under_review()?;
        self.answer(Action::Approve, format!("{status} approved"));
        if status == PendingRestore {
            if !self.restore_awaits_review() {
                let rule = "its restore report is not in; send it with `domain restore --report`";
                return self.refuse(Code::Status, rule);
            }
            self.revive();
            return Ok(());
        }
        match self.conclude(status) {
            Some(Pending::Create { years }) => self.register(years, ""),
            Some(Pending::Update(changes)) => {
                self.apply(&changes)?;
                self.record(Action::Update, changes);
            }
            Some(Pending::Renew { years }) => {
                // It may have been renewed automatically since the request.
                self.check_term(years)?;
                self.add_term(years);
            }
            // The status came from outside, so what was asked for is unknown.
            _ if status == PendingCreate && self.life.entry.expires.is_none() => {
                self.register(self.period(None)?, "");
            }
            _ => {}
        }
        Ok(())
    }

    pub(super) fn reject(&mut self) -> Checked {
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

    fn under_review(&self) -> Checked<Status> {
        self.require_registry("approve or reject")?;
        match self.life.pending_status() {
            Some(status @ (PendingCreate | PendingUpdate | PendingRenew)) => Ok(status),
            Some(PendingDelete) if self.life.has(PendingRestore) => Ok(PendingRestore),
            Some(PendingTransfer) => self.refuse(
                Code::Status,
                "a transfer is answered with `domain transfer approve` or `reject`",
            ),
            _ => self.refuse(Code::Status, "nothing awaits the registry's approval"),
        }
    }

    /// RFC 5731 §3.3 has the registrar told how the review ended.
    fn answer(&mut self, action: Action, outcome: String) {
        self.record(action, &outcome);
        self.notify(self.sponsor(), outcome);
    }
}
