//! Commands on one domain.

use std::collections::HashSet;

use super::context::PolicyContext;
use super::domain_row::{DomainRow, RowDamage};
use super::history::{self, HistoryLine};
use super::save::save;
use super::templates::Templates;
use super::unsaved::UnsavedDomain;
use super::{Caller, DomainView, LifecycleError, host_statuses, host_ties, links, reserved};
use crate::config::ZoneSettings;
use crate::db::{Access, Db, DbError, Transaction};
use crate::dns::Name;
use crate::lifecycle::host::DELETE_PROHIBITIONS;
use crate::lifecycle::{
    self, Action, ChangeReason, DomainCommand, DomainState, DomainTransition, Event, HostUser,
    LifecycleDataError, Month, may_release_at_once, some_of,
};
use crate::store::Store;
use crate::zone::Glue;

pub struct CommandOutcome {
    /// What the command did, without the timers that were due before it.
    pub events: Vec<Event>,
    /// `None` if the name is free now.
    pub domain: Option<DomainView>,
    /// About other domains: those that its release took out of the zone, or that depend on its new
    /// owner.
    pub warning: Option<String>,
    /// Whether only the published zone had the domain, so that it was put back into the store.
    pub is_put_back: bool,
}

/// A name on which a command for a list has failed.
#[derive(Debug)]
pub struct FailedName {
    /// Its place in the list.
    pub index: usize,
    pub cause: LifecycleError,
}

