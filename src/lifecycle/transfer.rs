//! Transfers between registrars.

use super::locks::LockStatus;
use super::machine::{Checked, Machine};
use super::policy::{ChargeAt, OnTimeout};
use super::state::Pending;
use super::{Action, Code, Item, Secret, TransferOp};
use crate::registry::Status::PendingTransfer;

impl Machine<'_> {
    pub(super) fn transfer(&mut self, operation: &TransferOp) -> Checked {
        match operation {
            TransferOp::Request(secret) => self.request_transfer(secret.as_ref()),
            _ if !self.life.has(PendingTransfer) => {
                self.refuse(Code::NoTransferPending, "no transfer is pending")
            }
            TransferOp::Approve => self.approve_transfer(),
            TransferOp::Reject => {
                self.require_sponsor()?;
                self.abandon_transfer(Action::TransferReject, "rejected");
                Ok(())
            }
            TransferOp::Cancel => {
                let actor = self.actor.registrar();
                if actor.is_some() && actor != self.gaining() {
                    let rule = "only the registrar that requested the transfer can cancel it";
                    return self.refuse(Code::Unauthorised, rule);
                }
                self.require_unfrozen()?;
                self.abandon_transfer(Action::TransferCancel, "cancelled");
                Ok(())
            }
        }
    }

    fn request_transfer(&mut self, secret: Option<&Secret>) -> Checked {
        let Some(to) = self.actor.registrar().map(str::to_owned) else {
            let rule = "the gaining registrar requests a transfer; name it with --registrar";
            return self.refuse(Code::ParameterMissing, rule);
        };
        if self.acts_as_sponsor() {
            let rule = format!("{to} is its registrar already");
            return self.refuse(Code::NotTransferable, rule);
        }
        if self.life.has(PendingTransfer) {
            return self.refuse(Code::TransferPending, "a transfer is pending already");
        }
        self.require_unfrozen()?;
        self.require_nothing_pending()?;
        self.require_no_prohibition(PendingTransfer)?;
        if let Some(end) = self.locked_until(LockStatus::Transfer) {
            let rule = format!("it is too new to be transferred before {end}");
            return self.refuse(Code::NotTransferable, rule);
        }
        self.check_secret(secret)?;
        self.require_funds()?;

        let deadline = self.policy.transfer.timeout.after(self.now);
        let outcome = format!("requested; it times out at {deadline}");
        self.announce(Action::TransferRequest, Some(to.clone()), &outcome);
        let mut charged = 0;
        if self.policy.transfer.charge_at == ChargeAt::Request {
            charged = self.transfer_fee();
            self.bill(Action::Charge, Some(to.clone()), Item::Transfer, charged);
        }
        self.begin(Pending::Transfer {
            to,
            deadline,
            charged,
        });
        Ok(())
    }

    fn check_secret(&self, secret: Option<&Secret>) -> Checked {
        let rule = match (&self.life.state.auth, secret) {
            (Some(hash), Some(secret)) if hash.matches(secret) => return Ok(()),
            (Some(_), Some(_)) => "the auth info is wrong",
            (Some(_), None) => "a transfer needs the auth info; give it with --auth-info",
            (None, _) => "it has no auth info; its registrar sets one with `domain update`",
        };
        self.refuse(Code::WrongAuthInfo, rule)
    }

    /// A transfer that adds no year still costs one.
    fn transfer_fee(&self) -> u32 {
        self.policy.transfer.years.max(1)
    }

    fn gaining(&self) -> Option<&str> {
        match &self.life.state.pending {
            Some(Pending::Transfer { to, .. }) => Some(to),
            _ => None,
        }
    }

    fn approve_transfer(&mut self) -> Checked {
        self.require_sponsor()?;
        self.require_no_prohibition(PendingTransfer)?;
        if self.gaining().is_none() {
            let rule = "the gaining registrar is unknown; reject the transfer and request it anew";
            return self.refuse(Code::Status, rule);
        }
        self.complete_transfer("approved");
        Ok(())
    }

    pub(super) fn timeout_approves(&self) -> bool {
        self.policy.transfer.on_timeout == OnTimeout::Approve
            && !self.is_frozen()
            // Only another program can have added these.
            && self.prohibition(PendingTransfer).is_none()
            && !self.life.statuses().is_deleted()
    }

    pub(super) fn time_out_transfer(&mut self) {
        match self.timeout_approves() {
            true => self.complete_transfer("approved by time-out"),
            false => self.abandon_transfer(Action::TransferReject, "rejected by time-out"),
        }
    }

    fn complete_transfer(&mut self, outcome: &str) {
        let Some(Pending::Transfer { to, charged, .. }) = self.conclude(PendingTransfer) else {
            return;
        };
        self.announce(Action::Transfer, Some(to.clone()), outcome);
        let years = self.policy.transfer.years;
        // The losing registrar's grace periods end. The transfer's year replaces an automatic one.
        for grace in self.cut_all_graces() {
            if grace.item == Item::AutoRenew && years > 0 {
                self.take_back(grace);
            }
        }
        self.life.entry.registrar = Some(to);
        let moved = self.life.entry.expires.map(|before| {
            let (_, full) = self.extend(years);
            let after = full.min(self.latest_expiry()).max(before);
            self.life.entry.expires = Some(after);
            (before, after)
        });
        let mut fee = charged;
        if charged == 0 {
            fee = self.transfer_fee();
            self.charge(Item::Transfer, fee);
        }
        self.start_grace(Item::Transfer, fee, moved.filter(|(a, b)| a != b));
        self.lock_transfers();
    }

    pub(super) fn abandon_transfer(&mut self, action: Action, outcome: &str) {
        self.announce(action, self.gaining().map(str::to_owned), outcome);
        if let Some(Pending::Transfer { to, charged, .. }) = self.conclude(PendingTransfer)
            && charged > 0
        {
            self.bill(Action::Refund, Some(to), Item::Transfer, charged);
        }
    }

    /// A bulk transfer keeps dates, statuses and timers, and costs nothing.
    pub(super) fn reassign(&mut self, to: &str) -> Checked {
        self.require_registry("make a bulk transfer")?;
        if self.gaining() == Some(to) {
            self.abandon_transfer(Action::TransferCancel, "overtaken by a bulk transfer");
        }
        self.announce(Action::BulkTransfer, Some(to.to_owned()), "made in bulk");
        self.life.entry.registrar = Some(to.to_owned());
        Ok(())
    }

    /// Records a stage of a transfer, and tells both registrars.
    fn announce(&mut self, action: Action, gaining: Option<String>, outcome: &str) {
        let losing = self.sponsor();
        let from = losing.as_deref().unwrap_or("the registry");
        let to = gaining.as_deref().unwrap_or("an unknown registrar");
        let message = format!("transfer from {from} to {to} {outcome}");
        self.record(action, &message);
        self.notify(losing, &message);
        self.notify(gaining, &message);
    }
}
