//! The store's domains beside those of the files.

use std::collections::{HashMap, HashSet};

use super::{FileIndex, RowDemand, StoreComparer};
use crate::config::ZoneSettings;
use crate::dns::Name;
use crate::import::buffer::{EntryGroup, SearchHint};
use crate::import::entry::ImportEntry;
use crate::import::forecast::DomainForecast;
use crate::import::merge::entries_to_put;
use crate::import::options::ImportOptions;
use crate::import::protection::{LossKind, ProtectionLoss, losses, server_statuses};
use crate::import::report::RowChange;
use crate::registry::{Domain, Registration, Status, Statuses};
use crate::store::StoreError;
use crate::store::lifecycle::imports::{KeptState, StoredDomain, StoredRow, transfer_column};
use crate::store::load::ObjectKind;

/// How many names are looked up in the history at a time.
const BATCH: usize = 10_000;

pub struct DomainChanges {
    /// By the position of its entries: whether a domain of the files is in the store.
    is_stored: Vec<bool>,
    /// By the same position: the stored domains that differ.
    pub changed: HashMap<usize, ChangedDomainRow>,
    pub removed: Vec<RemovedDomain>,
    /// What `--keep-holds` saves from removal.
    pub(super) spared: HashSet<Name>,
}

impl DomainChanges {
    pub fn is_new(&self, position: usize) -> bool {
        !self.is_stored[position]
    }

    pub fn is_changed(&self, position: usize) -> bool {
        self.is_stored[position] && self.changed.contains_key(&position)
    }
}

#[derive(Clone, Copy)]
pub struct ChangedDomainRow {
    pub write: DomainWrite,
    pub old_statuses: Statuses,
    /// With those that `--keep-holds` keeps.
    pub new_statuses: Statuses,
}

#[derive(Clone, Copy)]
pub enum DomainWrite {
    /// Only the nameservers or DS records differ, so the lifecycle is not touched.
    Delegation,
    Whole(KeptState),
}

pub struct RemovedDomain {
    /// The row's `name` column.
    pub key: String,
    pub name: Name,
}

enum ScannedRow<'s> {
    /// The brief of the entry at this position shows it.
    Unchanged {
        position: usize,
        zone: &'s ZoneSettings,
    },
    Compared(Box<ComparedDomain>),
}

struct ComparedDomain {
    name: Name,
    outcome: DomainOutcome,
    /// Only in a dry run.
    forecast: Option<DomainForecast>,
    losses: Vec<ProtectionLoss>,
    /// Whether `--keep-holds` made a difference.
    keeps_statuses: bool,
}

enum DomainOutcome {
    Unlisted,
    Same {
        position: usize,
    },
    Changed {
        position: usize,
        row: ChangedDomainRow,
    },
    Removed {
        key: String,
    },
    Spared,
}

impl StoreComparer<'_, '_> {
    pub(super) fn domains(&mut self) -> Result<DomainChanges, StoreError> {
        let mut changes = DomainChanges {
            is_stored: vec![false; self.staging.domains.entry_count()],
            changed: HashMap::new(),
            removed: Vec::new(),
            spared: HashSet::new(),
        };
        if let Some(load) = self.load {
            let index = FileIndex::new(self.staging, ObjectKind::Domain);
            let options = self.options;
            load.scan_domains(
                &self.selection(ObjectKind::Domain),
                |row, hint| scan(row, &index, hint, options),
                |scanned| match scanned {
                    ScannedRow::Unchanged { position, zone } => {
                        changes.is_stored[position] = true;
                        self.report.count_same_domain_in(&zone.origin);
                    }
                    ScannedRow::Compared(compared) => self.take_domain(*compared, &mut changes),
                },
            )?;
        }
        self.added_domains(&changes)?;
        Ok(changes)
    }

