//! Changing the nameservers of other domains, when a host is renamed or its domain changes owner.
//!
//! Whoever registers a name controls the nameservers in it. So no domain may keep one there from
//! the time before (RFC 5731 §3.2.2).

use std::collections::{BTreeSet, HashMap, HashSet};

use super::context::PolicyContext;
use super::domain_row::{COLUMNS, DomainRow};
use super::history::{self, HistoryLine};
use super::host_ties;
use super::unsaved::UnsavedDomain;
use crate::db::{Db, DbError};
use crate::dns::Name;
use crate::lifecycle::{Action, DomainState, Event, HostUser, some_of};
use crate::registry::{Domain, judge};
use crate::store::row;

/// What happens to one domain's nameservers.
pub struct LinkEdit {
    /// The domain as it is afterwards.
    pub user: DomainState,
    replacements: Vec<HostReplacement>,
    pub lines: Vec<HistoryLine>,
    /// Whether it leaves the zone for lack of nameservers.
    is_stranded: bool,
}

struct HostReplacement {
    old: Name,
    new: Option<Name>,
}

impl LinkEdit {
    fn new(user: DomainState) -> Self {
        Self {
            user,
            replacements: Vec::new(),
            lines: Vec::new(),
            is_stranded: false,
        }
    }

    fn replace(&mut self, old: &Name, new: Option<&Name>) {
        self.user.replace_host(old, new);
        self.replacements.push(HostReplacement {
            old: old.clone(),
            new: new.cloned(),
        });
    }

    /// Writes into the domain's history, and tells its registrar.
    fn tell(&mut self, context: &PolicyContext, cause: &Event, action: Action, detail: &str) {
        let Event { time, actor, .. } = cause;
        let registration = &self.user.registration;
        let name = &registration.domain.name;
        let zone = context.settings.zone_of(name.view());
        let mut events = vec![Event::new(*time, actor.clone(), action, detail)];
        if registration.registrar.is_some() {
            let mut notice = Event::new(*time, actor.clone(), Action::Notice, detail);
            notice.registrar.clone_from(&registration.registrar);
            events.push(notice);
        }
        for event in events {
            self.lines
                .push(HistoryLine::new(name.to_string(), zone, event));
        }
    }

    /// `cause` is the line of the history that the removal follows from.
    fn unlink(&mut self, context: &PolicyContext, host: &Name, cause: &Event, why: &str) {
        if HostUser::of(&self.user).is_locked() {
            let detail =
                format!("{why}; the nameserver {host} stays until the registry removes it");
            return self.tell(context, cause, Action::Host, &detail);
        }
        let was_published = is_published(context, &self.user.registration.domain);
        self.replace(host, None);
        let left = self.user.registration.domain.nameservers.len();
        let detail = format!("removed the nameserver {host}, as {why}; nameservers left: {left}");
        self.tell(context, cause, Action::Host, &detail);
        if was_published && !is_published(context, &self.user.registration.domain) {
            self.is_stranded = true;
            let detail =
                "it has too few nameservers now, and is out of the zone until it gets more";
            self.tell(context, cause, Action::Stranded, detail);
        }
    }
}

pub fn is_published(context: &PolicyContext, domain: &Domain) -> bool {
    let zone = context.settings.zone_of(domain.name.view());
    zone.is_some_and(|zone| judge(domain, zone.rules.nameservers).is_empty())
}

/// Whether `user` would leave its zone if `name` changed hands.
pub fn depends_on(context: &PolicyContext, user: &DomainState, name: &Name) -> bool {
    let domain = &user.registration.domain;
    if HostUser::of(user).is_locked() || !is_published(context, domain) {
        return false;
    }
    let mut unlinked = domain.clone();
    unlinked
        .nameservers
        .retain(|host| !host.view().is_within(name.view()));
    !is_published(context, &unlinked)
}

/// Warns the domains that will leave their zone when a newly deleted one of `domains` is released.
pub fn after_deletions(
    db: &Db,
    context: &PolicyContext,
    domains: &[UnsavedDomain],
) -> Result<Vec<LinkEdit>, DbError> {
    let mut deletions = HashMap::new();
    for unsaved in domains {
        if unsaved.zone.is_some_and(host_ties::unlinks_at_release)
            && unsaved.is_newly_deleted()
            && let Some(cause) = unsaved.transition.events.last()
        {
            deletions.insert(unsaved.name.view(), cause);
        }
    }
    let names = deletions.keys().copied().collect();
    let mut edits = Vec::new();
    for user in host_ties::users_within(db, context, &names)? {
        let user_name = &user.registration.domain.name;
        if names.contains(&user_name.view()) {
            continue;
        }
        let hosts = &user.registration.domain.nameservers;
        let above = hosts.iter().flat_map(|host| host.view().ancestors());
        let owners: BTreeSet<_> = above.filter(|it| names.contains(it)).collect();
        for owner in owners {
            let cause = deletions[&owner];
            let owner = owner.to_name();
            if depends_on(context, &user, &owner) {
                let detail = format!(
                    "{owner} is deleted; replace the nameservers in it, or this domain leaves the \
                     zone when {owner} is released"
                );
                let mut edit = LinkEdit::new(user.clone());
                edit.tell(context, cause, Action::Host, &detail);
                edits.push(edit);
            }
        }
    }
    Ok(edits)
}

