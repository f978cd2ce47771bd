//! Commands on one host.

use std::net::IpAddr;

use super::context::PolicyContext;
use super::domain_row::DomainRow;
use super::history::{self, HistoryLine};
use super::host_site::HostSite;
use super::save::save;
use super::templates::Templates;
use super::{Caller, LifecycleError, host_statuses, host_ties, links};
use crate::db::{Db, DbError};
use crate::dns::Name;
use crate::lifecycle::host::{self, HostRequest};
use crate::lifecycle::{
    Action, Actor, ChangeReason, DomainState, Event, HostChange, PolicyRefusal, StatusName,
    names_of,
};
use crate::registry::Host;
use crate::store::{BadValue, row};

pub struct HostView {
    pub host: Host,
    /// As EPP reports them.
    pub statuses: Vec<&'static str>,
    /// The registered domain that it lies in.
    pub domain: Option<Name>,
    pub registrar: Option<String>,
    /// The domains that have it as a nameserver.
    pub users: Vec<Name>,
    pub bad: Vec<BadValue>,
}

#[derive(Default)]
pub struct HostOutcome {
    /// The domain with which the change awaits the registry's approval, if it does.
    pub under_review: Option<Name>,
    /// The domains that follow a rename.
    pub users: Vec<Name>,
    /// Why the host will not do what was meant.
    pub warnings: Vec<String>,
}

/// What all host commands take.
#[derive(Clone, Copy, Default)]
pub struct HostOptions<'a> {
    /// The registry overrides prohibitions and the registrar's statuses.
    pub force: bool,
    pub reason: Option<&'a ChangeReason>,
}

impl Caller<'_> {
    /// Makes, renames or deletes a host, or replaces all its addresses.
    pub fn change_host(
        &self,
        change: &HostChange,
        options: HostOptions,
    ) -> Result<HostOutcome, LifecycleError> {
        let templates = Templates::read(self.settings);
        if self.actor.registrar().is_some()
            && let Some(zone) = self.settings.zone_of(change.host().view())
        {
            templates.require(zone)?;
        }
        let request = self.host_request(self.actor, options.force);
        let store = self.open_or_create(|context| {
            let HostChange::Set { name, addresses } = change else {
                return Err(PolicyRefusal::no_host(change.host()));
            };
            request.check_set(HostSite::empty(name, &templates).facts(context), addresses)?;
            Ok(())
        })?;
        store.write_with_retries(|db| {
            let writer = HostWriter {
                caller: *self,
                db,
                context: &self.context(db)?,
                templates: &templates,
                request,
                reason: options.reason,
            };
            writer.change(change, HostReview::AsPolicySays)
        })
    }

    /// Carries out the changes of a domain's hosts that the registry has just approved.
    pub(super) fn apply_approved_hosts(
        &self,
        db: &Db,
        context: &PolicyContext,
        templates: &Templates,
        domain: &DomainState,
    ) -> Result<(), LifecycleError> {
        // Things may have changed since the request, so it is checked again, as the sponsor's.
        let sponsor = match &domain.registration.registrar {
            Some(id) => Actor::Registrar(id.clone()),
            None => Actor::Registry,
        };
        let writer = HostWriter {
            caller: *self,
            db,
            context,
            templates,
            request: self.host_request(&sponsor, false),
            reason: None,
        };
        for change in domain.host_changes() {
            writer.change(change, HostReview::Approved)?;
        }
        Ok(())
    }

    pub fn update_host(
        &self,
        name: &Name,
        add: &[StatusName],
        remove: &[StatusName],
        options: HostOptions,
    ) -> Result<HostView, LifecycleError> {
        let templates = Templates::read(self.settings);
        let store = self.open_or_create(|_| Err(PolicyRefusal::no_host(name)))?;
        store.write_with_retries(|db| {
            let context = self.context(db)?;
            let writer = HostWriter {
                caller: *self,
                db,
                context: &context,
                templates: &templates,
                request: self.host_request(self.actor, options.force),
                reason: options.reason,
            };
            writer.update_statuses(name, add, remove)?;
            view(db, &context, &templates, name)
        })
    }

    pub fn show_host(&self, name: &Name) -> Result<HostView, LifecycleError> {
        let store = self.open_to_read(PolicyRefusal::no_host(name))?;
        let db = store.read()?;
        view(
            &db,
            &self.context(&db)?,
            &Templates::read(self.settings),
            name,
        )
    }

    fn host_request<'r>(&self, actor: &'r Actor, force: bool) -> HostRequest<'r> {
        let now = self.now;
        HostRequest { actor, force, now }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum HostReview {
    AsPolicySays,
    Approved,
}

