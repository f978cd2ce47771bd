//! How hosts and domains depend on each other: which domains use a host, and which hosts belong
//! to a domain.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::context::PolicyContext;
use super::domain_row::{COLUMNS, DomainRow};
use super::unsaved::UnsavedDomain;
use crate::config::ZoneSettings;
use crate::db::{Db, DbError, Engine};
use crate::dns::{Name, NameRef};
use crate::lifecycle::{DomainState, HostUser};
use crate::zone::Glue;

/// For more names than this, one search for their zones is quicker than one for each.
const MOST_SEARCHES: usize = 8;

/// The domains, as they are now, that have a nameserver at or below one of `names`, or have asked
/// for one.
pub fn users_within(
    db: &Db,
    context: &PolicyContext,
    names: &HashSet<NameRef>,
) -> Result<Vec<DomainState>, DbError> {
    let mut endings = BTreeSet::new();
    for name in names {
        let ending = match name.parent() {
            Some(parent) if names.len() > MOST_SEARCHES => parent,
            _ => *name,
        };
        endings.insert(ending.to_string());
    }
    if endings.is_empty() {
        return Ok(Vec::new());
    }
    let position = position_function(db);
    let search = format!(" OR {position}(lower(nameservers), ?) > 0").repeat(endings.len());
    let sql = format!(
        "SELECT {COLUMNS} FROM domain WHERE {position}(status, 'pendingUpdate') > 0 {search}
         ORDER BY name"
    );
    let params: Vec<_> = endings.iter().map(Into::into).collect();
    let is_within = |host: &Name| host.view().ancestors().any(|it| names.contains(&it));
    let mut users = Vec::new();
    for row in db.query(&sql, &params)? {
        // A row with a malformed name is in no zone, so it uses no host.
        let Ok(row) = DomainRow::read(&row) else {
            continue;
        };
        if let Some(state) = context.advance(row).transition.state
            && HostUser::of(&state).hosts.iter().any(is_within)
        {
            users.push(state);
        }
    }
    Ok(users)
}

/// Finds one text in another. LIKE will not do, as in SQLite it stops at a NUL.
fn position_function(db: &Db) -> &'static str {
    match db.engine() {
        Engine::Sqlite => "instr",
        Engine::Postgres => "strpos",
    }
}

/// The domains that have `host` as a nameserver.
pub fn users_of_host(
    db: &Db,
    context: &PolicyContext,
    host: &Name,
) -> Result<Vec<DomainState>, DbError> {
    let mut users = users_within(db, context, &HashSet::from([host.view()]))?;
    users.retain(|user| HostUser::of(user).hosts.contains(host));
    Ok(users)
}

/// The other domains that have a nameserver at or below `domain`.
pub fn users_of_hosts_in(
    db: &Db,
    context: &PolicyContext,
    domain: &Name,
) -> Result<Vec<DomainState>, DbError> {
    let mut users = users_within(db, context, &HashSet::from([domain.view()]))?;
    users.retain(|user| user.registration.domain.name != *domain);
    Ok(users)
}

/// The domains below `domain`, which only an import can have made.
pub fn domains_below(db: &Db, domain: &Name) -> Result<Vec<Name>, DbError> {
    let position = position_function(db);
    let sql = format!("SELECT name FROM domain WHERE {position}(name, ?) > 0 ORDER BY name");
    let mut below = Vec::new();
    for row in db.query(&sql, &[format!(".{domain}").into()])? {
        if let Ok(name) = Name::from_ascii(&row.text(0)?)
            && name.view().is_below(domain.view())
        {
            below.push(name);
        }
    }
    Ok(below)
}

/// A released domain takes its hosts along, so that the name's next owner inherits no addresses.
/// A zone that publishes orphan glue keeps them until there is a next owner.
pub fn takes_its_hosts(unsaved: &UnsavedDomain) -> bool {
    unsaved.is_released()
        && unsaved
            .zone
            .is_some_and(|zone| zone.rules.glue != Glue::Orphan)
}

