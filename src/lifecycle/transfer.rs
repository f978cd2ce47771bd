//! Transfers between registrars.

use super::calendar::add_years;
use super::lock::LockStatus;
use super::machine::DomainMachine;
use super::policy::{ChargeAt, OnTimeout};
use super::state::{ExpiryChange, PendingAction};
use super::{Action, AuthSecret, BilledItem, Booking, EppCode, PolicyRefusal, TransferOp};
use crate::registry::Status::PendingTransfer;

impl DomainMachine<'_> {
    pub(super) fn transfer(&mut self, operation: &TransferOp) -> Result<(), PolicyRefusal> {
        match operation {
            TransferOp::Request(secret) => self.request_transfer(secret.as_ref()),
            _ if !self.state.has(PendingTransfer) => {
                self.refuse(EppCode::NoTransferPending, "no transfer is pending")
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
                    return self.refuse(EppCode::Unauthorised, rule);
                }
                self.require_unfrozen()?;
                self.abandon_transfer(Action::TransferCancel, "cancelled");
                Ok(())
            }
        }
    }

    fn request_transfer(&mut self, secret: Option<&AuthSecret>) -> Result<(), PolicyRefusal> {
        let Some(to) = self.actor.registrar().map(str::to_owned) else {
            let rule = "only the gaining registrar can request a transfer; name that registrar with \
                 --registrar";
            return self.refuse(EppCode::ParameterMissing, rule);
        };
        if self.acts_as_sponsor() {
            let rule = format!("{to} is its registrar already");
            return self.refuse(EppCode::NotTransferable, rule);
        }
        if self.state.has(PendingTransfer) {
            return self.refuse(EppCode::TransferPending, "a transfer is pending already");
        }
        self.require_unfrozen()?;
        self.require_nothing_pending()?;
        self.require_no_prohibition(PendingTransfer)?;
        if let Some(end) = self.state.lifecycle.locked_until(LockStatus::Transfer) {
            let rule = format!("it is too new to be transferred before {end}");
            return self.refuse(EppCode::NotTransferable, rule);
        }
        self.check_secret(secret)?;
        self.require_funds()?;

        let deadline = self.policy.transfer.timeout.after(self.now);
        let outcome = format!("requested; it times out at {deadline}");
        self.record_and_notify(Action::TransferRequest, Some(to.clone()), &outcome);
        let mut charged = 0;
        if self.policy.transfer.charge_at == ChargeAt::Request {
            charged = self.transfer_fee();
            self.bill(
                Action::Charge,
                Some(to.clone()),
                BilledItem::Transfer,
                charged,
            );
        }
        self.begin(PendingAction::Transfer {
            to,
            deadline,
            charged,
            booking: Booking::Always,
        });
        Ok(())
    }

    fn check_secret(&self, secret: Option<&AuthSecret>) -> Result<(), PolicyRefusal> {
        let rule = match (&self.state.lifecycle.auth, secret) {
            (Some(hash), Some(secret)) if hash.matches(secret) => return Ok(()),
            (Some(_), Some(_)) => "the auth info is wrong",
            (Some(_), None) => "a transfer needs the auth info; give it with --auth-info",
            (None, _) => "it has no auth info; its registrar sets one with `domain update`",
        };
        self.refuse(EppCode::WrongAuthInfo, rule)
    }

    /// A transfer that adds no year still costs one.
    pub(super) fn transfer_fee(&self) -> u32 {
        self.policy.transfer.years.max(1)
    }

    fn gaining(&self) -> Option<&str> {
        match &self.state.lifecycle.pending {
            Some(PendingAction::Transfer { to, .. }) => Some(to),
            _ => None,
        }
    }

    fn approve_transfer(&mut self) -> Result<(), PolicyRefusal> {
        self.require_sponsor()?;
        self.require_no_prohibition(PendingTransfer)?;
        if self.gaining().is_none() {
            let rule = "the gaining registrar is unknown; reject the transfer and request it again";
            return self.refuse(EppCode::Status, rule);
        }
        self.complete_transfer("approved");
        Ok(())
    }

    pub(super) fn timeout_approves(&self) -> bool {
        self.policy.transfer.on_timeout == OnTimeout::Approve
            && !self.is_frozen()
            // Only another program can have added these.
            && self.prohibition(PendingTransfer).is_none()
            && !self.state.statuses().is_deleted()
    }

    pub(super) fn time_out_transfer(&mut self) {
        if self.timeout_approves() {
            self.complete_transfer("approved by time-out");
        } else {
            self.abandon_transfer(Action::TransferReject, "rejected by time-out");
        }
    }

    fn complete_transfer(&mut self, outcome: &str) {
        let Some(PendingAction::Transfer {
            to,
            charged,
            booking,
            ..
        }) = self.conclude(PendingTransfer)
        else {
            return;
        };
        self.record_and_notify(Action::Transfer, Some(to.clone()), outcome);
        let years = self.policy.transfer.years;
        // The losing registrar's grace periods end. The transfer's year replaces an automatic one.
        for grace in self.cut_all_graces() {
            if grace.item == BilledItem::AutoRenew && years > 0 {
                self.take_back(grace);
            }
        }
        self.state.registration.registrar = Some(to);
        if self.policy.transfer.clears_auth_info {
            // The losing registrar knows it, and could take the domain back with it.
            self.state.lifecycle.auth = None;
        }
        let moved = self.extend_up_to_longest_term(years);
        let mut fee = charged;
        if charged == 0 {
            fee = self.transfer_fee();
            self.charge(BilledItem::Transfer, fee).booking = booking;
        }
        self.start_grace(BilledItem::Transfer, fee, moved, booking);
        self.lock_transfers();
    }

    /// Adds as much of `years` as the policy allows; `None` if the expiry stays as it is.
    fn extend_up_to_longest_term(&mut self, years: u32) -> Option<ExpiryChange> {
        let before = self.state.registration.expires?;
        let after = add_years(before, years).min(self.latest_expiry());
        if after <= before {
            return None;
        }
        self.state.registration.expires = Some(after);
        Some(ExpiryChange { before, after })
    }

    pub(super) fn abandon_transfer(&mut self, action: Action, outcome: &str) {
        self.record_and_notify(action, self.gaining().map(str::to_owned), outcome);
        if let Some(PendingAction::Transfer {
            to,
            charged,
            booking,
            ..
        }) = self.conclude(PendingTransfer)
            && charged > 0
        {
            self.bill(Action::Refund, Some(to), BilledItem::Transfer, charged)
                .booking = booking;
        }
    }

    /// A bulk transfer keeps dates, statuses and timers, and costs nothing.
    pub(super) fn reassign(&mut self, to: &str) -> Result<(), PolicyRefusal> {
        self.require_registry("make a bulk transfer")?;
        if self.gaining() == Some(to) {
            self.abandon_transfer(Action::TransferCancel, "cancelled by a bulk transfer");
        }
        self.record_and_notify(Action::BulkTransfer, Some(to.to_owned()), "made in bulk");
        self.state.registration.registrar = Some(to.to_owned());
        Ok(())
    }

    /// Records a stage of a transfer, and tells both registrars.
    fn record_and_notify(&mut self, action: Action, gaining: Option<String>, outcome: &str) {
        let losing = self.sponsor();
        let from = losing.as_deref().unwrap_or("the registry");
        let to = gaining.as_deref().unwrap_or("an unknown registrar");
        let message = format!("transfer from {from} to {to} {outcome}");
        self.record(action, &message);
        self.notify(losing, &message);
        self.notify(gaining, &message);
    }
}
