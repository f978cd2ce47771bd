//! Writing the rows that differ, and no others.

use std::collections::HashMap;

use jiff::Timestamp;

use super::compare::{DomainChanges, DomainWrite, HostChanges, StoreChanges};
use super::merge::{EntryToPut, entries_to_put};
use super::staging::Staging;
use super::summary::ImportSummary;
use crate::lifecycle::ImportFacts;
use crate::registry::{Status, Statuses};
use crate::store::StoreError;
use crate::store::lifecycle::imports::{DomainRewrite, KeptState};
use crate::store::load::{Load, ObjectKind};

/// How many objects are unpacked at a time.
const BATCH: usize = 10_000;

pub struct ImportWriter<'a> {
    pub staging: &'a Staging<'a>,
    pub load: &'a Load<'a>,
    pub now: Timestamp,
}

impl ImportWriter<'_> {
    pub fn write(&self, changes: &StoreChanges, summary: &ImportSummary) -> Result<(), StoreError> {
        let load = self.load;
        self.remove_domains(&changes.domains)?;
        load.remove(ObjectKind::Host, &changes.hosts.removed)?;

        let rows = summary.zones.iter().map(|zone| &zone.domain_rows);
        let count: u64 = rows.map(|rows| rows.added + rows.changed).sum();
        load.with_feed_for(count as usize, || {
            let domains = &changes.domains;
            let is_changed = |position| domains.is_changed(position);
            for batch in batches(entries_to_put(self.staging, ObjectKind::Domain, is_changed)) {
                self.change_domains(batch, domains)?;
            }
            let is_new = |position| domains.is_new(position);
            let added = entries_to_put(self.staging, ObjectKind::Domain, is_new);
            load.add_domains(added.map(|it| self.rewrite(it, KeptState::Nothing)))
        })?;
        let wanted = |position| changes.hosts.needs_write(position);
        for batch in batches(entries_to_put(self.staging, ObjectKind::Host, wanted)) {
            self.put_hosts(batch, &changes.hosts)?;
        }

        load.unreserve_names(&changes.reserved.removed)?;
        load.reserve_names(&changes.reserved.added)?;
        for (zone, deposit) in &changes.deposits {
            load.set_last_deposit(zone, deposit)?;
        }
        for zone in &summary.zones {
            if let Some(serial) = zone.serial {
                load.raise_serial(&zone.zone, serial)?;
            }
        }
        Ok(())
    }

    fn remove_domains(&self, changes: &DomainChanges) -> Result<(), StoreError> {
        for batch in changes.removed.chunks(BATCH) {
            let details = batch
                .iter()
                .map(|it| (&it.name, "removed from the store".to_owned()));
            self.load
                .note_import(self.staging.settings, self.now, details)?;
        }
        let keys: Vec<_> = changes.removed.iter().map(|it| it.key.clone()).collect();
        self.load.remove(ObjectKind::Domain, &keys)?;
        Ok(())
    }

    fn change_domains(
        &self,
        batch: Vec<EntryToPut>,
        changes: &DomainChanges,
    ) -> Result<(), StoreError> {
        let mut rewrites = Vec::new();
        let mut delegations = Vec::new();
        let mut details = Vec::new();
        for mut put in batch {
            let row = changes.changed[&put.position];
            put.entry.statuses = row.new_statuses;
            match row.write {
                DomainWrite::Delegation => {
                    delegations.push(put.entry.into_registration(put.name).domain);
                }
                DomainWrite::Whole(kept) => {
                    if row.old_statuses != row.new_statuses {
                        let detail = status_change(row.old_statuses, row.new_statuses);
                        details.push((put.name.clone(), detail));
                    }
                    rewrites.push(self.rewrite(put, kept));
                }
            }
        }
        let details = details.iter().map(|(name, detail)| (name, detail.clone()));
        self.load
            .note_import(self.staging.settings, self.now, details)?;
        self.load.put_delegations(&delegations)?;
        self.load.rewrite_domains(rewrites)
    }

    fn rewrite(&self, mut put: EntryToPut, kept: KeptState) -> DomainRewrite {
        let facts = ImportFacts {
            last_transfer: put.entry.last_transfer,
            pending_transfer: put.entry.pending_transfer.take(),
            ..ImportFacts::at(self.now)
        };
        DomainRewrite {
            registration: put.entry.into_registration(put.name),
            facts,
            kept,
        }
    }

    fn put_hosts(&self, batch: Vec<EntryToPut>, changes: &HostChanges) -> Result<(), StoreError> {
        let mut hosts = Vec::new();
        let mut statuses = HashMap::new();
        for EntryToPut {
            position,
            name,
            entry,
        } in batch
        {
            let given = entry.host_statuses.unwrap_or_default();
            if let Some(&merged) = changes.changed.get(&position) {
                statuses.insert(name.clone(), merged);
            } else if given != Statuses::default() {
                statuses.insert(name.clone(), given);
            }
            hosts.push(entry.into_host(name));
        }
        self.load.put_hosts(&hosts)?;
        self.load.put_host_statuses(&statuses)
    }
}

fn batches<T>(items: impl Iterator<Item = T>) -> impl Iterator<Item = Vec<T>> {
    let mut items = items.peekable();
    std::iter::from_fn(move || {
        items.peek()?;
        Some(items.by_ref().take(BATCH).collect())
    })
}

fn status_change(old: Statuses, new: Statuses) -> String {
    let list = |set: Statuses| Vec::from_iter(set.iter().map(Status::name)).join(", ");
    format!("statuses [{}] became [{}]", list(old), list(new))
}
