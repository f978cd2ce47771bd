//! What concerns a registrar as a whole: its notices, its bill, its credit and bulk transfer.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use jiff::Timestamp;
use serde::Serialize;

use super::history::{self, Line};
use super::stored::{COLUMNS, Stored};
use super::tick::{self, Ticked};
use super::{LifecycleError, Order, change};
use crate::db::{Access, Param};
use crate::dns::Name;
use crate::lifecycle::{self, Action, Code, Command, Month, Refusal, Statement};
use crate::store::Store;

#[derive(Serialize)]
pub struct Ledger {
    pub can_pay: bool,
    pub zones: BTreeMap<String, Statement>,
    pub lines: Vec<Line>,
}

pub struct Marked {
    pub changed: bool,
    /// Registrars need no setup, so this is the only sign of a mistyped ID.
    pub has_domains: bool,
}

#[derive(Serialize)]
pub struct BulkTransfer {
    pub domains: Vec<Name>,
    pub warnings: Vec<String>,
}

impl Order<'_> {
    pub fn notices(&self, id: &str, since: Timestamp) -> Result<Vec<Line>, LifecycleError> {
        let (mut lines, _) = self.account(id, since..Timestamp::MAX)?;
        lines.retain(|line| line.event.action == Action::Notice);
        Ok(lines)
    }

    pub fn ledger(&self, id: &str, month: Month) -> Result<Ledger, LifecycleError> {
        let (mut lines, can_pay) = self.account(id, month.times())?;
        lines.retain(|line| line.event.item.is_some());
        let mut zones = BTreeMap::new();
        for Line { zone: name, .. } in &lines {
            if !zones.contains_key(name) {
                let mut configured = self.settings.zones.iter();
                let zone = configured.find(|zone| zone.origin.to_string() == *name);
                let own = lines.iter().filter(|line| line.zone == *name);
                let events = own.map(|line| &line.event);
                let statement = Statement::of(zone.map(|zone| &*zone.policy), events);
                zones.insert(name.clone(), statement);
            }
        }
        Ok(Ledger {
            can_pay,
            zones,
            lines,
        })
    }

    /// The lines addressed to a registrar in the order of time, and whether it can pay now.
    fn account(
        &self,
        id: &str,
        times: Range<Timestamp>,
    ) -> Result<(Vec<Line>, bool), LifecycleError> {
        if self.actor.registrar().is_some_and(|viewer| viewer != id) {
            return Err(LifecycleError::Reserved("read another registrar's account"));
        }
        let store = Store::open(&self.settings.store, Access::Read)?;
        let db = store.read()?;
        let [start, end] = [times.start, times.end].map(|time| time.as_second().into());
        let condition = "registrar = ? AND at >= ? AND at < ?";
        let mut lines = history::select(&db, condition, &[id.into(), start, end])?;
        let world = self.world(&db)?;
        let due = tick::foresee(&db, &world)?;
        lines.extend(due.iter().flat_map(|it| it.lines()).filter(|line| {
            line.event.registrar.as_deref() == Some(id) && times.contains(&line.event.time)
        }));
        lines.sort_by_key(|line| line.event.time);
        Ok((lines, !world.arrears.covers(id, self.now)))
    }

    /// Records from now on whether a registrar can pay.
    pub fn set_can_pay(&self, id: &str, can_pay: bool) -> Result<Marked, LifecycleError> {
        let store = self.open_as_registry("say who can pay")?;
        let db = store.write()?;
        let any = "SELECT 1 FROM domain WHERE registrar = ? LIMIT 1";
        let has_domains = db.query_one(any, &[id.into()])?.is_some();
        let (id, now) = (Param::from(id), self.now.as_second().into());
        let changed = match can_pay {
            true => db.execute(
                "UPDATE registrar_arrears SET ended = ? WHERE registrar = ? AND ended IS NULL",
                &[now, id],
            ),
            false => db.execute(
                "INSERT INTO registrar_arrears (registrar, began) SELECT ?, ? WHERE NOT EXISTS
                 (SELECT 1 FROM registrar_arrears WHERE registrar = ? AND ended IS NULL)",
                &[id.clone(), now, id],
            ),
        }?;
        db.commit()?;
        Ok(Marked {
            changed: changed > 0,
            has_domains,
        })
    }

    /// Moves those of a registrar's domains that are `wanted` to another, all or none.
    pub fn bulk_transfer(
        &self,
        from: &str,
        to: &str,
        wanted: &Selection,
    ) -> Result<BulkTransfer, LifecycleError> {
        let store = self.open_as_registry("make a bulk transfer")?;
        let db = store.write()?;
        let world = self.world(&db)?;
        // A transfer that has timed out decides whose a domain is.
        let mut ticked = Ticked::default();
        while tick::apply_batch(&db, &world, &mut ticked)? {}

        let mut done = BulkTransfer {
            domains: Vec::new(),
            warnings: ticked.warnings,
        };
        let command = Command::Reassign { to: to.to_owned() };
        let sql = format!("UPDATE domain SET due = due WHERE registrar = ? RETURNING {COLUMNS}");
        let mut changes = Vec::new();
        for row in db.query(&sql, &[from.into()])? {
            let mut change = world.advance(Stored::read(&row)?);
            let name = &change.name;
            match change.zone {
                _ if !wanted.includes(name, change.zone.map(|zone| &zone.origin)) => {}
                None => done.warnings.push(format!(
                    "{name} is in no configured zone, so it stays with {from}"
                )),
                Some(zone) => {
                    let (rules, life) = (world.rules(zone), change.step.life.take());
                    let step =
                        lifecycle::execute(rules, name, life, self.actor, &command, self.now)?;
                    change.step.life = step.life;
                    change.step.events.extend(step.events);
                    done.domains.push(name.clone());
                    changes.push(change);
                }
            }
        }
        done.domains.sort_unstable();
        let moved = |name: &&Name| done.domains.binary_search(name).is_ok();
        if let Some(name) = wanted.domains.iter().find(|name| !moved(name)) {
            let rule = format!("it is not among the domains of {from} that were selected");
            return Err(Refusal::new(name, Code::Missing, rule).into());
        }
        if done.domains.is_empty() {
            return Err(LifecycleError::NoDomains(from.to_owned()));
        }
        change::save(&db, &changes)?;
        db.commit()?;
        Ok(done)
    }

    fn open_as_registry(&self, what: &'static str) -> Result<Store, LifecycleError> {
        match self.actor.registrar() {
            Some(_) => Err(LifecycleError::Reserved(what)),
            None => Ok(Store::open(&self.settings.store, Access::Write)?),
        }
    }
}

/// Which domains a bulk transfer moves. An empty set stands for all.
pub struct Selection {
    pub zones: BTreeSet<Name>,
    pub domains: BTreeSet<Name>,
}

impl Selection {
    fn includes(&self, name: &Name, zone: Option<&Name>) -> bool {
        (self.domains.is_empty() || self.domains.contains(name))
            && (self.zones.is_empty() || zone.is_some_and(|zone| self.zones.contains(zone)))
    }
}
