//! One domain at one instant, and the steps that the commands and timers share.

use std::fmt::Display;

use jiff::Timestamp;

use super::calendar::{add_seconds, add_years};
use super::event::in_years;
use super::locks::{Cause, LockStatus, barred_by};
use super::state::{Grace, Pending};
use super::{
    Action, Actor, AddGraceTally, Arrears, Code, Command, Event, Item, Life, Policy, Refusal,
};
use crate::dns::Name;
use crate::registry::{NameserverLimits, Status};

/// Everything outside a domain that bears on it.
#[derive(Clone, Copy)]
pub struct Rules<'a> {
    pub zone: &'a Name,
    pub policy: &'a Policy,
    pub nameservers: NameserverLimits,
    pub arrears: &'a Arrears,
    /// A secret of the store, from which random offsets follow, the same whenever they are drawn.
    pub seed: &'a str,
    /// Other domains with a nameserver in this one. Only a delete asks.
    pub host_users: &'a [Name],
    /// The sponsor's month. Only a delete asks.
    pub add_grace: AddGraceTally,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Step {
    /// `None` when the name is free.
    pub life: Option<Life>,
    pub events: Vec<Event>,
}

/// Runs a command on a domain that [`advance`](super::advance) has brought up to `now`.
pub fn execute(
    rules: Rules<'_>,
    name: &Name,
    life: Option<Life>,
    actor: &Actor,
    command: &Command,
    now: Timestamp,
) -> Result<Step, Refusal> {
    let life = match (life, command) {
        (None, Command::Create(_)) => super::create::unborn(name, actor, now),
        (None, _) => return Err(Refusal::not_registered(name)),
        (Some(life), Command::Create(_)) => return Err(super::create::taken(&life)),
        (Some(life), _) => life,
    };
    let mut machine = Machine::new(rules, life, actor.clone(), now);
    match command {
        Command::Create(application) => machine.create(application),
        Command::Update { changes, force } => machine.update(changes, *force),
        Command::Renew { years } => machine.renew(*years),
        Command::Delete => machine.delete(),
        Command::Purge => machine.purge(),
        Command::Restore { report } => machine.restore(*report),
        Command::Transfer(operation) => machine.transfer(operation),
        Command::Reassign { to } => machine.reassign(to),
        Command::Approve => machine.approve(),
        Command::Reject => machine.reject(),
    }?;
    machine.settle_locks();
    // A policy may set a wait of zero.
    machine.run_timers(now);
    Ok(machine.finish())
}

pub(super) type Checked<T = ()> = Result<T, Refusal>;

pub(super) struct Machine<'a> {
    pub rules: Rules<'a>,
    pub policy: &'a Policy,
    pub life: Life,
    pub actor: Actor,
    pub now: Timestamp,
    pub released: bool,
    events: Vec<Event>,
}

impl<'a> Machine<'a> {
    pub fn new(rules: Rules<'a>, life: Life, actor: Actor, now: Timestamp) -> Self {
        Self {
            rules,
            policy: rules.policy,
            life,
            actor,
            now,
            released: false,
            events: Vec::new(),
        }
    }

    pub fn finish(self) -> Step {
        Step {
            life: (!self.released).then_some(self.life),
            events: self.events,
        }
    }

    pub fn sponsor(&self) -> Option<String> {
        self.life.entry.registrar.clone()
    }

    /// The registry stands in as the registrar of a domain that has none.
    pub fn acts_as_sponsor(&self) -> bool {
        self.actor.registrar() == self.life.entry.registrar.as_deref()
    }

    // Checks

    pub fn refuse<T>(&self, code: Code, rule: impl Display) -> Checked<T> {
        Err(Refusal::new(&self.life.entry.domain.name, code, rule))
    }

    pub fn require_registry(&self, what: &str) -> Checked {
        match self.actor.registrar() {
            None => Ok(()),
            Some(_) => self.refuse(
                Code::Unauthorised,
                format!("only the registry can {what}; leave out --registrar"),
            ),
        }
    }

    /// Passes the registry, and the sponsor unless the domain is frozen.
    pub fn require_sponsor(&self) -> Checked {
        match self.actor.registrar() {
            Some(id) if !self.acts_as_sponsor() => self.refuse(
                Code::Unauthorised,
                format!("only its own registrar or the registry can do that, and {id} is neither"),
            ),
            _ => self.require_unfrozen(),
        }
    }

    pub fn is_frozen(&self) -> bool {
        self.policy.registration.server_hold_freezes && self.life.has(Status::ServerHold)
    }

    pub fn require_unfrozen(&self) -> Checked {
        if self.actor.registrar().is_some() && self.is_frozen() {
            let rule = "under this policy serverHold bars every command of a registrar";
            return self.refuse(Code::Status, rule);
        }
        Ok(())
    }

    pub fn require_nothing_pending(&self) -> Checked {
        let rule = match self.life.pending_status() {
            None => return Ok(()),
            Some(Status::PendingDelete) => "it has been deleted (pendingDelete)".to_owned(),
            Some(Status::PendingTransfer) => {
                "it is in pendingTransfer; approve, reject or cancel the transfer first".to_owned()
            }
            Some(status) => {
                format!("it is in {status}, which the registry must approve or reject first")
            }
        };
        self.refuse(Code::Status, rule)
    }

    /// The first prohibition that bars the command with this pending status.
    pub fn prohibition(&self, command: Status) -> Option<Status> {
        let mut statuses = self.life.statuses().iter();
        statuses.find(|&status| barred_by(status) == Some(command))
    }

