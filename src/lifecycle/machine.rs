//! One domain at one instant, and the steps that the commands and timers share.

use std::fmt::Display;

use jiff::Timestamp;

use super::calendar::{add_seconds, add_years};
use super::event::in_years;
use super::lock::{LockCause, LockStatus, barred_by};
use super::overdue::waiting_statuses;
use super::state::{ExpiryChange, GracePeriod, PendingAction};
use super::{
    Action, Actor, AddGraceTally, Arrears, BilledItem, Booking, DomainState, DomainTies, EppCode,
    Event, Policy, PolicyRefusal,
};
use crate::dns::Name;
use crate::registry::{NameserverLimits, Status};

/// Everything outside a domain that bears on it.
#[derive(Clone, Copy)]
pub struct LifecycleRules<'a> {
    pub zone: &'a Name,
    pub policy: &'a Policy,
    pub nameservers: NameserverLimits,
    pub arrears: &'a Arrears,
    /// A secret of the store. Release offsets are hashed from it, so that a preview and the
    /// later tick draw the same one.
    pub seed: &'a str,
    pub ties: &'a DomainTies,
    /// The earliest time that it may be, while the clock is in doubt. Releases and bills go by it.
    pub timers_now: Timestamp,
    /// The sponsor's creates and add-grace deletes this month. Filled in only for a delete.
    pub add_grace: AddGraceTally,
    /// The domain's row is damaged, so no timer may fire, and some may be overdue.
    pub timers_stopped: bool,
}

/// What a command or the timers made of a domain, and the lines for its history.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct DomainTransition {
    /// `None` when the name is free.
    pub state: Option<DomainState>,
    pub events: Vec<Event>,
}

/// A domain while a command or its timers work on it. Each command has its methods in its own file.
pub(super) struct DomainMachine<'a> {
    pub rules: LifecycleRules<'a>,
    pub policy: &'a Policy,
    pub state: DomainState,
    pub actor: Actor,
    /// While a timer fires, its due time.
    pub now: Timestamp,
    /// Once this is set the name is free, and `state` is void.
    pub released: bool,
    events: Vec<Event>,
}

impl<'a> DomainMachine<'a> {
    pub fn new(
        rules: LifecycleRules<'a>,
        state: DomainState,
        actor: Actor,
        now: Timestamp,
    ) -> Self {
        Self {
            rules,
            policy: rules.policy,
            state,
            actor,
            now,
            released: false,
            events: Vec::new(),
        }
    }

    pub fn finish(mut self) -> DomainTransition {
        if waiting_statuses(&self.state).next().is_none() {
            self.state.lifecycle.waiting_since = None;
        }
        let state = if self.released {
            None
        } else {
            Some(self.state)
        };
        DomainTransition {
            state,
            events: self.events,
        }
    }

    pub fn sponsor(&self) -> Option<String> {
        self.state.registration.registrar.clone()
    }

    /// The registry stands in as the registrar of a domain that has none.
    pub fn acts_as_sponsor(&self) -> bool {
        self.actor.registrar() == self.state.registration.registrar.as_deref()
    }

    /// The present, or less if the clock may be ahead.
    pub fn earliest_now(&self) -> Timestamp {
        self.now.min(self.rules.timers_now)
    }

    // Checks

    pub fn refuse<T>(&self, code: EppCode, rule: impl Display) -> Result<T, PolicyRefusal> {
        Err(PolicyRefusal::new(
            &self.state.registration.domain.name,
            code,
            rule,
        ))
    }

    pub fn require_registry(&self, what: &str) -> Result<(), PolicyRefusal> {
        match self.actor.registrar() {
            None => Ok(()),
            Some(_) => self.refuse(
                EppCode::Unauthorised,
                format!("only the registry can {what}; leave out --registrar"),
            ),
        }
    }

    /// The registry always passes. The sponsor passes unless a `serverHold` freezes the domain.
    pub fn require_sponsor(&self) -> Result<(), PolicyRefusal> {
        match self.actor.registrar() {
            Some(id) if !self.acts_as_sponsor() => self.refuse(
                EppCode::Unauthorised,
                format!("only its own registrar or the registry can do that, and {id} is neither"),
            ),
            _ => self.require_unfrozen(),
        }
    }

