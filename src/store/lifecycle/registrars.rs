//! What concerns a registrar as a whole: its notices, its bill, its credit and bulk transfer.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use jiff::Timestamp;
use serde::Serialize;

use super::batch::{TickSummary, TimerPass};
use super::domain_row::{COLUMNS, DomainRow};
use super::due::{foresee, some_due_names};
use super::history::{self, HistoryLine};
use super::save::save;
use super::{Caller, LifecycleError, links};
use crate::db::{Access, Db, DbError, Transaction};
use crate::dns::Name;
use crate::lifecycle::{
    self, Action, BillingStatement, DomainCommand, EppCode, Month, PolicyRefusal,
};
use crate::store::{BadValue, Store};

#[derive(Serialize)]
pub struct Ledger {
    pub can_pay: bool,
    pub zones: BTreeMap<String, BillingStatement>,
    pub lines: Vec<HistoryLine>,
    #[serde(skip)]
    pub warnings: Vec<String>,
}

/// The history lines that are addressed to a registrar.
pub struct RegistrarAccount {
    /// In the order of time.
    pub lines: Vec<HistoryLine>,
    pub can_pay: bool,
    /// About malformed values in the store.
    pub warnings: Vec<String>,
}

pub struct CanPayOutcome {
    pub changed: bool,
    /// Registrars need no setup, so this is the only sign of a mistyped ID.
    pub has_domains: bool,
}

#[derive(Serialize)]
pub struct BulkTransfer {
    pub domains: Vec<Name>,
    pub warnings: Vec<String>,
}