    fn take_domain(&mut self, compared: ComparedDomain, changes: &mut DomainChanges) {
        const KIND: ObjectKind = ObjectKind::Domain;
        let name = compared.name;
        let report = &mut *self.report;
        let effect = compared.forecast.and_then(|it| report.foresee(&name, it));
        report.summary.unprotected.extend(compared.losses);
        if compared.keeps_statuses {
            report.summary.kept.push(name.clone());
        }
        match compared.outcome {
            DomainOutcome::Unlisted => report.count_unlisted(KIND, &name),
            DomainOutcome::Same { position } => {
                changes.is_stored[position] = true;
                report.count_same(KIND, &name);
            }
            DomainOutcome::Changed { position, row } => {
                changes.is_stored[position] = true;
                changes.changed.insert(position, row);
                report.add_change(KIND, &name, RowChange::Changed, effect);
            }
            DomainOutcome::Removed { key } => {
                report.add_change(KIND, &name, RowChange::Removed, effect);
                changes.removed.push(RemovedDomain { key, name });
            }
            DomainOutcome::Spared => {
                report.count_unlisted(KIND, &name);
                changes.spared.insert(name);
            }
        }
    }

    /// Lists them for a dry run, and finds those that an old file brings back after their release.
    fn added_domains(&mut self, changes: &DomainChanges) -> Result<(), StoreError> {
        let history = match self.load {
            Some(load) if load.has_history()? => Some(load),
            _ => None,
        };
        // This saves a first import one pass over its files.
        if history.is_none() && !self.options.dry_run {
            return Ok(());
        }
        let staging = self.staging;
        let is_new = |position| changes.is_new(position);
        let mut added = entries_to_put(staging, ObjectKind::Domain, is_new).peekable();
        while added.peek().is_some() {
            let batch = added.by_ref().take(BATCH);
            let batch: Vec<_> = batch
                .map(|it| it.entry.into_registration(it.name))
                .collect();
            let keys: Vec<_> = batch.iter().map(|it| it.domain.name.to_string()).collect();
            let releases = match history {
                Some(load) => load.last_releases(&keys)?,
                None => HashMap::new(),
            };
            for (
                Registration {
                    domain, created, ..
                },
                key,
            ) in batch.iter().zip(&keys)
            {
                // A later creation date shows a new registration of the name.
                if let Some(&released) = releases.get(key)
                    && created.is_none_or(|created| created.as_second() < released)
                {
                    let loss = ProtectionLoss::new(&domain.name, LossKind::Release, Vec::new());
                    self.report.summary.unprotected.push(loss);
                }
                let mut effect = None;
                if self.options.dry_run
                    && let Some(zone) = staging.settings.zone_of(domain.name.view())
                {
                    let forecast = DomainForecast::of(zone, None, Some(domain));
                    effect = self.report.foresee(&domain.name, forecast);
                }
                self.report
                    .add_change(ObjectKind::Domain, &domain.name, RowChange::Added, effect);
            }
        }
        Ok(())
    }
}

/// `None` for a row with a malformed name, or outside the configured zones.
fn scan<'s>(
    row: StoredRow<'_>,
    index: &FileIndex<'_, 's>,
    hint: &mut SearchHint,
    options: &ImportOptions,
) -> Option<ScannedRow<'s>> {
    let staging = index.staging;
    let compare_fully = |hint: &mut SearchHint| compare(row.parse()?, index, hint, options);
    let matches_row = |group: &EntryGroup<'_>| {
        let brief = group.brief();
        brief.is_some_and(|brief| staging.briefs.matches(brief, row))
    };
    // A dry run needs each domain's records for its forecast.
    if !options.dry_run
        && let Some(group) = staging.domains.next_if(hint, matches_row)
        && let Some(brief) = group.brief()
    {
        debug_assert!(compare_fully(&mut SearchHint::default()).is_some_and(|it| {
            matches!(it.outcome, DomainOutcome::Same { position } if position == group.position)
                && !it.keeps_statuses
        }));
        return Some(ScannedRow::Unchanged {
            position: group.position,
            zone: brief.zone(staging.settings),
        });
    }
    Some(ScannedRow::Compared(Box::new(compare_fully(hint)?)))
}