impl Caller<'_> {
    /// Applies the domain's timers and then the command. A refusal leaves both unwritten.
    pub fn execute(
        &self,
        name: &Name,
        command: &DomainCommand,
        reason: Option<&ChangeReason>,
    ) -> Result<CommandOutcome, LifecycleError> {
        let templates = Templates::read(self.settings);
        if self.is_registrars_create(command)
            && let Some(zone) = self.settings.zone_of(name.view())
        {
            templates.require(zone)?;
        }
        let store = self.open_or_create(|context| {
            let ties = templates.ties_of(name);
            let mut rules = context.rules(context.zone_of(name)?);
            rules.ties = &ties;
            lifecycle::execute(rules, name, None, self.actor, command, self.now)?;
            Ok(())
        })?;
        let work = |db: &Transaction| self.execute_in(db, &templates, name, command, reason);
        if command.places_hold() {
            store.write_hold(self.warn, work)
        } else {
            store.write_with_retries(work)
        }
    }

    /// Applies one command to each of some domains, in one transaction. Gives the names that were
    /// put back into the store.
    pub fn execute_all(
        &self,
        names: &[Name],
        command: &DomainCommand,
        reason: Option<&ChangeReason>,
    ) -> Result<Vec<Name>, LifecycleError> {
        let templates = Templates::read(self.settings);
        let store = Store::open(&self.settings.store, Access::Write)?;
        let mut stopped_at = None;
        let work = |db: &Transaction| {
            stopped_at = None;
            let mut put_back = Vec::new();
            let mut failed = Vec::new();
            for (index, name) in names.iter().enumerate() {
                match self.execute_in(db, &templates, name, command, reason) {
                    Ok(outcome) if outcome.is_put_back => put_back.push(name.clone()),
                    Ok(_) => {}
                    // The transaction cannot go on. After a lock it is tried again.
                    Err(error @ LifecycleError::Store(_)) => {
                        stopped_at = Some(index);
                        return Err(error);
                    }
                    // Go on, so that one run lists all names that fail.
                    Err(cause) => failed.push(FailedName { index, cause }),
                }
            }
            if !failed.is_empty() {
                return Err(LifecycleError::List(failed));
            }
            Ok(put_back)
        };
        let result = if command.places_hold() {
            store.write_hold(self.warn, work)
        } else {
            store.write_with_retries(work)
        };
        result.map_err(|cause| match stopped_at {
            Some(index) => LifecycleError::List(vec![FailedName { index, cause }]),
            None => cause,
        })
    }

    fn is_registrars_create(&self, command: &DomainCommand) -> bool {
        self.actor.registrar().is_some() && matches!(command, DomainCommand::Create(_))
    }

    fn execute_in(
        &self,
        db: &Db,
        templates: &Templates,
        name: &Name,
        command: &DomainCommand,
        reason: Option<&ChangeReason>,
    ) -> Result<CommandOutcome, LifecycleError> {
        let context = self.context(db)?;
        let zone = context.zone_of(name)?;
        let mut unsaved = current_domain(db, &context, zone, name)?;
        let mut put_back = None;
        if unsaved.original.is_none() {
            put_back = self.put_back_for_hold(db, name, command)?;
        }
        if put_back.is_some() {
            unsaved = current_domain(db, &context, zone, name)?;
        }
        if command.needs_timers()
            && let Some(error) = unsaved.damage_error()
        {
            return Err(error.into());
        }
        let before = unsaved.transition.state.take();

        let mut rules = context.rules(zone);
        rules.timers_stopped = unsaved.damage_error().is_some();
        // Only a create and a delete depend on other domains, so only they pay for reading them.
        let mut ties = templates.ties_of(name);
        let mut users = Vec::new();
        let mut inherited = Vec::new();
        if self.is_registrars_create(command) && before.is_none() {
            ties.is_reserved = reserved::is_reserved(db, name)?;
            ties.domains_below = host_ties::domains_below(db, name)?;
            if zone.policy.hosts.unlink {
                users = host_ties::users_of_hosts_in(db, &context, name)?;
                if !has_had_owner(db, zone, name)? {
                    inherited = take_registrys_own(&mut users);
                }
                ties.dependents = self.dependents_among(&context, &users, name);
            }
        }
        if matches!(command, DomainCommand::Delete)
            && let Some(state) = &before
        {
            ties.undeletable_hosts = undeletable_hosts(db, name)?;
            let may_strand = self.actor.registrar().is_some()
                && host_ties::unlinks_at_release(zone)
                && may_release_at_once(&zone.policy, state);
            if may_strand || zone.policy.delete.refuse_while_hosts_used {
                users = host_ties::users_of_hosts_in(db, &context, name)?;
            }
            if may_strand {
                ties.dependents = self.dependents_among(&context, &users, name);
            }
            if let Some(registrar) = &state.registration.registrar {
                let month = Month::of(self.now);
                rules.add_grace = history::add_grace_tally(db, registrar, &zone.origin, month)?;
            }
        }
        ties.host_users = users.iter().map(HostUser::of).collect();
        rules.ties = &ties;

        let DomainTransition { state, events } =
            lifecycle::execute(rules, name, before.clone(), self.actor, command, self.now)?;
        unsaved.transition.state = state;
        let is_put_back = put_back.is_some();
        let mut events = without_booked(db, name, events)?;
        events.splice(..0, put_back);
        if self.is_registrars_create(command) {
            events.extend(self.clear_name(db, &context, zone, name, users)?);
        }
        for detail in repairs(&unsaved)? {
            events.push(self.event(Action::Repair, detail));
        }
        if let Some(reason) = reason {
            events.push(reason.event(self.now, self.actor));
        }
        unsaved.transition.events.extend_from_slice(&events);
        let mut warning = save(db, &context, std::slice::from_ref(&unsaved))?;
        if !inherited.is_empty() {
            warning = Some(format!(
                "the owner of {name} now controls nameservers of {}; check that this is intended",
                some_of(&inherited)
            ));
        }

        if matches!(command, DomainCommand::Approve)
            && let Some(before) = before
            && !before.host_changes().is_empty()
        {
            self.apply_approved_hosts(db, &context, templates, &before)?;
            // A rename may have changed its nameservers.
            unsaved = current_domain(db, &context, zone, name)?;
        }
        let mut domain = DomainView::of(&context, templates, unsaved, self.actor);
        if let Some(view) = &mut domain {
            view.warnings.extend(context.warnings());
        }
        Ok(CommandOutcome {
            events,
            domain,
            warning,
            is_put_back,
        })
    }

    /// Those of other registrars among `users` that would leave the zone if `name` changed hands.
    fn dependents_among(
        &self,
        context: &PolicyContext,
        users: &[DomainState],
        name: &Name,
    ) -> Vec<Name> {
        let mut dependents = Vec::new();
        for user in users {
            let is_own = user.registration.registrar.as_deref() == self.actor.registrar();
            if !is_own && links::depends_on(context, user, name) {
                dependents.push(user.registration.domain.name.clone());
            }
        }
        dependents
    }

    /// Removes what a new domain would inherit from the time before: hosts, and their use by other
    /// registrars' domains. Gives the lines for its own history.
    fn clear_name(
        &self,
        db: &Db,
        context: &PolicyContext,
        zone: &ZoneSettings,
        name: &Name,
        users: Vec<DomainState>,
    ) -> Result<Vec<Event>, DbError> {
        let mut events = Vec::new();
        let create = self.event(Action::Create, name);
        let edits = links::after_create(context, name, &create, users);
        if !edits.is_empty() {
            let names = edits
                .iter()
                .map(|it| it.user.registration.domain.name.clone());
            let names = some_of(&Vec::from_iter(names));
            let detail = format!("removed the nameservers in this name from {names}");
            events.push(self.event(Action::Host, detail));
            links::save(db, edits)?;
        }
        if has_had_owner(db, zone, name)? {
            let hosts = host_ties::hosts_of(db, &HashSet::from([name.view()]))?;
            if !hosts.is_empty() {
                host_ties::delete_hosts(db, &hosts)?;
                let detail = format!("deleted {}, left by an earlier owner", some_of(&hosts));
                events.push(self.event(Action::Host, detail));
            }
        }
        Ok(events)
    }

    fn event(&self, action: Action, detail: impl std::fmt::Display) -> Event {
        Event::new(self.now, self.actor.clone(), action, detail)
    }
}

