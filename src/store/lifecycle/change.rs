//! Writing what the state machine decided.

use super::history::{self, Line};
use super::stored::Origin;
use super::{LifecycleError, hosts};
use crate::config::ZoneSettings;
use crate::db::{Db, Param};
use crate::dns::Name;
use crate::lifecycle::{self, Life, Step};
use crate::store::{BadValue, row};

/// A domain after its timers or a command, not yet written.
pub struct Change<'a> {
    pub name: Name,
    pub zone: Option<&'a ZoneSettings>,
    /// `None` if it has no row.
    pub origin: Option<Origin>,
    pub step: Step,
}

impl Change<'_> {
    pub fn lines(&self) -> impl Iterator<Item = Line> {
        let zone = self.zone.map(|zone| zone.origin.to_string());
        self.step.events.iter().map(move |event| Line {
            name: self.name.to_string(),
            zone: zone.clone().unwrap_or_default(),
            event: event.clone(),
            recorded: false,
        })
    }

    /// The malformed values that go, because the list that holds them is written anew.
    pub fn dropped(&self) -> Vec<&BadValue> {
        let (Some(origin), Some(life)) = (&self.origin, &self.step.life) else {
            return Vec::new();
        };
        let (old, new) = (&origin.domain, &life.entry.domain);
        let rewritten = |bad: &&BadValue| match bad.what {
            "DS" => old.ds != new.ds,
            _ => old.nameservers != new.nameservers,
        };
        origin.bad.iter().filter(rewritten).collect()
    }

    fn row<'s>(&self, life: &'s Life) -> [Param<'s>; 10] {
        let (entry, new) = (&life.entry, &life.entry.domain);
        let mut text = row::domain_columns(new);
        if let Some(origin) = &self.origin {
            let old = &origin.domain;
            let statuses =
                old.statuses == new.statuses && old.unknown_statuses == new.unknown_statuses;
            let nameservers = old.nameservers == new.nameservers;
            let same = [true, statuses, statuses, nameservers, old.ds == new.ds];
            for column in (0..text.len()).filter(|&column| same[column]) {
                text[column].clone_from(&origin.text[column]);
            }
        }
        let [name, status, grace, ns, ds] = text.map(Param::from);
        let due = self
            .zone
            .and_then(|zone| lifecycle::next_due(&zone.policy, life));
        let [created, expires, due] =
            [entry.created, entry.expires, due].map(|time| time.map(|it| it.as_second()).into());
        let (registrar, state) = (
            entry.registrar.as_deref().into(),
            life.state.to_json().into(),
        );
        [
            name, status, grace, ns, ds, registrar, created, expires, state, due,
        ]
    }
}

/// Writes the domains, which must be distinct and in a zone, and their history.
pub fn save(db: &Db, changes: &[Change]) -> Result<(), LifecycleError> {
    let rows = changes
        .iter()
        .filter_map(|change| Some(change.row(change.step.life.as_ref()?)));
    db.insert(
        "INSERT INTO domain (name, status, rgp_status, nameservers, ds,
                             registrar, created, expires, lifecycle, due)
         VALUES (...)
         ON CONFLICT (name) DO UPDATE SET
             status = excluded.status, rgp_status = excluded.rgp_status,
             nameservers = excluded.nameservers, ds = excluded.ds,
             registrar = excluded.registrar, created = excluded.created,
             expires = excluded.expires, lifecycle = excluded.lifecycle, due = excluded.due",
        rows,
    )?;
    let hosts = hosts::released_with(db, changes)?;
    let hosts: Vec<_> = hosts.iter().map(Name::to_string).collect();
    db.query_in("DELETE FROM host WHERE name IN (...)", &[], &hosts)?;
    let released = changes.iter().filter(|change| change.step.life.is_none());
    let released: Vec<_> = released.map(|change| change.name.to_string()).collect();
    db.query_in("DELETE FROM domain WHERE name IN (...)", &[], &released)?;
    let lines: Vec<_> = changes.iter().flat_map(Change::lines).collect();
    Ok(history::append(db, &lines)?)
}
