//! Writing the rows that an import changes, and the lines of their histories.

use std::collections::HashMap;

use jiff::Timestamp;

use crate::config::Settings;
use crate::db::Param;
use crate::dns::Name;
use crate::lifecycle::{
    Action, Actor, Event, ImportFacts, ImportedTransfer, LifecycleData, first_look,
};
use crate::registry::{Domain, Registration};
use crate::store::lifecycle::history::{self, HistoryLine};
use crate::store::load::Load;
use crate::store::{StoreError, row};

/// A domain that is added, or replaced in more than its delegation.
pub struct DomainRewrite {
    pub registration: Registration,
    pub facts: ImportFacts,
    pub kept: KeptState,
}

/// What stays of the lifecycle's state when a domain is replaced.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum KeptState {
    Nothing,
    /// Only the ends of its automatic locks.
    LockTimers,
    All,
}

/// A deposit's transfer data as the store keeps it; `None` if there is none.
pub fn transfer_column(
    last: Option<Timestamp>,
    pending: Option<&ImportedTransfer>,
) -> Option<String> {
    let mut parts = Vec::new();
    if let Some(time) = last {
        parts.push(format!("last {time}"));
    }
    if let Some(pending) = pending {
        parts.push(format!(
            "from {} until {} to {}",
            pending.requested, pending.deadline, pending.to
        ));
    }
    if parts.is_empty() {
        return None;
    }
    Some(parts.join(", "))
}

impl Load<'_> {
    /// For domains that are in the store. The names must be distinct.
    pub fn rewrite_domains(&self, domains: Vec<DomainRewrite>) -> Result<(), StoreError> {
        let states = self.kept_states(&domains)?;
        self.write_domains(domains, states)
    }

    /// For domains that have no state to keep. They are taken one by one while earlier ones are
    /// written. The names must be distinct.
    pub fn add_domains(
        &self,
        domains: impl Iterator<Item = DomainRewrite>,
    ) -> Result<(), StoreError> {
        self.write_domains(domains, HashMap::new())
    }

    fn write_domains(
        &self,
        domains: impl IntoIterator<Item = DomainRewrite>,
        mut states: HashMap<String, LifecycleData>,
    ) -> Result<(), StoreError> {
        let seconds = |time: Option<Timestamp>| Param::from(time.map(|time| time.as_second()));
        let rows = domains.into_iter().map(|rewrite| {
            let DomainRewrite {
                registration,
                facts,
                kept,
            } = rewrite;
            let [name, status, grace, nameservers, ds] = row::domain_columns(&registration.domain);
            let kept = match (kept, states.remove(&name)) {
                (KeptState::LockTimers, Some(state)) => Some(state.into_lock_timers()),
                (_, state) => state,
            };
            let due = match kept {
                // At once, since its timers must be matched with the new statuses.
                Some(_) => Some(Timestamp::UNIX_EPOCH),
                None => first_look(&registration),
            };
            let transfer = transfer_column(facts.last_transfer, facts.pending_transfer.as_ref());
            let state = LifecycleData::after_import(&registration, facts, kept);
            [
                name.into(),
                status.into(),
                grace.into(),
                nameservers.into(),
                ds.into(),
                registration.registrar.into(),
                seconds(registration.created),
                seconds(registration.expires),
                transfer.into(),
                state.map(|state| state.to_json()).into(),
                seconds(due),
            ]
        });
        self.db.insert(
            "INSERT INTO domain (name, status, rgp_status, nameservers, ds, registrar, created,
                 expires, imported_transfer, lifecycle, due)
             VALUES (...)
             ON CONFLICT (name) DO UPDATE SET
                 status = excluded.status, rgp_status = excluded.rgp_status,
                 nameservers = excluded.nameservers, ds = excluded.ds,
                 registrar = excluded.registrar, created = excluded.created,
                 expires = excluded.expires, imported_transfer = excluded.imported_transfer,
                 lifecycle = excluded.lifecycle, due = excluded.due, overdue = NULL",
            rows,
        )?;
        Ok(())
    }

    /// By name. A state that is malformed is not kept.
    fn kept_states(
        &self,
        domains: &[DomainRewrite],
    ) -> Result<HashMap<String, LifecycleData>, StoreError> {
        let keeping = domains.iter().filter(|it| it.kept != KeptState::Nothing);
        let names: Vec<_> = keeping
            .map(|it| it.registration.domain.name.to_string())
            .collect();
        let sql =
            "SELECT name, lifecycle FROM domain WHERE lifecycle IS NOT NULL AND name IN (...)";
        let mut states = HashMap::new();
        for row in self.db.query_in(sql, &[], &names)? {
            if let Ok(state) = LifecycleData::from_json(&row.text(1)?) {
                states.insert(row.get(0)?, state);
            }
        }
        Ok(states)
    }

    /// Replaces only the nameservers and DS records of domains that are in the store.
    pub fn put_delegations(&self, domains: &[Domain]) -> Result<(), StoreError> {
        let rows = domains.iter().map(|domain| {
            let [name, _, _, nameservers, ds] = row::domain_columns(domain);
            [name, nameservers, ds].map(Param::from)
        });
        self.db.insert(
            "UPDATE domain SET nameservers = column2, ds = column3
             FROM (VALUES (...)) AS changed WHERE name = column1",
            rows,
        )?;
        Ok(())
    }

    pub fn unreserve_names(&self, names: &[Name]) -> Result<(), StoreError> {
        let sql = "DELETE FROM reserved_name WHERE name IN (VALUES (...))";
        self.db
            .insert(sql, names.iter().map(|name| [name.to_string().into()]))?;
        Ok(())
    }

    /// Adds a line with its detail to the history of each name.
    pub fn note_import<'a>(
        &self,
        settings: &Settings,
        now: Timestamp,
        details: impl Iterator<Item = (&'a Name, String)>,
    ) -> Result<(), StoreError> {
        let line = |(name, detail): (&Name, String)| {
            let event = Event::new(now, Actor::Registry, Action::Import, detail);
            HistoryLine::new(name.to_string(), settings.zone_of(name.view()), event)
        };
        Ok(history::append(
            &self.db,
            &Vec::from_iter(details.map(line)),
        )?)
    }
}