/// `None` for a domain outside the configured zones.
fn compare(
    stored: StoredDomain<'_>,
    index: &FileIndex<'_, '_>,
    hint: &mut SearchHint,
    options: &ImportOptions,
) -> Option<ComparedDomain> {
    let settings = index.staging.settings;
    let old = &stored.registration.domain;
    let zone = settings.zone_of(old.name.view())?;
    let to_keep = if options.keep_holds {
        server_statuses(old.statuses)
    } else {
        Statuses::default()
    };
    let forecast = |new: Option<&Domain>| {
        if !options.dry_run {
            return None;
        }
        Some(DomainForecast::of(zone, Some(old), new))
    };
    let mut compared = ComparedDomain {
        name: old.name.clone(),
        outcome: DomainOutcome::Unlisted,
        forecast: forecast(Some(old)),
        losses: Vec::new(),
        keeps_statuses: false,
    };
    match index.demand(stored.key, &old.name, &zone.origin, hint) {
        RowDemand::Leave => {}
        // Its hold would go with it, and anybody could register the name.
        RowDemand::Remove if to_keep != Statuses::default() => {
            compared.outcome = DomainOutcome::Spared;
            compared.keeps_statuses = true;
        }
        RowDemand::Remove => {
            let key = stored.key.to_owned();
            compared.outcome = DomainOutcome::Removed { key };
            compared.forecast = forecast(None);
            compared.losses = losses(old, None);
        }
        RowDemand::Put { position, located } => {
            let input = &index.staging.inputs[index.staging.input_index(located.pos)];
            let mut entry = located.entry;
            for status in to_keep.iter() {
                compared.keeps_statuses |= !entry.statuses.contains(status);
                entry.statuses.insert(status);
            }
            let Some(write) = needed_write(&stored, &entry, compared.keeps_statuses) else {
                compared.outcome = DomainOutcome::Same { position };
                return Some(compared);
            };
            let new = entry.into_registration(old.name.clone()).domain;
            let row = ChangedDomainRow {
                write,
                old_statuses: old.statuses,
                new_statuses: new.statuses,
            };
            compared.outcome = DomainOutcome::Changed { position, row };
            compared.forecast = forecast(Some(&new));
            compared.losses = losses(old, Some(&new));
            // An empty cell says that the domain is unsigned, but a missing column says nothing.
            if input.lacks_ds_column && !old.ds.is_empty() && new.ds.is_empty() {
                let loss = ProtectionLoss::new(&old.name, LossKind::Ds, Vec::new());
                compared.losses.push(loss);
            }
        }
    }
    Some(compared)
}

/// `None` if the row has the entry's data already.
fn needed_write(
    stored: &StoredDomain<'_>,
    entry: &ImportEntry,
    keeps_statuses: bool,
) -> Option<DomainWrite> {
    let old = &stored.registration;
    // Only deposits have transfer data, so a file without it does not contradict the store's.
    let transfer = transfer_column(entry.last_transfer, entry.pending_transfer.as_ref());
    let has_new_transfer = transfer.is_some_and(|transfer| transfer != stored.transfer);
    let is_same_registration = old.registrar == entry.registrar
        && old.created == entry.created
        && old.expires == entry.expires
        && (!has_new_transfer || stored.transfer.is_empty());
    if !is_same_registration {
        let kept = if keeps_statuses {
            KeptState::LockTimers
        } else {
            KeptState::Nothing
        };
        return Some(DomainWrite::Whole(kept));
    }
    if has_new_transfer || stored.needs_repair || !has_same_statuses(&old.domain, entry) {
        return Some(DomainWrite::Whole(KeptState::All));
    }
    // Both sides are sorted.
    if old.domain.nameservers != entry.nameservers || old.domain.ds != entry.ds {
        return Some(DomainWrite::Delegation);
    }
    None
}

fn has_same_statuses(domain: &Domain, entry: &ImportEntry) -> bool {
    // A stage of a deletion implies `pendingDelete`, which `export` then writes.
    let with_implied = |mut statuses: Statuses| {
        if statuses.is_deleted() {
            statuses.insert(Status::PendingDelete);
        }
        statuses
    };
    let includes = |all: &[String], some: &[String]| some.iter().all(|it| all.contains(it));
    with_implied(domain.statuses) == with_implied(entry.statuses)
        && includes(&domain.unknown_statuses, &entry.unknown_statuses)
        && includes(&entry.unknown_statuses, &domain.unknown_statuses)
}
