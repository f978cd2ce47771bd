//! Hosts, and their ties to domains.

use std::collections::HashSet;

use super::change::{self, Change};
use super::stored::{COLUMNS, Stored};
use super::world::World;
use super::{LifecycleError, Order};
use crate::db::{Db, DbError};
use crate::dns::Name;
use crate::lifecycle::host::{self, Home};
use crate::lifecycle::{Action, Code, Event, Refusal};
use crate::registry::{Domain, Host};
use crate::store::{BadValue, Batch, row};
use crate::zone::Glue;

pub struct HostView {
    pub host: Host,
    /// The registered domain that it lies in.
    pub domain: Option<Name>,
    pub registrar: Option<String>,
    /// The domains that have it as a nameserver.
    pub users: Vec<Name>,
    pub bad: Vec<BadValue>,
}

impl Order<'_> {
    /// Makes or replaces a host, and gives a warning if it will not do what was meant.
    pub fn set_host(&self, host: &Host) -> Result<Option<&'static str>, LifecycleError> {
        let check = |home: Home| host::check_set(host, home, self.actor, self.now);
        let store =
            self.open_or_create(|world| check(home(world, &host.name, None, false)).map(drop))?;
        let db = store.write()?;
        let world = self.world(&db)?;
        let parent = parent(&db, &world, &host.name, Stored::take)?;
        let [name, addresses] = row::host_columns(host);
        let present = db.query_one("SELECT 1 FROM host WHERE name = ?", &[(&name).into()])?;
        let warning = check(home(&world, &host.name, parent.as_ref(), present.is_some()))?;
        let detail = format!("set {name} to [{addresses}]");
        self.note_on(&db, parent, detail)?;
        db.execute(
            "INSERT INTO host (name, addresses) VALUES (?, ?)
             ON CONFLICT (name) DO UPDATE SET addresses = excluded.addresses",
            &[name.into(), addresses.into()],
        )?;
        db.commit()?;
        Ok(warning)
    }

    pub fn delete_host(&self, name: &Name) -> Result<(), LifecycleError> {
        let store = self.open_or_create(|_| Err(no_host(name)))?;
        let db = store.write()?;
        let world = self.world(&db)?;
        let parent = parent(&db, &world, name, Stored::take)?;
        let users = view(&db, &world, name, parent.as_ref())?.users;
        let home = home(&world, name, parent.as_ref(), true);
        host::check_delete(name, home, &users, self.actor, self.now)?;
        self.note_on(&db, parent, format!("deleted {name}"))?;
        let sql = "DELETE FROM host WHERE name = ?";
        db.execute(sql, &[name.to_string().into()])?;
        Ok(db.commit()?)
    }

    pub fn show_host(&self, name: &Name) -> Result<HostView, LifecycleError> {
        let store = self.open_for(no_host(name))?;
        let db = store.read()?;
        let world = self.world(&db)?;
        let parent = parent(&db, &world, name, Stored::get)?;
        view(&db, &world, name, parent.as_ref())
    }

    /// Writes the timers of a host's domain, and a line in its history.
    fn note_on(&self, db: &Db, parent: Option<Change>, what: String) -> Result<(), LifecycleError> {
        let Some(mut parent) = parent else {
            return Ok(());
        };
        let event = Event::new(self.now, self.actor.clone(), Action::Host, what);
        parent.step.events.push(event);
        change::save(db, &[parent])
    }
}

fn no_host(name: &Name) -> Refusal {
    Refusal::new(name, Code::Missing, "there is no such host")
}

/// The nearest domain at or above a host, within the host's zone.
fn parent<'a>(
    db: &Db,
    world: &World<'a>,
    host: &Name,
    fetch: fn(&Db, &Name) -> Result<Option<Stored>, LifecycleError>,
) -> Result<Option<Change<'a>>, LifecycleError> {
    let Ok(zone) = world.zone_of(host) else {
        return Ok(None);
    };
    for name in host.view().ancestors_below(zone.origin.view()) {
        if let Some(stored) = fetch(db, &name.to_name())? {
            return Ok(Some(world.advance(stored)));
        }
    }
    Ok(None)
}

fn home<'a>(world: &'a World, host: &Name, parent: Option<&'a Change>, exists: bool) -> Home<'a> {
    let life = parent.and_then(|parent| parent.step.life.as_ref());
    match (world.zone_of(host), life) {
        (Ok(zone), Some(life)) => Home::Domain(world.rules(zone), life),
        (Ok(_), None) => Home::Unregistered,
        (Err(_), _) => Home::External { exists },
    }
}