/// Orphan glue may be older than the history.
fn has_had_owner(db: &Db, zone: &ZoneSettings, name: &Name) -> Result<bool, DbError> {
    Ok(zone.rules.glue == Glue::Orphan || history::exists(db, name)?)
}

/// Takes out of `users` those that keep their nameservers in a name that gets its first owner: the
/// registry may have prepared hosts for that owner, and named them in its own domains.
fn take_registrys_own(users: &mut Vec<DomainState>) -> Vec<Name> {
    // A locked one stays among the users, since it bars the create.
    let keeps = |user: &mut DomainState| {
        user.registration.registrar.is_none() && !HostUser::of(user).is_locked()
    };
    let taken = users.extract_if(.., keeps);
    taken.map(|user| user.registration.domain.name).collect()
}

/// The domain's hosts that have a delete prohibition.
fn undeletable_hosts(db: &Db, domain: &Name) -> Result<Vec<Name>, DbError> {
    let mut hosts = host_statuses::read_all(db)?;
    hosts.retain(|_, statuses| DELETE_PROHIBITIONS.iter().any(|&it| statuses.contains(it)));
    let owners = host_ties::owners_among(db, &HashSet::from([domain.view()]), hosts.into_keys())?;
    let mut hosts = Vec::from_iter(owners.into_keys());
    hosts.sort_unstable();
    Ok(hosts)
}

/// Leaves out the charges and refunds that the history has already, so that none is printed.
fn without_booked(db: &Db, name: &Name, events: Vec<Event>) -> Result<Vec<Event>, DbError> {
    let line = |event| HistoryLine::new(name.to_string(), None, event);
    let lines = history::without_booked(db, events.into_iter().map(line).collect())?;
    Ok(lines.into_iter().map(|line| line.event).collect())
}

/// The malformed values that saving the domain drops, in words for its history.
fn repairs(unsaved: &UnsavedDomain) -> Result<Vec<String>, LifecycleError> {
    let mut repairs = Vec::new();
    for bad in unsaved.dropped() {
        repairs.push(format!(
            "dropped the malformed {} {:?}",
            bad.what, bad.value
        ));
    }
    if unsaved.overwrites_damage()
        && let Some(error) = unsaved.damage_error()
    {
        // What a newer zonegen wrote is not malformed, and must not be lost.
        if matches!(
            error.cause,
            RowDamage::Lifecycle(LifecycleDataError::Newer(_))
        ) {
            return Err(error.into());
        }
        repairs.push(
            "dropped the malformed lifecycle column, with its timers and auth info".to_owned(),
        );
    }
    Ok(repairs)
}

/// Locks the domain's row and applies its timers. A free name gives a domain with no state.
fn current_domain<'a>(
    db: &Db,
    context: &PolicyContext<'a>,
    zone: &'a ZoneSettings,
    name: &Name,
) -> Result<UnsavedDomain<'a>, LifecycleError> {
    if let Some(row) = DomainRow::get_locked(db, name)? {
        let unsaved = context.advance(row);
        if !unsaved.is_released() {
            return Ok(unsaved);
        }
        // The old registration and its hosts go first, as the command may create the name anew.
        save(db, context, &[unsaved])?;
    }
    Ok(UnsavedDomain {
        name: name.clone(),
        zone: Some(zone),
        original: None,
        transition: DomainTransition::default(),
    })
}
