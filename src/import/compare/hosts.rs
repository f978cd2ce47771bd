//! The store's hosts beside those of the files.

use std::collections::{HashMap, HashSet};

use super::{DomainChanges, FileIndex, RowDemand, StoreComparer};
use crate::dns::{Name, NameRef};
use crate::import::buffer::SearchHint;
use crate::import::merge::entries_to_put;
use crate::import::protection::{ProtectionLoss, host_loss, server_statuses};
use crate::import::report::RowChange;
use crate::registry::Statuses;
use crate::store::StoreError;
use crate::store::lifecycle::imports::StoredHost;
use crate::store::load::ObjectKind;

const KIND: ObjectKind = ObjectKind::Host;

pub struct HostChanges {
    /// By the position of its entries: whether a host of the files is in the store.
    is_stored: Vec<bool>,
    /// By the same position: the stored hosts that differ, with the statuses that they get.
    pub changed: HashMap<usize, Statuses>,
    /// Their `name` columns.
    pub removed: Vec<String>,
}

impl HostChanges {
    pub fn needs_write(&self, position: usize) -> bool {
        !self.is_stored[position] || self.changed.contains_key(&position)
    }
}

struct ComparedHost {
    name: Name,
    outcome: HostOutcome,
    loss: Option<ProtectionLoss>,
    /// Whether `--keep-holds` made a difference.
    keeps_statuses: bool,
}

enum HostOutcome {
    Unlisted,
    Same { position: usize },
    Changed { position: usize, statuses: Statuses },
    Removed { key: String },
}

impl StoreComparer<'_, '_> {
    pub(super) fn hosts(&mut self, domains: &DomainChanges) -> Result<HostChanges, StoreError> {
        let mut changes = HostChanges {
            is_stored: vec![false; self.staging.hosts.entry_count()],
            changed: HashMap::new(),
            removed: Vec::new(),
        };
        if let Some(load) = self.load {
            let index = FileIndex::new(self.staging, KIND);
            let keep_holds = self.options.keep_holds;
            let removed_domains = domains.removed.iter().map(|it| it.name.view()).collect();
            load.scan_hosts(
                &self.selection(KIND),
                |stored, hint| compare(stored, &index, hint, keep_holds, &domains.spared),
                |compared| self.take_host(compared, &removed_domains, &mut changes),
            )?;
        }
        if self.options.dry_run {
            let is_new = |position: usize| !changes.is_stored[position];
            for added in entries_to_put(self.staging, KIND, is_new) {
                self.report
                    .add_change(KIND, &added.name, RowChange::Added, None);
            }
        }
        Ok(changes)
    }

    fn take_host(
        &mut self,
        compared: ComparedHost,
        removed_domains: &HashSet<NameRef<'_>>,
        changes: &mut HostChanges,
    ) {
        let name = compared.name;
        let report = &mut *self.report;
        report.summary.unprotected.extend(compared.loss);
        if compared.keeps_statuses {
            report.summary.kept.push(name.clone());
        }
        match compared.outcome {
            HostOutcome::Unlisted => report.count_unlisted(KIND, &name),
            HostOutcome::Same { position } => {
                changes.is_stored[position] = true;
                report.count_same(KIND, &name);
            }
            HostOutcome::Changed { position, statuses } => {
                changes.is_stored[position] = true;
                changes.changed.insert(position, statuses);
                report.add_change(KIND, &name, RowChange::Changed, None);
            }
            HostOutcome::Removed { key } => {
                changes.removed.push(key);
                report.add_change(KIND, &name, RowChange::Removed, None);
                if name
                    .view()
                    .ancestors()
                    .any(|it| removed_domains.contains(&it))
                {
                    report.count_host_of_removed_domain(&name);
                }
            }
        }
    }
}

/// `None` for a host outside the configured zones.
fn compare(
    stored: StoredHost<'_>,
    index: &FileIndex<'_, '_>,
    hint: &mut SearchHint,
    keep_holds: bool,
    spared_domains: &HashSet<Name>,
) -> Option<ComparedHost> {
    let name = stored.host.name;
    let zone = index.staging.settings.zone_of(name.view())?;
    let to_keep = if keep_holds {
        server_statuses(stored.statuses)
    } else {
        Statuses::default()
    };
    let has_spared_domain = || {
        let mut above = name.view().ancestors();
        above.any(|it| spared_domains.contains(&it.to_name()))
    };
    let mut loss = None;
    let mut keeps_statuses = false;
    let outcome = match index.demand(stored.key, &name, &zone.origin, hint) {
        RowDemand::Leave => HostOutcome::Unlisted,
        RowDemand::Remove if to_keep != Statuses::default() => {
            keeps_statuses = true;
            HostOutcome::Unlisted
        }
        // The domain stays, and may need the host's addresses.
        RowDemand::Remove if has_spared_domain() => HostOutcome::Unlisted,
        RowDemand::Remove => {
            loss = host_loss(&name, stored.statuses, None);
            let key = stored.key.to_owned();
            HostOutcome::Removed { key }
        }
        RowDemand::Put { position, located } => {
            let entry = located.entry;
            let given = entry.host_statuses.unwrap_or(stored.statuses);
            let statuses: Statuses = given.iter().chain(to_keep.iter()).collect();
            keeps_statuses = statuses != given;
            loss = host_loss(&name, stored.statuses, Some(statuses));
            // Both lists are sorted.
            let has_same_addresses = entry.addresses == stored.host.addresses;
            if has_same_addresses && statuses == stored.statuses && !stored.needs_repair {
                HostOutcome::Same { position }
            } else {
                HostOutcome::Changed { position, statuses }
            }
        }
    };
    Some(ComparedHost {
        name,
        outcome,
        loss,
        keeps_statuses,
    })
}