/// One host command, within its transaction.
struct HostWriter<'a> {
    caller: Caller<'a>,
    db: &'a Db,
    context: &'a PolicyContext<'a>,
    templates: &'a Templates,
    request: HostRequest<'a>,
    reason: Option<&'a ChangeReason>,
}

impl<'a> HostWriter<'a> {
    fn change(
        &self,
        change: &HostChange,
        review: HostReview,
    ) -> Result<HostOutcome, LifecycleError> {
        let mut site = self.site(change.host())?;
        let mut outcome = HostOutcome::default();
        match change {
            HostChange::Set { name, addresses } => {
                outcome.warnings = self
                    .request
                    .check_set(site.facts(self.context), addresses)?;
                if self.must_wait(&site, review) {
                    return self.ask_for_review(site, change, outcome);
                }
                self.record(site, change)?;
                self.put(name, addresses)?;
            }
            HostChange::Delete { name } => {
                site.read_users(self.db, self.context)?;
                self.request.check_delete(site.facts(self.context))?;
                if self.must_wait(&site, review) {
                    return self.ask_for_review(site, change, outcome);
                }
                self.record(site, change)?;
                host_ties::delete_hosts(self.db, std::slice::from_ref(name))?;
            }
            HostChange::Rename { to, .. } => return self.rename(site, to, change, review),
        }
        Ok(outcome)
    }

    fn rename(
        &self,
        mut old: HostSite<'a>,
        to: &Name,
        change: &HostChange,
        review: HostReview,
    ) -> Result<HostOutcome, LifecycleError> {
        let users = old.read_users(self.db, self.context)?;
        let new = self.site(to)?;
        let new_facts = new.facts(self.context);
        let mut outcome = HostOutcome {
            warnings: self
                .request
                .check_rename(old.facts(self.context), new_facts)?,
            ..HostOutcome::default()
        };
        if self.must_wait(&old, review) {
            return self.ask_for_review(old, change, outcome);
        }
        if self.must_wait(&new, review) {
            return self.ask_for_review(new, change, outcome);
        }
        outcome.users = names_of(&old.users);
        let data = old.data.take().unwrap_or_default();
        let addresses = host::addresses_at(new_facts.place, &data.addresses);

        let parent_name = |site: &HostSite| site.parent.as_ref().map(|it| it.name.clone());
        if new.parent.is_some() && parent_name(&new) != parent_name(&old) {
            self.record(new, change)?;
        }
        self.record(old, change)?;
        let from = change.host();
        self.db.execute(
            "UPDATE host SET name = ? WHERE name = ?",
            &[to.to_string().into(), from.to_string().into()],
        )?;
        self.put(to, addresses)?;
        let edits = links::after_rename(self.context, from, to, &self.event(change), users);
        links::save(self.db, edits)?;
        Ok(outcome)
    }

    fn update_statuses(
        &self,
        name: &Name,
        add: &[StatusName],
        remove: &[StatusName],
    ) -> Result<(), LifecycleError> {
        let site = self.site(name)?;
        let facts = site.facts(self.context);
        let statuses = host_statuses::to_column(self.request.update_statuses(facts, add, remove)?);
        self.record(site, format!("set the statuses of {name} to [{statuses}]"))?;
        self.db.execute(
            "UPDATE host SET status = ? WHERE name = ?",
            &[statuses.into(), name.to_string().into()],
        )?;
        Ok(())
    }

