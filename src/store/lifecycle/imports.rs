//! What an import does to domains that exist, as lines of their histories.

use std::collections::HashMap;

use jiff::Timestamp;

use super::history::{self, Line};
use crate::config::Settings;
use crate::dns::Name;
use crate::lifecycle::{Action, Actor, Event};
use crate::registry::{Domain, Registration, Status, Statuses};
use crate::store::load::Load;
use crate::store::{Batch, StoreError};

impl Load<'_> {
    /// Call it before `domains` replace the stored ones. It notes each change of statuses, and
    /// gives the names that lose a hold.
    pub fn note_replacements(
        &self,
        (settings, now): (&Settings, Timestamp),
        domains: &[Registration],
    ) -> Result<Vec<Name>, StoreError> {
        let new: HashMap<_, _> = domains
            .iter()
            .map(|it| (&it.domain.name, it.domain.statuses))
            .collect();
        let mut stored = Batch::<Domain>::default();
        // Most domains have no status before or after, and their rows need not be read.
        for (is_plain, condition) in [(true, "status || rgp_status <> '' AND"), (false, "")] {
            let chosen = new
                .iter()
                .filter(|(_, set)| (**set == Statuses::default()) == is_plain);
            let names: Vec<_> = chosen.map(|(name, _)| name.to_string()).collect();
            let sql = format!(
                "SELECT name, status, rgp_status FROM domain WHERE {condition} name IN (...)"
            );
            for row in self.db.query_in(&sql, &[], &names)? {
                stored.push_row([row.get(0)?, row.get(1)?, row.get(2)?, "", ""]);
            }
        }
        let (mut lines, mut lifted) = (Vec::new(), Vec::new());
        for Domain {
            name,
            statuses: old,
            ..
        } in stored.items
        {
            let Some(&new) = new.get(&name).filter(|&&new| new != old) else {
                continue;
            };
            let list = |set: Statuses| Vec::from_iter(set.iter().map(Status::name)).join(", ");
            let detail = format!("statuses [{}] became [{}]", list(old), list(new));
            lines.push(line((settings, now), &name, detail));
            let is_lifted = |hold| old.contains(hold) && !new.contains(hold);
            if is_lifted(Status::ServerHold) || is_lifted(Status::ClientHold) {
                lifted.push(name);
            }
        }
        history::append(&self.db, &lines)?;
        lifted.sort();
        Ok(lifted)
    }

    /// Call it before the domains are removed.
    pub fn note_removals(
        &self,
        site: (&Settings, Timestamp),
        names: &[String],
    ) -> Result<(), StoreError> {
        let sql = "SELECT name FROM domain WHERE name IN (...)";
        let mut lines = Vec::new();
        for row in self.db.query_in(sql, &[], names)? {
            let name = Name::from_ascii(row.get(0)?);
            lines.extend(name.map(|name| line(site, &name, "removed from the store".to_owned())));
        }
        Ok(history::append(&self.db, &lines)?)
    }
}

fn line((settings, now): (&Settings, Timestamp), name: &Name, detail: String) -> Line {
    let zone = settings.zone_of(name.view());
    Line {
        name: name.to_string(),
        zone: zone.map(|zone| zone.origin.to_string()).unwrap_or_default(),
        event: Event::new(now, Actor::Registry, Action::Import, detail),
        recorded: false,
    }
}