fn view(
    db: &Db,
    world: &World,
    name: &Name,
    parent: Option<&Change>,
) -> Result<HostView, LifecycleError> {
    let sql = "SELECT name, addresses FROM host WHERE name = ?";
    let row = db.query_one(sql, &[name.to_string().into()])?;
    let mut batch = Batch::<Host>::default();
    if let Some(row) = row.filter(|_| !parent.is_some_and(takes_its_hosts)) {
        batch.push_row([row.get(0)?, row.get(1)?]);
    }
    let entry = parent.and_then(|parent| Some(&parent.step.life.as_ref()?.entry));
    Ok(HostView {
        host: batch.items.pop().ok_or_else(|| no_host(name))?,
        domain: entry.map(|entry| entry.domain.name.clone()),
        registrar: entry.and_then(|entry| entry.registrar.clone()),
        users: users(db, world, name, |host| host == name)?,
        bad: batch.bad,
    })
}

/// The other domains that have a nameserver at or below `domain`.
pub fn users_of_hosts_in(db: &Db, world: &World, domain: &Name) -> Result<Vec<Name>, DbError> {
    let within = |host: &Name| host.view().is_within(domain.view());
    let mut users = users(db, world, domain, within)?;
    users.retain(|user| user != domain);
    Ok(users)
}

/// The domains with a nameserver that `matches`, each of which must end in `suffix`.
fn users(
    db: &Db,
    world: &World,
    suffix: &Name,
    matches: impl Fn(&Name) -> bool,
) -> Result<Vec<Name>, DbError> {
    let sql = format!("SELECT {COLUMNS} FROM domain WHERE lower(nameservers) LIKE ? ORDER BY name");
    let rows = db.query(&sql, &[format!("%{suffix}%").into()])?;
    let mut users = Batch::<Domain>::default();
    for row in &rows {
        // A row that the lifecycle cannot read is still in the zone, so it counts.
        if !Stored::read(row).is_ok_and(|stored| world.advance(stored).step.life.is_none()) {
            users.push_row([row.get(0)?, "", "", row.get(3)?, ""]);
        }
    }
    let users = users.items.into_iter();
    let users = users.filter(|domain| domain.nameservers.iter().any(&matches));
    Ok(users.map(|domain| domain.name).collect())
}

/// A released domain takes its hosts along, so that the name's next owner inherits no addresses.
/// A zone that publishes orphan glue keeps them.
fn takes_its_hosts(change: &Change) -> bool {
    change.step.life.is_none() && change.zone.is_some_and(|it| it.rules.glue != Glue::Orphan)
}

/// The hosts that go with the released domains, whose rows must still be there.
pub fn released_with(db: &Db, changes: &[Change]) -> Result<Vec<Name>, DbError> {
    let released = changes.iter().filter(|change| takes_its_hosts(change));
    let released: HashSet<_> = released.map(|change| change.name.view()).collect();
    if released.is_empty() {
        return Ok(Vec::new());
    }
    // No index finds names by their end. Packed into one value, all of them read quickly.
    let row = db.query_one("SELECT string_agg(name, ' ') FROM host", &[])?;
    let names: Option<&str> = row.as_ref().map_or(Ok(None), |row| row.get(0))?;
    let names = names.unwrap_or_default().split(' ');
    let mut hosts: Vec<_> = names.filter_map(|it| Name::from_ascii(it).ok()).collect();
    hosts.retain(|host| host.view().ancestors().any(|it| released.contains(&it)));

    // A host belongs to the nearest domain, which may lie below the released one.
    let between = |host: &Name| -> Vec<String> {
        let names = host.view().ancestors();
        let names = names.take_while(|name| !released.contains(name));
        names.map(|name| name.to_string()).collect()
    };
    let candidates: Vec<_> = hosts.iter().flat_map(between).collect();
    let sql = "SELECT name FROM domain WHERE name IN (...)";
    let rows = db.query_in(sql, &[], &candidates)?;
    let nearer: HashSet<&str> = rows
        .iter()
        .map(|row| row.get(0))
        .collect::<Result<_, _>>()?;
    hosts.retain(|host| !between(host).iter().any(|it| nearer.contains(it.as_str())));
    Ok(hosts)
}