impl Caller<'_> {
    /// A registrar's account with only its notices.
    pub fn notices(&self, id: &str, since: Timestamp) -> Result<RegistrarAccount, LifecycleError> {
        let mut account = self.account(id, since..Timestamp::MAX)?;
        account
            .lines
            .retain(|line| line.event.action == Action::Notice);
        Ok(account)
    }

    pub fn ledger(&self, id: &str, month: Month) -> Result<Ledger, LifecycleError> {
        let RegistrarAccount {
            mut lines,
            can_pay,
            warnings,
        } = self.account(id, month.times())?;
        lines.retain(|line| line.event.item.is_some());
        let mut events_by_zone = BTreeMap::<&str, Vec<_>>::new();
        for line in &lines {
            events_by_zone
                .entry(&line.zone)
                .or_default()
                .push(&line.event);
        }
        let mut zones = BTreeMap::new();
        for (name, events) in events_by_zone {
            // The zone may have left the settings since, and then its policy is unknown.
            let mut configured = self.settings.zones.iter();
            let zone = configured.find(|zone| zone.origin.to_string() == name);
            let policy = zone.map(|zone| &*zone.policy);
            zones.insert(name.to_owned(), BillingStatement::of(policy, events));
        }
        Ok(Ledger {
            can_pay,
            zones,
            lines,
            warnings,
        })
    }

    fn account(
        &self,
        id: &str,
        times: Range<Timestamp>,
    ) -> Result<RegistrarAccount, LifecycleError> {
        if self.actor.registrar().is_some_and(|viewer| viewer != id) {
            return Err(LifecycleError::Reserved("read another registrar's account"));
        }
        let store = Store::open(&self.settings.store, Access::Read)?;
        let db = store.read()?;
        let condition = "registrar = ? AND at >= ? AND at < ?";
        let params = [
            id.into(),
            times.start.as_second().into(),
            times.end.as_second().into(),
        ];
        let recorded = history::select(&db, condition, &params)?;
        let mut lines = recorded.items;
        // Timers that are due count, even if no tick has written them yet.
        let context = self.context(&db)?;
        let due = foresee(&db, &context)?;
        let mut foreseen: Vec<_> = due.iter().flat_map(|unsaved| unsaved.lines()).collect();
        for edit in links::after_releases(&db, &context, &due)? {
            foreseen.extend(edit.lines);
        }
        foreseen.retain(|line| {
            line.event.registrar.as_deref() == Some(id) && times.contains(&line.event.time)
        });
        lines.extend(history::without_booked(&db, foreseen)?);
        lines.sort_by_key(|line| line.event.time);
        let can_pay = !context.arrears.covers(id, self.now);
        let mut warnings: Vec<_> = recorded.bad.iter().map(BadValue::to_string).collect();
        warnings.extend(context.warnings());
        Ok(RegistrarAccount {
            lines,
            can_pay,
            warnings,
        })
    }

    /// Records from now on whether a registrar can pay.
    pub fn set_can_pay(&self, id: &str, can_pay: bool) -> Result<CanPayOutcome, LifecycleError> {
        let store = self.open_as_registry("say who can pay")?;
        store.write_with_retries(|db| Ok(self.set_can_pay_in(db, id, can_pay)?))
    }

    fn set_can_pay_in(&self, db: &Db, id: &str, can_pay: bool) -> Result<CanPayOutcome, DbError> {
        let any = "SELECT 1 FROM domain WHERE registrar = ? LIMIT 1";
        let has_domains = db.query_one(any, &[id.into()])?.is_some();
        let now = self.now.as_second();
        let changed = if can_pay {
            db.execute(
                "UPDATE registrar_arrears SET ended = ? WHERE registrar = ? AND ended IS NULL",
                &[now.into(), id.into()],
            )?
        } else {
            db.execute(
                "INSERT INTO registrar_arrears (registrar, began) SELECT ?, ? WHERE NOT EXISTS
                 (SELECT 1 FROM registrar_arrears WHERE registrar = ? AND ended IS NULL)",
                &[id.into(), now.into(), id.into()],
            )?
        };
        Ok(CanPayOutcome {
            changed: changed > 0,
            has_domains,
        })
    }

    /// Moves those of a registrar's domains that are `wanted` to another, all or none.
    pub fn bulk_transfer(
        &self,
        from: &str,
        to: &str,
        wanted: &BulkSelection,
    ) -> Result<BulkTransfer, LifecycleError> {
        if from == to {
            return Err(LifecycleError::SameRegistrar);
        }
        let store = self.open_as_registry("make a bulk transfer")?;
        store.write_with_retries(|db| self.bulk_transfer_in(db, from, to, wanted))
    }

    fn bulk_transfer_in(
        &self,
        db: &Transaction,
        from: &str,
        to: &str,
        wanted: &BulkSelection,
    ) -> Result<BulkTransfer, LifecycleError> {
        let context = self.context(db)?;
        // The timers go first, because a transfer that has timed out changes a domain's registrar.
        let mut summary = TickSummary::default();
        let mut pass = TimerPass::default();
        while !pass.is_finished() {
            summary.add(pass.apply_batch(db, &context)?);
        }
        if some_due_names(db, self.settings, context.now)?.is_some() {
            let location = db.location().clone();
            return Err(DbError::Locked { location }.into());
        }

        let mut done = BulkTransfer {
            domains: Vec::new(),
            warnings: summary.warnings,
        };
        let command = DomainCommand::Reassign { to: to.to_owned() };
        let sql = format!("UPDATE domain SET due = due WHERE registrar = ? RETURNING {COLUMNS}");
        let mut domains = Vec::new();
        for row in db.query(&sql, &[from.into()])? {
            let mut unsaved = match DomainRow::read(&row) {
                Ok(row) => context.advance(row),
                Err(LifecycleError::Unreadable(error)) => {
                    done.warnings.push(error.to_string());
                    continue;
                }
                Err(error) => return Err(error),
            };
            let name = &unsaved.name;
            if !wanted.includes(name, unsaved.zone.map(|zone| &zone.origin)) {
                continue;
            }
            let Some(zone) = unsaved.zone else {
                let warning = format!("{name} is in no configured zone, so it stays with {from}");
                done.warnings.push(warning);
                continue;
            };
            let mut rules = context.rules(zone);
            if let Some(error) = unsaved.damage_error() {
                rules.timers_stopped = true;
                done.warnings.push(error.to_string());
            }
            let state = unsaved.transition.state.take();
            let transition =
                lifecycle::execute(rules, name, state, self.actor, &command, self.now)?;
            unsaved.transition.state = transition.state;
            unsaved.transition.events.extend(transition.events);
            done.domains.push(name.clone());
            domains.push(unsaved);
        }
        done.domains.sort_unstable();
        let moved = |name: &&Name| done.domains.binary_search(name).is_ok();
        if let Some(name) = wanted.domains.iter().find(|name| !moved(name)) {
            let rule = format!("the name is not among the domains of {from} that were selected");
            return Err(PolicyRefusal::new(name, EppCode::Missing, rule).into());
        }
        if done.domains.is_empty() {
            return Err(LifecycleError::NoDomains(from.to_owned()));
        }
        save(db, &context, &domains)?;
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
pub struct BulkSelection {
    pub zones: BTreeSet<Name>,
    pub domains: BTreeSet<Name>,
}

impl BulkSelection {
    fn includes(&self, name: &Name, zone: Option<&Name>) -> bool {
        (self.domains.is_empty() || self.domains.contains(name))
            && (self.zones.is_empty() || zone.is_some_and(|zone| self.zones.contains(zone)))
    }
}