    /// A registrar must not take a zone's own nameserver out of the DNS, or lead it elsewhere.
    pub fn require_no_apex_host(&self) -> Result<(), PolicyRefusal> {
        match &self.rules.ties.apex_host {
            Some(host) if self.actor.registrar().is_some() => self.refuse(
                EppCode::Association,
                format!("{host} is a zone's own nameserver, so only the registry can do that"),
            ),
            _ => Ok(()),
        }
    }

    pub fn is_frozen(&self) -> bool {
        self.policy.registration.server_hold_freezes && self.state.has(Status::ServerHold)
    }

    pub fn require_unfrozen(&self) -> Result<(), PolicyRefusal> {
        if self.actor.registrar().is_some() && self.is_frozen() {
            let rule =
                "the domain has serverHold, and the policy then blocks all commands of registrars";
            return self.refuse(EppCode::Status, rule);
        }
        Ok(())
    }

    pub fn require_nothing_pending(&self) -> Result<(), PolicyRefusal> {
        let rule = match self.state.pending_status() {
            None => return Ok(()),
            Some(Status::PendingDelete) => "it has been deleted (pendingDelete)".to_owned(),
            Some(Status::PendingTransfer) => {
                "it is in pendingTransfer; approve, reject or cancel the transfer first".to_owned()
            }
            Some(status) => {
                format!("it is in {status}, which the registry must approve or reject first")
            }
        };
        self.refuse(EppCode::Status, rule)
    }

    /// The first prohibition that bars the command with this pending status.
    pub fn prohibition(&self, command: Status) -> Option<Status> {
        let mut statuses = self.state.statuses().iter();
        statuses.find(|&status| barred_by(status) == Some(command))
    }

    pub fn require_no_prohibition(&self, command: Status) -> Result<(), PolicyRefusal> {
        match self.prohibition(command) {
            Some(status) => self.refuse_for(status),
            None => Ok(()),
        }
    }

    /// Refuses because of a prohibition, and says what will end it.
    pub fn refuse_for(&self, prohibition: Status) -> Result<(), PolicyRefusal> {
        let lifecycle = &self.state.lifecycle;
        let automatic_end = match LockStatus::of(prohibition) {
            Some(kind) if lifecycle.automatic.contains(&kind) => lifecycle.locked_until(kind),
            _ => None,
        };
        let end = match automatic_end {
            Some(time) => time.to_string(),
            None if prohibition.is_client_status() => "its registrar removes it".into(),
            None => "the registry removes it".into(),
        };
        let rule = format!("the status {prohibition} forbids this command until {end}");
        self.refuse(EppCode::Status, rule)
    }

    pub fn require_funds(&self) -> Result<(), PolicyRefusal> {
        match self.actor.registrar() {
            Some(id) if self.rules.arrears.covers(id, self.now) => self.refuse(
                EppCode::Billing,
                format!("this command has a fee, and {id} is marked as unable to pay"),
            ),
            _ => Ok(()),
        }
    }

    /// The period that was asked for, or else the shortest.
    pub fn period(&self, years: Option<u32>) -> Result<u32, PolicyRefusal> {
        let rules = &self.policy.registration;
        let min = rules.min_years;
        let max = rules.max_years;
        let years = years.unwrap_or(min);
        if !(min..=max).contains(&years) {
            let rule = format!("the period must be {min} to {max} years, not {years}");
            return self.refuse(EppCode::OutOfRange, rule);
        }
        Ok(years)
    }

    // Statuses

    pub fn set(&mut self, status: Status) {
        self.state.registration.domain.statuses.insert(status);
    }

    pub fn clear(&mut self, status: Status) {
        self.state.registration.domain.statuses.remove(status);
    }

    pub fn begin(&mut self, pending: PendingAction) {
        self.set(pending.status());
        let lifecycle = &mut self.state.lifecycle;
        let was_under_review = lifecycle.awaits_review();
        lifecycle.pending = Some(pending);
        if lifecycle.awaits_review() && !was_under_review {
            lifecycle.waiting_since = Some(self.now);
        }
    }

