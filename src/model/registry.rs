use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use super::content::{ModelContent, ModelDelegation, host_of};
use super::site::{FORBIDDEN, ModelSite};
use super::{DAY, HOUR, weight_if, weighted};
use crate::db::{Access, Db};
use crate::store::Store;

/// Domains expire this long after the history's start. They have no nameservers.
const EXPIRIES: [i64; 4] = [2 * HOUR, 2 * DAY, 15 * DAY, 200 * DAY];

/// What a registry starts with, beside a few domains of each kind.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Population {
    Few,
    ManyPlain,
    ManySigned,
    ManyWithGlue,
    ManyWithheld(DomainStatus),
}

impl Population {
    pub fn choose(rng: &mut Rng) -> Self {
        let populations = [
            (8, Self::Few),
            (8, Self::ManyPlain),
            (2, Self::ManySigned),
            (1, Self::ManyWithGlue),
            (1, Self::ManyWithheld(DomainStatus::ServerHold)),
            (1, Self::ManyWithheld(DomainStatus::PendingDelete)),
        ];
        weighted(rng, &populations)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum DomainStatus {
    Ok,
    ServerHold,
    ClientHold,
    PendingDelete,
}

impl DomainStatus {
    pub fn is_hold(self) -> bool {
        matches!(self, Self::ServerHold | Self::ClientHold)
    }

    fn text(self) -> &'static str {
        match self {
            Self::Ok => "",
            Self::ServerHold => "serverHold",
            Self::ClientHold => "clientHold",
            Self::PendingDelete => "pendingDelete",
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct ModelDomain {
    pub status: DomainStatus,
    pub delegation: ModelDelegation,
}

#[derive(Clone, Default)]
pub struct ModelRows {
    pub domains: BTreeMap<String, ModelDomain>,
    pub hosts: BTreeMap<String, String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DomainEdit {
    Create,
    Delete,
    SetStatus(DomainStatus),
    /// To the nameservers of the provider with this number.
    Move(u8),
    /// Adds the host of the domain with this number as a nameserver.
    UseHostOf(u32),
    AddDs(u16),
    ReplaceDs(u16),
    DropDs,
    SetGlue(u8),
    DropGlue,
}

#[derive(Clone, Debug)]
pub enum RegistryStep {
    Edit(String, DomainEdit),
    /// The same edit for up to this many domains that it changes.
    Accident(usize, DomainEdit),
    /// Back to the rows before the first accident.
    Undo,
}

pub struct ModelRegistry {
    pub rows: ModelRows,
    population: Population,
    before_accidents: Option<ModelRows>,
    last_accident: Option<DomainEdit>,
    started_at: i64,
    db: Db,
}

impl ModelRegistry {
    pub fn new(site: &ModelSite, population: Population, now: i64) -> Self {
        let store = &site.settings.store;
        Store::open(store, Access::Create).unwrap();
        let mut registry = Self {
            rows: ModelRows::default(),
            population,
            before_accidents: None,
            last_accident: None,
            started_at: now,
            db: Db::connect(&store.location, Access::Write).unwrap(),
        };
        let timers = EXPIRIES.map(|after| {
            let expires = now + after;
            let created = expires - 365 * DAY;
            format!("('timer{after}.koeln', 'alpha', {created}, {expires}, {expires})")
        });
        let columns = "name, registrar, created, expires, due";
        let sql = format!("INSERT INTO domain ({columns}) VALUES {}", timers.join(","));
        registry.db.script(&sql).unwrap();
        registry.write(ModelRows::of(population), now);
        registry
    }

    pub fn choose_edit(&self, rng: &mut Rng, has_hook: bool) -> RegistryStep {
        if has_hook && rng.u8(..4) == 0 {
            let edit = if self.rows.domains.contains_key(FORBIDDEN) {
                DomainEdit::Delete
            } else {
                DomainEdit::Create
            };
            return RegistryStep::Edit(FORBIDDEN.to_owned(), edit);
        }
        let edits = [
            (2, DomainEdit::Delete),
            (8, DomainEdit::SetStatus(DomainStatus::ServerHold)),
            (3, DomainEdit::SetStatus(DomainStatus::ClientHold)),
            (1, DomainEdit::SetStatus(DomainStatus::PendingDelete)),
            (2, DomainEdit::SetStatus(DomainStatus::Ok)),
            (2, DomainEdit::Move(rng.u8(..3))),
            (1, DomainEdit::UseHostOf(rng.u32(..3))),
            (1, DomainEdit::AddDs(rng.u16(1..4))),
            (1, DomainEdit::ReplaceDs(rng.u16(1..4))),
            (1, DomainEdit::DropDs),
            (2, DomainEdit::SetGlue(rng.u8(1..4))),
            (1, DomainEdit::DropGlue),
        ];
        let name = name_of(rng.u32(..16));
        if self.rows.domains.contains_key(&name) {
            RegistryStep::Edit(name, weighted(rng, &edits))
        } else {
            RegistryStep::Edit(name, DomainEdit::Create)
        }
    }

    pub fn choose_accident(&self, rng: &mut Rng) -> RegistryStep {
        if let Some(edit) = self.last_accident {
            match rng.u8(..4) {
                0 => return RegistryStep::Undo,
                1 => return RegistryStep::Accident(5, edit),
                2 => return RegistryStep::Accident(55, edit),
                _ => {}
            }
        }
        let signed = weight_if(self.population == Population::ManySigned, 12);
        let glue = weight_if(self.population == Population::ManyWithGlue, 20);
        let is_withheld = matches!(self.population, Population::ManyWithheld(_));
        let edits = [
            (3, DomainEdit::Delete),
            (2, DomainEdit::SetStatus(DomainStatus::ServerHold)),
            (1, DomainEdit::SetStatus(DomainStatus::PendingDelete)),
            (2, DomainEdit::Move(rng.u8(1..3))),
            (signed, DomainEdit::DropDs),
            (signed, DomainEdit::ReplaceDs(rng.u16(2..4))),
            (glue, DomainEdit::DropGlue),
            (
                weight_if(is_withheld, 30),
                DomainEdit::SetStatus(DomainStatus::Ok),
            ),
        ];
        let size = weighted(rng, &[(6, 104), (3, 55), (1, 100), (1, 101), (1, 1000)]);
        RegistryStep::Accident(size, weighted(rng, &edits))
    }

    pub fn apply(&mut self, step: &RegistryStep, system_time: i64) {
        let mut rows = self.rows.clone();
        match *step {
            RegistryStep::Edit(ref name, edit) => {
                rows.edit(name, edit);
            }
            RegistryStep::Accident(size, edit) => {
                self.before_accidents.get_or_insert_with(|| rows.clone());
                self.last_accident = Some(edit);
                // From the end, so that the domains of the everyday edits are hit last.
                let mut names = Vec::from_iter(self.rows.domains.keys());
                let mut left = size;
                while left > 0
                    && let Some(name) = names.pop()
                {
                    left -= usize::from(rows.edit(name, edit));
                }
            }
            RegistryStep::Undo => {
                self.last_accident = None;
                rows = self.before_accidents.take().unwrap();
            }
        }
        self.write(rows, system_time);
    }

    fn write(&mut self, rows: ModelRows, system_time: i64) {
        let old = &self.rows;
        let mut sql = "BEGIN;".to_owned();
        sql += &sql_for(
            "domain",
            "status, nameservers, ds",
            &old.domains,
            &rows.domains,
            domain_values,
        );
        sql += &sql_for("host", "addresses", &old.hosts, &rows.hosts, |it| {
            format!("'{it}'")
        });
        // SQLite dates the change feed by the real clock, which is far from the simulated one.
        let now = system_time * 1000;
        sql += &format!(
            "UPDATE store_change SET at = {now} WHERE abs(at / 1000 - unixepoch()) < {DAY}; COMMIT"
        );
        self.db.script(&sql).unwrap();
        self.rows = rows;
    }

    /// The expiry times at which a domain was renewed automatically.
    pub fn fired_timers(&self) -> Vec<i64> {
        let sql = "SELECT expires FROM domain WHERE name > 'timer'";
        let rows = self.db.query(sql, &[]).unwrap();
        let unfired: Vec<i64> = rows.iter().map(|row| row.get(0).unwrap()).collect();
        let mut expiries = EXPIRIES.map(|after| self.started_at + after).to_vec();
        expiries.retain(|expiry| !unfired.contains(expiry));
        expiries
    }
}

impl ModelRows {
    fn of(population: Population) -> Self {
        let mut rows = Self::default();
        let count = if population == Population::Few {
            12
        } else {
            120
        };
        for number in 0..count {
            let name = &name_of(number);
            rows.edit(name, DomainEdit::Create);
            let edit = match (number, population) {
                (0..3, _) => DomainEdit::SetGlue(1),
                (3, _) => DomainEdit::UseHostOf(0),
                (4, _) => DomainEdit::AddDs(1),
                (5..12, _) | (_, Population::Few | Population::ManyPlain) => continue,
                (_, Population::ManySigned) => DomainEdit::AddDs(1),
                (_, Population::ManyWithGlue) => DomainEdit::SetGlue(1),
                (_, Population::ManyWithheld(status)) => DomainEdit::SetStatus(status),
            };
            rows.edit(name, edit);
        }
        rows
    }

    /// Tells whether that changed anything.
    fn edit(&mut self, name: &str, edit: DomainEdit) -> bool {
        let host = host_of(name);
        let Some(domain) = self.domains.get_mut(name) else {
            let delegation = ModelDelegation {
                nameservers: provider(0),
                ds: BTreeSet::new(),
            };
            let status = DomainStatus::Ok;
            self.domains
                .insert(name.to_owned(), ModelDomain { status, delegation });
            return true;
        };
        let before = domain.clone();
        let ModelDelegation { nameservers, ds } = &mut domain.delegation;
        match edit {
            DomainEdit::Create => {}
            DomainEdit::Delete => return self.domains.remove(name).is_some(),
            DomainEdit::SetStatus(status) => domain.status = status,
            DomainEdit::Move(number) => *nameservers = provider(number),
            DomainEdit::UseHostOf(number) => {
                nameservers.insert(host_of(&name_of(number)));
            }
            DomainEdit::AddDs(tag) => {
                ds.insert(tag);
            }
            DomainEdit::ReplaceDs(_) if ds.is_empty() => {}
            DomainEdit::ReplaceDs(tag) => *ds = BTreeSet::from([tag]),
            DomainEdit::DropDs => ds.clear(),
            DomainEdit::SetGlue(number) => {
                nameservers.insert(host.clone());
                self.hosts.insert(host, format!("192.0.2.{number}"));
                return true;
            }
            DomainEdit::DropGlue => return self.hosts.remove(&host).is_some(),
        }
        *domain != before
    }

    /// The zone that follows from these rows, by the manual's rules for `glue = "sibling"`.
    pub fn content(&self, edition: u32) -> ModelContent {
        let mut content = ModelContent {
            edition,
            ..ModelContent::default()
        };
        for (name, domain) in &self.domains {
            if domain.status == DomainStatus::Ok {
                content
                    .domains
                    .insert(name.clone(), domain.delegation.clone());
            }
        }
        let mut glue = self.hosts.clone();
        let in_use = content.hosts_in_use();
        glue.retain(|host, _| in_use.contains(host));
        content.glue = glue;
        content
    }

    /// `None` if the domain is not registered.
    pub fn status(&self, name: &str) -> Option<DomainStatus> {
        Some(self.domains.get(name)?.status)
    }

    /// The domains that are on hold, and in `content` all the same.
    pub fn holds_in<'a>(&self, content: &'a ModelContent) -> Vec<&'a String> {
        let is_held = |name: &&String| self.status(name).is_some_and(DomainStatus::is_hold);
        content.domains.keys().filter(is_held).collect()
    }
}

pub fn name_of(number: u32) -> String {
    format!("d{number:03}.koeln")
}

fn provider(number: u8) -> BTreeSet<String> {
    BTreeSet::from(["a", "b"].map(|host| format!("{host}.host{number}.example")))
}

fn domain_values(domain: &ModelDomain) -> String {
    let ModelDelegation { nameservers, ds } = &domain.delegation;
    let nameservers = Vec::from_iter(nameservers.iter().cloned()).join(" ");
    let ds = ds
        .iter()
        .map(|tag| format!("{tag} 13 2 {}", "AB".repeat(32)));
    let ds = Vec::from_iter(ds).join(",");
    format!("'{}', '{nameservers}', '{ds}'", domain.status.text())
}

/// The statements that turn the `old` rows of a table into the `new` ones.
fn sql_for<T: PartialEq>(
    table: &str,
    columns: &str,
    old: &BTreeMap<String, T>,
    new: &BTreeMap<String, T>,
    values: impl Fn(&T) -> String,
) -> String {
    let mut sql = String::new();
    let gone = old.keys().filter(|name| !new.contains_key(*name));
    let gone = Vec::from_iter(gone.map(|name| format!("'{name}'"))).join(",");
    if !gone.is_empty() {
        sql += &format!("DELETE FROM {table} WHERE name IN ({gone});");
    }
    let changed = new.iter().filter(|(name, row)| old.get(*name) != Some(row));
    let changed = changed.map(|(name, row)| format!("('{name}', {})", values(row)));
    let changed = Vec::from_iter(changed).join(",");
    if !changed.is_empty() {
        sql += &format!("INSERT OR REPLACE INTO {table} (name, {columns}) VALUES {changed};");
    }
    sql
}