    pub fn require_no_prohibition(&self, command: Status) -> Checked {
        let prohibition = self.prohibition(command);
        prohibition.map_or(Ok(()), |status| self.refuse_for(status))
    }

    pub fn refuse_for(&self, prohibition: Status) -> Checked {
        let automatic = &self.life.state.automatic;
        let lock = LockStatus::of(prohibition).filter(|lock| automatic.contains(lock));
        let end = match lock.and_then(|lock| self.locked_until(lock)) {
            Some(time) => time.to_string(),
            None if prohibition.name().starts_with("client") => "its registrar removes it".into(),
            None => "the registry removes it".into(),
        };
        let rule = format!("the status {prohibition} forbids that until {end}");
        self.refuse(Code::Status, rule)
    }

    pub fn require_funds(&self) -> Checked {
        match self.actor.registrar() {
            Some(id) if self.rules.arrears.covers(id, self.now) => self.refuse(
                Code::Billing,
                format!("that is charged for, and {id} is marked as unable to pay"),
            ),
            _ => Ok(()),
        }
    }

    /// The period that was asked for, or else the shortest.
    pub fn period(&self, years: Option<u32>) -> Checked<u32> {
        let rules = &self.policy.registration;
        let (min, max) = (rules.min_years, rules.max_years);
        match years.unwrap_or(min) {
            years if (min..=max).contains(&years) => Ok(years),
            years => self.refuse(
                Code::OutOfRange,
                format!("a period is {min} to {max} years, not {years}"),
            ),
        }
    }

    // Statuses

    pub fn set(&mut self, status: Status) {
        self.life.entry.domain.statuses.insert(status);
    }

    pub fn clear(&mut self, status: Status) {
        self.life.entry.domain.statuses.remove(status);
    }

    pub fn begin(&mut self, pending: Pending) {
        self.set(pending.status());
        self.life.state.pending = Some(pending);
    }

    /// Ends a pending status, and gives what is known about it.
    pub fn conclude(&mut self, status: Status) -> Option<Pending> {
        self.clear(status);
        let pending = &mut self.life.state.pending;
        pending.take_if(|pending| pending.status() == status)
    }

    // Expiry and grace periods

    pub fn latest_expiry(&self) -> Timestamp {
        add_years(self.now, self.policy.registration.max_years)
    }

    /// Moves the expiry, counting from now if it is unknown, and gives it before and after.
    pub fn extend(&mut self, years: u32) -> (Timestamp, Timestamp) {
        let before = self.life.entry.expires.unwrap_or(self.now);
        let after = add_years(before, years);
        self.life.entry.expires = Some(after);
        (before, after)
    }

    pub fn start_grace(&mut self, item: Item, years: u32, moved: Option<(Timestamp, Timestamp)>) {
        let length = match item {
            Item::Create => self.policy.grace.add,
            Item::Renew => self.policy.grace.renew,
            Item::AutoRenew => self.policy.grace.auto_renew,
            Item::Transfer => self.policy.grace.transfer,
        };
        if length.0 > 0 {
            self.set(item.grace_status());
            self.life.state.graces.push(Grace {
                item,
                ends: length.after(self.now),
                years,
                moved,
            });
        }
    }

    /// Ends grace periods early, with their locks, and gives them newest first.
    pub fn cut_graces(&mut self, items: &[Item]) -> Vec<Grace> {
        for item in items {
            self.clear(item.grace_status());
        }
        let state = &mut self.life.state;
        if items.contains(&Item::AutoRenew) {
            state.locks.retain(|lock| lock.cause != Cause::AutoRenew);
        }
        let cut = state.graces.extract_if(.., |it| items.contains(&it.item));
        let mut cut: Vec<_> = cut.collect();
        cut.reverse();
        cut
    }

    pub fn cut_all_graces(&mut self) -> Vec<Grace> {
        self.cut_graces(&[Item::Create, Item::Renew, Item::AutoRenew, Item::Transfer])
    }

    /// Refunds the sponsor, and takes the time that was bought off the expiry.
    pub fn take_back(&mut self, grace: Grace) {
        self.bill(Action::Refund, self.sponsor(), grace.item, grace.years);
        if let (Some((before, after)), Some(expires)) = (grace.moved, &mut self.life.entry.expires)
        {
            *expires = if *expires == after {
                before
            } else if add_years(before, grace.years) == after {
                add_years(*expires, -i64::from(grace.years))
            } else {
                add_seconds(*expires, before.as_second() - after.as_second())
            };
        }
    }

    // History

    pub fn record(&mut self, action: Action, detail: impl Display) -> &mut Event {
        let index = self.events.len();
        let event = Event::new(self.now, self.actor.clone(), action, detail);
        self.events.push(event);
        &mut self.events[index]
    }

    pub fn charge(&mut self, item: Item, years: u32) {
        self.bill(Action::Charge, self.sponsor(), item, years);
    }

    pub fn bill(&mut self, action: Action, registrar: Option<String>, item: Item, years: u32) {
        let why = match action {
            Action::RefundWithheld => ": over the monthly limit on add-grace refunds",
            _ => "",
        };
        let event = self.record(action, format!("{} for {item}{why}", in_years(years)));
        (event.registrar, event.item, event.years) = (registrar, Some(item), years);
    }

    pub fn notify(&mut self, registrar: Option<String>, message: impl Display) {
        if registrar.is_some() {
            self.record(Action::Notice, message).registrar = registrar;
        }
    }
}