/// Names the domains that the edits take out of their zone; `None` if there are none.
pub fn stranding_warning(edits: &[LinkEdit]) -> Option<String> {
    let stranded = edits.iter().filter(|edit| edit.is_stranded);
    let names = stranded.map(|edit| edit.user.registration.domain.name.clone());
    let names = Vec::from_iter(names);
    if names.is_empty() {
        return None;
    }
    Some(format!(
        "a release left {} with too few nameservers to stay in the zone; see `domain history`",
        some_of(&names)
    ))
}

/// What the releases among `domains` do to the domains that use their hosts.
pub fn after_releases(
    db: &Db,
    context: &PolicyContext,
    domains: &[UnsavedDomain],
) -> Result<Vec<LinkEdit>, DbError> {
    let mut released = Vec::new();
    for unsaved in domains {
        if unsaved.is_released() && unsaved.zone.is_some_and(host_ties::unlinks_at_release) {
            released.push(unsaved);
        }
    }
    let names: HashSet<_> = released.iter().map(|it| it.name.view()).collect();
    let mut users = host_ties::users_within(db, context, &names)?;
    users.retain(|user| !names.contains(&user.registration.domain.name.view()));
    let hosts = users.iter().flat_map(|user| HostUser::of(user).hosts);
    let owners = host_ties::owners_among(db, &names, hosts)?;

    let mut edits = Vec::new();
    for user in users {
        let mut edit = LinkEdit::new(user);
        for host in HostUser::of(&edit.user).hosts {
            if let Some(owner) = owners.get(&host)
                && let Some(domain) = released.iter().find(|it| it.name == *owner)
                && let Some(release) = domain.release_event()
            {
                edit.unlink(context, &host, release, &format!("{owner} was released"));
            }
        }
        edits.push(edit);
    }
    Ok(edits)
}

/// What a registrar's create does to other registrars' domains that have a nameserver in the name.
pub fn after_create(
    context: &PolicyContext,
    domain: &Name,
    create: &Event,
    users: Vec<DomainState>,
) -> Vec<LinkEdit> {
    let why = format!("{domain} has a new owner");
    let mut edits = Vec::new();
    for user in users {
        if user.registration.registrar.as_deref() == create.actor.registrar() {
            continue;
        }
        let mut edit = LinkEdit::new(user);
        for host in HostUser::of(&edit.user).hosts {
            if host.view().is_within(domain.view()) {
                edit.unlink(context, &host, create, &why);
            }
        }
        edits.push(edit);
    }
    edits
}

/// What a rename does to the domains that use the host.
pub fn after_rename(
    context: &PolicyContext,
    old: &Name,
    new: &Name,
    rename: &Event,
    users: Vec<DomainState>,
) -> Vec<LinkEdit> {
    let detail = format!("the nameserver {old} is now called {new}");
    let mut edits = Vec::new();
    for user in users {
        let mut edit = LinkEdit::new(user);
        edit.replace(old, Some(new));
        edit.tell(context, rename, Action::Host, &detail);
        edits.push(edit);
    }
    edits
}

/// Writes only what the edits change. The domains' timers stay due, for a tick to apply.
pub fn save(db: &Db, edits: Vec<LinkEdit>) -> Result<(), DbError> {
    let mut lines = Vec::new();
    for edit in edits {
        if !edit.replacements.is_empty() {
            save_replacements(db, &edit)?;
        }
        lines.extend(edit.lines);
    }
    history::append(db, &lines)
}

fn save_replacements(db: &Db, edit: &LinkEdit) -> Result<(), DbError> {
    // The row is read again under a lock, so that another program's change is not lost.
    let lock = format!("UPDATE domain SET due = due WHERE name = ? RETURNING {COLUMNS}");
    let name = edit.user.registration.domain.name.to_string();
    let Some(row) = db.query_one(&lock, &[(&name).into()])? else {
        return Ok(());
    };
    let Ok(stored) = DomainRow::read(&row) else {
        return Ok(());
    };
    let old_lifecycle = stored.lifecycle.unwrap_or_default();
    let mut state = DomainState {
        registration: stored.registration,
        lifecycle: old_lifecycle.clone(),
    };
    for HostReplacement { old, new } in &edit.replacements {
        state.replace_host(old, new.as_ref());
    }
    let [_, _, _, mut nameservers, _] = row::domain_columns(&state.registration.domain);
    for bad in stored.bad.iter().filter(|bad| bad.what == "nameserver") {
        nameservers += &format!(" {}", bad.value);
    }
    let mut lifecycle = None;
    if state.lifecycle != old_lifecycle {
        lifecycle = Some(state.lifecycle.to_json());
    }
    db.execute(
        "UPDATE domain SET nameservers = ?, lifecycle = coalesce(?, lifecycle) WHERE name = ?",
        &[nameservers.into(), lifecycle.into(), name.into()],
    )?;
    Ok(())
}