    fn site(&self, name: &Name) -> Result<HostSite<'a>, LifecycleError> {
        HostSite::read(
            self.db,
            self.context,
            self.templates,
            name,
            DomainRow::get_locked,
        )
    }

    fn must_wait(&self, site: &HostSite, review: HostReview) -> bool {
        review != HostReview::Approved && self.request.needs_review(site.facts(self.context).place)
    }

    fn ask_for_review(
        &self,
        site: HostSite,
        change: &HostChange,
        mut outcome: HostOutcome,
    ) -> Result<HostOutcome, LifecycleError> {
        let missing = || PolicyRefusal::not_registered(&site.name);
        let mut parent = site.parent.ok_or_else(missing)?;
        // The request is kept with the timers, and must not replace ones that cannot be read.
        if let Some(error) = parent.damage_error() {
            return Err(error.into());
        }
        let state = parent.transition.state.take().ok_or_else(missing)?;
        let rules = self.context.rules(self.context.zone_of(&parent.name)?);
        let asked = self.request.ask_for_review(rules, state, change)?;
        parent.transition.state = asked.state;
        parent.transition.events.extend(asked.events);
        parent.transition.events.extend(self.reason_event());
        outcome.under_review = Some(parent.name.clone());
        save(self.db, self.context, &[parent])?;
        Ok(outcome)
    }

    fn put(&self, name: &Name, addresses: &[IpAddr]) -> Result<(), DbError> {
        let [name, addresses] = row::host_columns(&Host {
            name: name.clone(),
            addresses: addresses.to_vec(),
        });
        self.db.execute(
            "INSERT INTO host (name, addresses) VALUES (?, ?)
             ON CONFLICT (name) DO UPDATE SET addresses = excluded.addresses",
            &[name.into(), addresses.into()],
        )?;
        Ok(())
    }

    fn event(&self, detail: impl ToString) -> Event {
        let mut detail = detail.to_string();
        if self.request.force {
            detail += " (forced)";
        }
        Event::new(
            self.caller.now,
            self.caller.actor.clone(),
            Action::Host,
            detail,
        )
    }

    fn reason_event(&self) -> Option<Event> {
        Some(self.reason?.event(self.caller.now, self.caller.actor))
    }

    /// Writes a change of a host into the history of its domain, with that domain's timers.
    fn record(&self, site: HostSite, detail: impl ToString) -> Result<(), DbError> {
        let mut events = vec![self.event(detail)];
        events.extend(self.reason_event());
        if let Some(mut parent) = site.parent {
            parent.transition.events.extend(events);
            save(self.db, self.context, &[parent])?;
            return Ok(());
        }
        // A host in no domain has no history, unless there is a reason to keep under its own name.
        if self.reason.is_none() {
            return Ok(());
        }
        let zone = self.caller.settings.zone_of(site.name.view());
        let line = |event| HistoryLine::new(site.name.to_string(), zone, event);
        let lines: Vec<_> = events.into_iter().map(line).collect();
        history::append(self.db, &lines)
    }
}

fn view(
    db: &Db,
    context: &PolicyContext,
    templates: &Templates,
    name: &Name,
) -> Result<HostView, LifecycleError> {
    let mut site = HostSite::read(db, context, templates, name, DomainRow::get)?;
    let Some(data) = site.data.clone() else {
        return Err(PolicyRefusal::no_host(name).into());
    };
    site.read_users(db, context)?;
    let registration = site.domain().map(|state| &state.registration);
    Ok(HostView {
        host: Host {
            name: name.clone(),
            addresses: data.addresses,
        },
        statuses: site.facts(context).epp_names(),
        domain: registration.map(|registration| registration.domain.name.clone()),
        registrar: registration.and_then(|registration| registration.registrar.clone()),
        users: names_of(&site.users),
        bad: site.bad,
    })
}