    /// Ends a pending status, and gives what is known about it.
    pub fn conclude(&mut self, status: Status) -> Option<PendingAction> {
        self.clear(status);
        let pending = &mut self.state.lifecycle.pending;
        pending.take_if(|pending| pending.status() == status)
    }

    // Expiry and grace periods

    pub fn latest_expiry(&self) -> Timestamp {
        add_years(self.now, self.policy.registration.max_years)
    }

    /// Moves the expiry, counting from now if it is unknown, and gives it before and after.
    pub fn extend(&mut self, years: u32) -> ExpiryChange {
        let before = self.state.registration.expires.unwrap_or(self.now);
        let after = add_years(before, years);
        self.state.registration.expires = Some(after);
        ExpiryChange { before, after }
    }

    pub fn start_grace(
        &mut self,
        item: BilledItem,
        years: u32,
        moved: Option<ExpiryChange>,
        booking: Booking,
    ) {
        let length = self.policy.grace.length(item);
        if length.seconds() > 0 {
            self.set(item.grace_status());
            self.state.lifecycle.graces.push(GracePeriod {
                item,
                ends: length.after(self.now),
                years,
                moved,
                booking,
            });
        }
    }

    /// Ends grace periods early, with their locks, and gives them newest first.
    pub fn cut_graces(&mut self, items: &[BilledItem]) -> Vec<GracePeriod> {
        for item in items {
            self.clear(item.grace_status());
        }
        let lifecycle = &mut self.state.lifecycle;
        if items.contains(&BilledItem::AutoRenew) {
            lifecycle
                .locks
                .retain(|lock| lock.cause != LockCause::AutoRenew);
        }
        let cut = lifecycle
            .graces
            .extract_if(.., |it| items.contains(&it.item));
        let mut cut: Vec<_> = cut.collect();
        cut.reverse();
        cut
    }

    pub fn cut_all_graces(&mut self) -> Vec<GracePeriod> {
        self.cut_graces(&BilledItem::ALL)
    }

    /// Refunds the sponsor, and takes the time that was bought off the expiry.
    pub fn take_back(&mut self, grace: GracePeriod) {
        if grace.years == 0 {
            return;
        }
        let refund = self.bill(Action::Refund, self.sponsor(), grace.item, grace.years);
        refund.booking = grace.booking;
        let Some(ExpiryChange { before, after }) = grace.moved else {
            return;
        };
        let Some(expires) = self.state.registration.expires else {
            return;
        };
        let shortened = if expires == after {
            // Exact even for 29 February, which subtracting years would not bring back.
            before
        } else if add_years(before, grace.years) == after {
            // The expiry has moved again since. Whole years were bought, so whole years go.
            add_years(expires, -i64::from(grace.years))
        } else {
            // A transfer's year was cut short by the longest term.
            add_seconds(expires, before.as_second() - after.as_second())
        };
        self.state.registration.expires = Some(shortened);
    }

    // History

    pub fn record(&mut self, action: Action, detail: impl Display) -> &mut Event {
        let index = self.events.len();
        let event = Event::new(self.now, self.actor.clone(), action, detail);
        self.events.push(event);
        &mut self.events[index]
    }

    pub fn charge(&mut self, item: BilledItem, years: u32) -> &mut Event {
        self.bill(Action::Charge, self.sponsor(), item, years)
    }

    pub fn bill(
        &mut self,
        action: Action,
        registrar: Option<String>,
        item: BilledItem,
        years: u32,
    ) -> &mut Event {
        let why = match action {
            Action::RefundWithheld => ": over the monthly limit on add-grace refunds",
            _ => "",
        };
        let event = self.record(action, format!("{} for {item}{why}", in_years(years)));
        event.registrar = registrar;
        event.item = Some(item);
        event.years = years;
        event
    }

    /// Leaves a notice for a registrar, if there is one.
    pub fn notify(&mut self, registrar: Option<String>, message: impl Display) {
        if registrar.is_some() {
            self.record(Action::Notice, message).registrar = registrar;
        }
    }
}