/// Whether a release in this zone takes the domain's hosts out of other domains' nameservers.
pub fn unlinks_at_release(zone: &ZoneSettings) -> bool {
    zone.policy.hosts.unlink && zone.rules.glue != Glue::Orphan
}

/// The hosts that go with the released domains.
pub fn released_with(db: &Db, domains: &[UnsavedDomain]) -> Result<Vec<Name>, DbError> {
    let released = domains.iter().filter(|unsaved| takes_its_hosts(unsaved));
    hosts_of(db, &released.map(|unsaved| unsaved.name.view()).collect())
}

/// The stored hosts that belong to one of `domains`.
pub fn hosts_of(db: &Db, domains: &HashSet<NameRef>) -> Result<Vec<Name>, DbError> {
    if domains.is_empty() {
        return Ok(Vec::new());
    }
    // No index finds names by their end. Packed into one value, all of them read quickly.
    let Some(row) = db.query_one("SELECT string_agg(name, ' ') FROM host", &[])? else {
        return Ok(Vec::new());
    };
    let names = row.optional_text(0)?.unwrap_or_default();
    let hosts = names.split(' ').filter_map(|it| Name::from_ascii(it).ok());
    let mut hosts = Vec::from_iter(owners_among(db, domains, hosts)?.into_keys());
    hosts.sort_unstable();
    Ok(hosts)
}

/// Each of the hosts that belongs to one of `domains`, with that domain.
pub fn owners_among(
    db: &Db,
    domains: &HashSet<NameRef>,
    hosts: impl IntoIterator<Item = Name>,
) -> Result<HashMap<Name, Name>, DbError> {
    let mut owners = HashMap::new();
    for host in hosts {
        let owner = host.view().ancestors().find(|it| domains.contains(it));
        if let Some(owner) = owner.map(NameRef::to_name) {
            owners.insert(host, owner);
        }
    }

    // A host belongs to the nearest domain, which may lie below the one that was found.
    let between = |host: &Name, owner: &Name| -> Vec<String> {
        let names = host.view().ancestors_below(owner.view());
        names.map(|name| name.to_string()).collect()
    };
    let mut candidates = Vec::new();
    for (host, owner) in &owners {
        candidates.extend(between(host, owner));
    }
    let sql = "SELECT name FROM domain WHERE name IN (...)";
    let rows = db.query_in(sql, &[], &candidates)?;
    let nearer: HashSet<&str> = rows
        .iter()
        .map(|row| row.get(0))
        .collect::<Result<_, _>>()?;
    owners.retain(|host, owner| !between(host, owner).iter().any(|it| nearer.contains(&**it)));
    Ok(owners)
}

pub fn delete_hosts(db: &Db, hosts: &[Name]) -> Result<(), DbError> {
    let hosts: Vec<_> = hosts.iter().map(Name::to_string).collect();
    db.query_in("DELETE FROM host WHERE name IN (...)", &[], &hosts)?;
    Ok(())
}

/// Locks the hosts that go with the released domains, and gives those that others have locked.
pub fn locked_among_released(db: &Db, domains: &[UnsavedDomain]) -> Result<Vec<Name>, DbError> {
    // A writer has all of an SQLite file to itself.
    if db.engine() == Engine::Sqlite {
        return Ok(Vec::new());
    }
    let hosts: Vec<_> = released_with(db, domains)?
        .iter()
        .map(Name::to_string)
        .collect();
    let sql = "WITH taken AS (SELECT name FROM host WHERE name = ANY ($1) FOR UPDATE SKIP LOCKED)
               SELECT name FROM host WHERE name = ANY ($1) EXCEPT SELECT name FROM taken";
    let mut locked = Vec::new();
    if !hosts.is_empty() {
        for row in db.query_lists(sql, &[&hosts])? {
            if let Ok(host) = Name::from_ascii(&row.text(0)?) {
                locked.push(host);
            }
        }
    }
    Ok(locked)
}
