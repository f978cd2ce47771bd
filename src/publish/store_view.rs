//! The store as one run sees it: a snapshot, and for a preview the timers that are due.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;

use super::error::PublishError;
use crate::config::{Settings, ZoneSettings};
use crate::dns::Name;
use crate::parallel::map_in_order;
use crate::registry::{Domain, Host};
use crate::store::lifecycle::DueTimers;
use crate::store::{BadValue, Batch, Cursor, FeedChanges, Page, Snapshot, Store, StoreError};
use crate::zone::{Delegations, DelegationsBuilder, Template, Tree};

pub struct StoreView<'a> {
    settings: &'a Settings,
    pub snapshot: Snapshot<'a>,
    /// Takes the place of what the snapshot has under the same names.
    due: DueTimers,
}

/// A zone whose domains are all to be read.
#[derive(Clone, Copy)]
pub struct WholeZone<'a> {
    pub settings: &'a ZoneSettings,
    pub template: &'a Template,
    /// The names that the new content may share.
    pub old: &'a Tree,
}

/// One zone's part of a full read.
#[derive(Default)]
pub struct ZoneDomains {
    /// One for each page of the store.
    pub delegations: Vec<Delegations>,
    pub bad_values: Vec<BadValue>,
}

impl<'a> StoreView<'a> {
    /// The store as it is.
    pub fn of(settings: &'a Settings, store: &'a Store) -> Result<Self, StoreError> {
        Ok(Self {
            settings,
            snapshot: store.snapshot()?,
            due: DueTimers::default(),
        })
    }

    /// The store as it would be with its due timers applied. Nothing is written.
    pub fn preview(
        settings: &'a Settings,
        store: &'a Store,
        now: Timestamp,
    ) -> Result<Self, PublishError> {
        let mut view = Self::of(settings, store)?;
        if !store.is_foreign() {
            view.due = view.snapshot.preview_due(settings, now)?;
        }
        Ok(view)
    }

    /// What changed in or below a zone after `cursor`; `None` if the feed cannot tell.
    pub fn changes(
        &self,
        origin: &Name,
        cursor: &Cursor,
    ) -> Result<Option<FeedChanges>, StoreError> {
        let Some(mut changes) = self.snapshot.changes_since(cursor)? else {
            return Ok(None);
        };
        changes.domains.extend(self.due.domains.keys().cloned());
        changes.hosts.extend(self.due.hosts.keys().cloned());
        changes.domains.retain(|domain| {
            let zone = self.settings.zone_of(domain.view());
            zone.is_some_and(|zone| zone.origin == *origin)
        });
        changes
            .hosts
            .retain(|host| host.view().is_within(origin.view()));
        Ok(Some(changes))
    }

    pub fn domains(&self, names: &BTreeSet<Name>) -> Result<Batch<Domain>, StoreError> {
        let mut batch = self.snapshot.domains(names)?;
        apply_due(&mut batch.items, |it| &it.name, &self.due.domains, names);
        Ok(batch)
    }

    pub fn hosts(&self, names: &BTreeSet<Name>) -> Result<Batch<Host>, StoreError> {
        let mut batch = self.snapshot.hosts(names)?;
        apply_due(&mut batch.items, |it| &it.name, &self.due.hosts, names);
        Ok(batch)
    }

    /// Reads every domain once, and judges those of `zones` on all cores while the reading goes
    /// on. The result has one item for each zone.
    pub fn judge_all(&self, zones: &[WholeZone<'_>]) -> Result<Vec<ZoneDomains>, StoreError> {
        let judge = BatchJudge {
            settings: self.settings,
            zones,
        };
        let due = &self.due.domains;
        let mut results = judge.judge(Batch {
            items: due.values().flatten().cloned().collect(),
            bad: Vec::new(),
        });
        map_in_order(
            |send| self.snapshot.all_domains(send),
            |page: Page| {
                let mut batch = page.parse();
                batch.items.retain(|domain| !due.contains_key(&domain.name));
                judge.judge(batch)
            },
            |judged| {
                for (result, more) in results.iter_mut().zip(judged) {
                    result.delegations.extend(more.delegations);
                    result.bad_values.extend(more.bad_values);
                }
                Ok(())
            },
        )?;
        Ok(results)
    }
}

/// Sorts batches of domains into their zones, from any thread.
struct BatchJudge<'a> {
    settings: &'a Settings,
    zones: &'a [WholeZone<'a>],
}

impl BatchJudge<'_> {
    /// The result has one item for each zone.
    fn judge(&self, batch: Batch<Domain>) -> Vec<ZoneDomains> {
        let zones = self.zones.iter();
        let mut builders = Vec::from_iter(zones.map(|zone| DelegationsBuilder::against(zone.old)));
        for domain in batch.items {
            if let Some(index) = self.zone_index(&domain.name) {
                let zone = self.zones[index];
                builders[index].add(domain, zone.template, &zone.settings.rules);
            }
        }
        let mut results = Vec::new();
        for builder in builders {
            results.push(ZoneDomains {
                delegations: vec![builder.finish()],
                bad_values: Vec::new(),
            });
        }
        for bad in batch.bad {
            let index = match &bad.owner {
                Some(owner) => self.zone_index(owner),
                // A row without a usable name belongs to no zone, so the first one reports it.
                None => Some(0),
            };
            if let Some(index) = index {
                results[index].bad_values.push(bad);
            }
        }
        results
    }

    fn zone_index(&self, domain: &Name) -> Option<usize> {
        let origin = &self.settings.zone_of(domain.view())?.origin;
        let mut origins = self.zones.iter().map(|zone| &zone.settings.origin);
        origins.position(|other| other == origin)
    }
}

/// Replaces items with what the due timers make of them; `None` in `due` removes one.
fn apply_due<T: Clone>(
    items: &mut Vec<T>,
    name_of: impl Fn(&T) -> &Name,
    due: &BTreeMap<Name, Option<T>>,
    wanted: &BTreeSet<Name>,
) {
    items.retain(|item| !due.contains_key(name_of(item)));
    for item in due.values().flatten() {
        if wanted.contains(name_of(item)) {
            items.push(item.clone());
        }
    }
}
