//! What checked files would change in the store. Nothing here writes.
//!
//! The store is read in pages, and each row is looked up in the files' sorted entries.

mod deposits;
mod domains;
mod hosts;
mod reserved;

use std::collections::BTreeSet;

use super::buffer::{LocatedEntry, SearchHint};
use super::merge::{RowAction, row_action};
use super::options::ImportOptions;
use super::report::ImportReport;
use super::staging::Staging;
use crate::dns::Name;
use crate::input::Faults;
use crate::store::StoreError;
use crate::store::lifecycle::imports::{ImportedDeposit, RowSelection};
use crate::store::load::{Load, ObjectKind};
pub use domains::{DomainChanges, DomainWrite};
pub use hosts::HostChanges;
pub use reserved::ReservedChanges;

/// From this many entries on, reading a whole table is quicker than asking for each name.
const MANY: usize = 20_000;

pub struct StoreChanges {
    pub domains: DomainChanges,
    pub hosts: HostChanges,
    pub reserved: ReservedChanges,
    /// What each zone's last deposit will be, where that changes.
    pub deposits: Vec<(Name, ImportedDeposit)>,
    /// Deposits that are out of order with those that the store has.
    pub faults: Faults,
}

pub struct StoreComparer<'a, 's> {
    pub staging: &'a Staging<'s>,
    pub options: &'a ImportOptions,
    /// `None` if there is no store yet.
    pub load: Option<&'a Load<'a>>,
    pub report: &'a mut ImportReport<'s>,
}

impl StoreComparer<'_, '_> {
    pub fn compare(mut self) -> Result<StoreChanges, StoreError> {
        let domains = self.domains()?;
        let hosts = self.hosts(&domains)?;
        let reserved = self.reserved_names()?;
        self.check_serials()?;
        let mut faults = Faults::default();
        let deposits = self.deposits(&mut faults)?;
        Ok(StoreChanges {
            domains,
            hosts,
            reserved,
            deposits,
            faults,
        })
    }

    fn selection(&self, kind: ObjectKind) -> RowSelection {
        let buffer = self.staging.buffer(kind);
        // A share of removals needs the size of each zone, and so do the guards.
        let needs_sizes = self.options.max_removed.is_some() || self.options.dry_run;
        if needs_sizes
            || buffer.entry_count() >= MANY
            || !self.staging.replaced_zones(kind).is_empty()
        {
            return RowSelection::All;
        }
        RowSelection::Named(
            buffer
                .groups()
                .map(|group| group.key().to_owned())
                .collect(),
        )
    }

    fn check_serials(&mut self) -> Result<(), StoreError> {
        let Some(load) = self.load else {
            return Ok(());
        };
        let summary = &mut self.report.summary;
        for zone in &summary.zones {
            if let Some(serial) = zone.serial
                && let Some(newest) = load.imported_serial(&zone.zone)?
                && newest.or_newer(serial) != serial
            {
                summary.warnings.alert(format!(
                    "the zone file of {} has serial {serial}, but a file with serial {newest} was \
                     imported before; this file puts back old data",
                    zone.zone
                ));
            }
        }
        Ok(())
    }
}

/// What the files ask for a row that the store has.
enum RowDemand {
    Put {
        /// See [`EntryGroup::position`](super::buffer::EntryGroup::position).
        position: usize,
        located: Box<LocatedEntry>,
    },
    Remove,
    Leave,
}

/// Looks up the store's rows of one kind in the files.
struct FileIndex<'a, 's> {
    staging: &'a Staging<'s>,
    kind: ObjectKind,
    replaced_zones: BTreeSet<&'a Name>,
}

impl<'a, 's> FileIndex<'a, 's> {
    fn new(staging: &'a Staging<'s>, kind: ObjectKind) -> Self {
        Self {
            staging,
            kind,
            replaced_zones: staging.replaced_zones(kind),
        }
    }

    /// `key` is the row's `name` column, and `origin` that of its zone.
    fn demand(&self, key: &str, name: &Name, origin: &Name, hint: &mut SearchHint) -> RowDemand {
        if let Some(group) = self.staging.buffer(self.kind).find(key, hint) {
            match row_action(self.staging, self.kind, name, &group) {
                Ok(RowAction::Put(located)) => {
                    return RowDemand::Put {
                        position: group.position,
                        located,
                    };
                }
                Ok(RowAction::Remove) => return RowDemand::Remove,
                // No plan is made of files with a fault.
                Ok(RowAction::Outside(_) | RowAction::Skip) | Err(_) => {}
            }
        }
        if self.replaced_zones.contains(origin) {
            RowDemand::Remove
        } else {
            RowDemand::Leave
        }
    }
}
